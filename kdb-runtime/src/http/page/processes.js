// Lists who waits for what, and the recent faults.

import { Pager, explain, request } from "./api.js";
import { buttonById, byId, grid, make, redraw, tell } from "./dom.js";

/** @typedef {{file: string, line: number, source: string}} Site */
/** @typedef {{procedure: string | null, locality: string, age_ms: number, site: Site | null}} Entry */
/** @typedef {Entry & {id: number, state: string, waits_for: string | null}} Process */
/** @typedef {Entry & {process: number, message: string}} Fault */

const PAGE = 50;

// The periodic refresh reports a service that cannot be reached.
const turn = () => void refreshProcesses().catch(() => {});
const pager = new Pager(buttonById("processes-previous"), buttonById("processes-next"), turn);

/** @returns {Promise<void>} */
export async function refreshProcesses() {
  const read = await pager.read("processes", { limit: PAGE }, "processes");
  if (!read) return;
  /** @type {{running: number, waiting: number, processes: Process[], faults: Fault[]}} */
  const { running, waiting, processes, faults } = read.page;
  byId("figure-running").textContent = running.toLocaleString("en");
  byId("figure-waiting").textContent = waiting.toLocaleString("en");
  byId("figure-faults").textContent = faults.length.toLocaleString("en");
  byId("figure-faults").classList.toggle("bad", faults.length > 0);
  byId("processes-range").textContent = read.range && `${read.range} of ${(running + waiting).toLocaleString("en")}`;
  list("processes-body", processes, ["Process", "Doing", "Age", ""], drawProcess, "No process is live.");
  list("faults-body", faults, ["Process", "Fault", "Age"], drawFault, "None since the start.");
}

/**
 * @template {Entry} Item
 * @param {string} id @param {Item[]} items @param {string[]} headings
 * @param {(item: Item) => HTMLElement[]} draw @param {string} ifNone @returns {void}
 */
function list(id, items, headings, draw, ifNone) {
  const timeless = items.map((item) => ({ ...item, age_ms: 0 }));
  redraw(byId(id), timeless, () => [
    items.length === 0
      ? make("p", "quiet", ifNone)
      : grid(headings.map((heading) => make("th", "", heading)), items.map(draw)),
  ]);
  byId(id).querySelectorAll(".age").forEach((cell, index) => (cell.textContent = age(items[index].age_ms)));
}

/** @param {Process} process @returns {HTMLElement[]} */
function drawProcess(process) {
  const end = make("button", "small", "End");
  end.ariaLabel = `End process ${process.id}`;
  end.onclick = async () => {
    if (!confirm(`End process ${process.id}? The steps that it has taken stay.`)) return;
    const ended = request(`processes/${process.id}`, {}, { method: "DELETE" });
    tell("processes-problem", await ended.then(() => "", explain));
    turn();
  };
  const doing = make("span", process.state, process.waits_for ? `waits for ${process.waits_for}` : "running");
  return [who(process.id, process), what(doing, process.site), make("td", "age"), make("td", "", end)];
}

/** @param {Fault} fault @returns {HTMLElement[]} */
function drawFault(fault) {
  return [who(fault.process, fault), what(make("span", "bad", fault.message), fault.site), make("td", "age")];
}

/** @param {number} id @param {Entry} entry @returns {HTMLElement} */
function who(id, { procedure, locality }) {
  return make("td", "who", `#${id} `, make("b", "", procedure ?? ""), make("div", "quiet", `at ${locality}`));
}

/** @param {HTMLElement} summary @param {Site | null} site @returns {HTMLElement} */
function what(summary, site) {
  return make("td", "what", summary, site ? make("code", "", `${site.file}:${site.line}: ${site.source}`) : "");
}

/** @param {number} milliseconds @returns {string} */
function age(milliseconds) {
  const seconds = Math.floor(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} d`;
}
