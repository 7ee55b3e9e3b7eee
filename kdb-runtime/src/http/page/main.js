// Asks for the token if there is one, and keeps the page fresh.

import { Problem, explain, forgetToken, request, setToken } from "./api.js";
import { setUpCalls } from "./call.js";
import { byId, inputById, tell } from "./dom.js";
import { refreshNet } from "./net.js";
import { refreshProcesses } from "./processes.js";
import { refreshRows } from "./rows.js";
import { refreshScheduled } from "./scheduled.js";

const PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 30_000;

/** The description that the call form was made from. Empty until the service has been reached. */
let described = "";
let wasReached = false;
let timer = 0;

/** @returns {Promise<void>} */
async function refresh() {
  const started = performance.now();
  try {
    if (!wasReached) await describe();
    await Promise.all([refreshNet(), refreshProcesses(), refreshScheduled()]);
    wasReached = true;
    showConnection("Live", "good");
  } catch (error) {
    wasReached = false;
    if (error instanceof Problem && error.status === 401) return askForToken();
    showConnection(`Out of date: ${explain(error)}`, "bad");
  }
  // Counting huge tables takes time, and an open page must not keep the service busy with it.
  schedule(Math.min(LONGEST_PAUSE_MS, Math.max(PAUSE_MS, 10 * (performance.now() - started))));
}

/** @param {number} milliseconds @returns {void} */
function schedule(milliseconds) {
  clearTimeout(timer);
  timer = setTimeout(() => (document.hidden ? schedule(PAUSE_MS) : refresh()), milliseconds);
}

/** After an outage too, since the service may have been upgraded. @returns {Promise<void>} */
async function describe() {
  const openapi = await request("openapi.json");
  byId("sign-in").hidden = true;
  byId("main").hidden = false;
  if (described === JSON.stringify(openapi)) return;
  described = JSON.stringify(openapi);
  byId("name").textContent = openapi.info.title;
  document.title = `${openapi.info.title} · Klaim-DB`;
  setUpCalls(openapi, () => {
    refreshRows();
    refresh();
  });
}

/** @param {string} text @param {string} className @returns {void} */
function showConnection(text, className) {
  const connection = byId("connection");
  // A screen reader announces every change.
  if (connection.textContent !== text) Object.assign(connection, { textContent: text, className });
}

/** @returns {void} */
function askForToken() {
  clearTimeout(timer);
  tell("sign-in-problem", forgetToken() ? "That token is wrong." : "");
  showConnection("Locked", "");
  byId("main").hidden = true;
  byId("sign-in").hidden = false;
  inputById("token").focus();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const token = inputById("token").value.trim();
  inputById("token").value = "";
  // No token has other characters, and a header could not carry them all.
  if (!/^[!-~]+$/.test(token)) return tell("sign-in-problem", "That token is wrong.");
  setToken(token);
  refresh();
};

refresh();
