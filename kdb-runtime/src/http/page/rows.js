// Browses one table.

import { Pager, explain } from "./api.js";
import { buttonById, byId, make, rowGrid } from "./dom.js";

/** @import {Table} from "./net.js" */

const PAGE = 50;

/** @type {{locality: string, table: Table} | null} */
let chosen = null;
const pager = new Pager(buttonById("rows-previous"), buttonById("rows-next"), refreshRows);
buttonById("rows-reload").onclick = refreshRows;

/** @param {string} locality @param {string} table @returns {boolean} */
export function isBrowsing(locality, table) {
  return chosen?.locality === locality && chosen.table.name === table;
}

/** @param {string} locality @param {Table} table @returns {Promise<void>} */
export async function browse(locality, table) {
  chosen = { locality, table };
  byId("rows-title").textContent = `${table.name}@${locality}`;
  buttonById("rows-reload").disabled = false;
  pager.rewind();
  await refreshRows();
  byId("rows").scrollIntoView({ block: "nearest" });
}

/** @returns {Promise<void>} */
export async function refreshRows() {
  if (!chosen) return;
  const { locality, table } = chosen;
  try {
    const path = `tables/${encodeURIComponent(locality)}/${encodeURIComponent(table.name)}`;
    const read = await pager.read(path, { limit: PAGE }, "rows");
    if (!read) return;
    byId("rows-range").textContent = read.range || "no rows";
    byId("rows-body").replaceChildren(rowGrid(table.columns, read.page.rows));
    byId("rows-body").scrollTop = 0;
  } catch (error) {
    byId("rows-range").textContent = "";
    byId("rows-body").replaceChildren(make("p", "problem", explain(error)));
  }
}
