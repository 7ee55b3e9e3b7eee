// Builds elements. A string always becomes a text node, so stored text can never be markup.

/** @import {Column, Row, Scalar} from "./api.js" */
/** @typedef {Node | string} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {string} className @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** @param {string} id @returns {HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id @returns {HTMLInputElement} */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));
/** @param {string} id @returns {HTMLButtonElement} */
export const buttonById = (id) => /** @type {HTMLButtonElement} */ (byId(id));

/** @type {WeakMap<HTMLElement, string>} */
const drawn = new WeakMap();

/**
 * Draws only if `data` has changed, so that a refresh spares the selection and the focus.
 * @param {HTMLElement} parent @param {unknown} data @param {() => Child[]} draw @returns {void}
 */
export function redraw(parent, data, draw) {
  const key = JSON.stringify(data);
  if (drawn.get(parent) === key) return;
  drawn.set(parent, key);
  const focused = parent.contains(document.activeElement) && document.activeElement?.ariaLabel;
  parent.replaceChildren(...draw());
  if (focused) [...parent.querySelectorAll("button")].find((button) => button.ariaLabel === focused)?.focus();
}

/** Shows a message, or hides the element if there is none. @param {string} id @param {string} message @returns {void} */
export function tell(id, message) {
  byId(id).textContent = message;
  byId(id).hidden = message === "";
}

/** @param {number} number @param {string} one @param {string} many @returns {string} */
export function count(number, one, many) {
  return `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
}

/** @param {HTMLElement[]} headings @param {HTMLElement[][]} rows @returns {HTMLTableElement} */
export function grid(headings, rows) {
  const body = make("tbody", "", ...rows.map((cells) => make("tr", "", ...cells)));
  return make("table", "", make("thead", "", make("tr", "", ...headings)), body);
}

/** @param {Column[]} columns @param {Row[]} rows @returns {HTMLTableElement} */
export function rowGrid(columns, rows) {
  /** @param {Column} column @returns {string} */
  const kind = ({ type }) => (/^(Int|Real|Decimal\(\d+\))\??$/.test(type) ? "value number" : "value");
  return grid(
    columns.map((column) => make("th", kind(column), column.name, " ", make("small", "", column.type))),
    rows.map((row) => columns.map((column) => make("td", kind(column), ...valueCell(row[column.name], column.type)))),
  );
}

/** @param {Scalar | Scalar[] | null} value @param {string} type @returns {Child[]} */
function valueCell(value, type) {
  const MOST_CHARACTERS = 2000;
  if (value === null) return [make("i", "quiet", "none")];
  const spell = type === "String mset" ? (/** @type {Scalar} */ text) => JSON.stringify(text) : String;
  const text = Array.isArray(value) ? `{${value.map(spell).join(", ")}}` : String(value);
  if (text.length <= MOST_CHARACTERS) return [text];
  const rest = make("button", "small", `${count(text.length - MOST_CHARACTERS, "more character", "more characters")}`);
  rest.onclick = () => rest.parentElement?.replaceChildren(text);
  return [text.slice(0, MOST_CHARACTERS), rest];
}
