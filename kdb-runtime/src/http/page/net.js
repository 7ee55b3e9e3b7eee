// Draws the net: localities on a line, each with its tables. A page at a
// time and a search keep it quick however many there are.

import { Pager } from "./api.js";
import { buttonById, byId, count, inputById, make, redraw } from "./dom.js";
import { browse, isBrowsing } from "./rows.js";

/** @import {Column} from "./api.js" */
/** @typedef {{name: string, rows: number, columns: Column[]}} Table */
/** @typedef {{name: string, kind: string, tables: Table[], error?: string}} Locality */

const PAGE = 15;

const search = inputById("net-search");
// The periodic refresh reports a service that cannot be reached.
const turn = () => void refreshNet().catch(() => {});
const pager = new Pager(buttonById("net-previous"), buttonById("net-next"), turn);
search.oninput = () => {
  pager.rewind();
  turn();
};

/** @returns {Promise<void>} */
export async function refreshNet() {
  const wanted = search.value.trim();
  const read = await pager.read("tables", { limit: PAGE, search: wanted }, "localities");
  if (!read) return;
  /** @type {{total: number, localities: Locality[]}} */
  const { total, localities } = read.page;
  if (wanted === "") byId("figure-localities").textContent = total.toLocaleString("en");
  byId("net-range").textContent = read.range && `${read.range} of ${total.toLocaleString("en")}`;

  const most = Math.max(1, ...localities.flatMap(({ tables }) => tables.map(({ rows }) => rows)));
  redraw(byId("localities"), localities, () =>
    localities.length === 0
      ? [make("li", "quiet", "No locality is found.")]
      : localities.map((locality) => drawLocality(locality, most)),
  );
  const names = localities.filter(({ kind }) => kind !== "private").map(({ name }) => name);
  redraw(byId("locality-names"), names, () => names.map((name) => new Option(name)));
}

/** @param {Locality} locality @param {number} most @returns {HTMLElement} */
function drawLocality(locality, most) {
  const title = make("h3", "", locality.name);
  if (locality.kind !== "declared") title.append(" ", make("small", "", locality.kind));
  const tables = locality.tables.map((table) => drawTable(locality, table, most));
  const note = locality.error ? make("p", "problem", locality.error) : make("p", "quiet", "no tables");
  return make("li", `locality ${locality.kind}`, make("div", "drum", title, ...(tables.length ? tables : [note])));
}

/** @param {Locality} locality @param {Table} table @param {number} most @returns {HTMLElement} */
function drawTable(locality, table, most) {
  const button = make("button", "table", make("span", "", table.name), make("b", "", table.rows.toLocaleString("en")));
  button.ariaLabel = `${table.name}@${locality.name}`;
  button.title = `${table.name}: ${count(table.rows, "row", "rows")}`;
  button.ariaPressed = String(isBrowsing(locality.name, table.name));
  // Nothing outside the net can name a private locality.
  button.disabled = locality.kind === "private";
  // On a logarithmic scale, so that small tables still show beside a huge one.
  button.style.setProperty("--share", `${(100 * Math.log1p(table.rows)) / Math.log1p(most)}%`);
  button.onclick = () => {
    for (const other of byId("localities").querySelectorAll("button")) other.ariaPressed = String(other === button);
    browse(locality.name, table);
  };
  return button;
}
