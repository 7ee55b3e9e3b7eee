// Lists the stored calls that have failed or are pending.

import { Pager, explain, request } from "./api.js";
import { buttonById, byId, grid, make, redraw, tell } from "./dom.js";

/**
 * @typedef {{id: string, procedure: string, arguments: object, at: string, due: string, state: string,
 *   cause: string | null}} StoredCall
 */

const PAGE = 20;
const MAX_CHARACTERS = 500;

// The periodic refresh reports a service that cannot be reached.
const turn = () => void refreshScheduled().catch(() => {});
const pager = new Pager(buttonById("scheduled-previous"), buttonById("scheduled-next"), turn);

/** @returns {Promise<void>} */
export async function refreshScheduled() {
  const read = await pager.read("scheduled", { limit: PAGE }, "calls");
  if (!read) return;
  /** @type {{failed: number, calls: StoredCall[]}} */
  const { failed, calls } = read.page;
  byId("scheduled-failed").textContent = failed > 0 ? `${failed.toLocaleString("en")} failed` : "";
  byId("scheduled-range").textContent = read.range;
  const headings = ["Call", "Cause and arguments", "Due", ""].map((heading) => make("th", "", heading));
  redraw(byId("scheduled-body"), calls, () => [
    calls.length === 0 ? make("p", "quiet", "None is pending or has failed.") : grid(headings, calls.map(draw)),
  ]);
}

/** @param {StoredCall} call @returns {HTMLElement[]} */
function draw(call) {
  const path = `scheduled/${encodeURIComponent(call.id)}`;
  const retry = call.cause === null ? "" : button("Retry", call, `${path}/retry`, "POST", "");
  const remove = button("Delete", call, path, "DELETE", `Delete the stored call ${call.id}? It never runs then.`);
  const values = make("code", "", JSON.stringify(call.arguments).slice(0, MAX_CHARACTERS));
  return [
    make("td", "who", make("b", "", call.procedure), make("div", "quiet", `at ${call.at}`)),
    make("td", "what", make("span", "bad", (call.cause ?? "").slice(0, MAX_CHARACTERS)), values),
    make("td", "who", call.state === "failed" ? make("span", "bad", "set aside") : call.due.replace(/\.\d+/, "")),
    make("td", "who", retry, " ", remove),
  ];
}

/**
 * @param {string} verb @param {StoredCall} call @param {string} path @param {string} method
 * @param {string} question @returns {HTMLElement}
 */
function button(verb, call, path, method, question) {
  const made = make("button", "small", verb);
  made.ariaLabel = `${verb} stored call ${call.id}`;
  made.onclick = async () => {
    if (question && !confirm(question)) return;
    tell("scheduled-problem", await request(path, {}, { method }).then(() => "", explain));
    turn();
  };
  return made;
}
