// The input for a parameter of each type, and the JSON of what is typed into it.

import { make } from "./dom.js";

/** @import {Column} from "./api.js" */

/** Each scalar type's example, as JSON. @type {Record<string, string>} */
const EXAMPLES = {
  Int: "1",
  String: '"a"',
  Id: '"Red"',
  Loc: '"north"',
  Bool: "true",
  Decimal: '"1.5"',
  Real: "2.5e-1",
  Date: '"2024-02-29"',
  Time: '"2024-02-29T13:00:00Z"',
  Bytes: '"AP8="',
};

/** The types whose values are suggested, with the id of their list. @type {Record<string, string>} */
const SUGGESTIONS = { Loc: "locality-names", Bool: "truth-values" };

/** `Decimal` for `Decimal(2)?`, and `table` for a table. @param {string} type @returns {string} */
const baseOf = (type) => type.split(/[(? ]/)[0];

/** @param {string} type @returns {boolean} */
const isArray = (type) => type.endsWith(" mset") || baseOf(type) === "table";

/** @param {string} type @returns {string} */
function exampleOf(type) {
  if (baseOf(type) === "table") {
    const columns = type.slice("table(".length, -1).split(", ").map((column) => column.split(": "));
    return `[{${columns.map(([name, type]) => `"${name}": ${exampleOf(type)}`).join(", ")}}]`;
  }
  const scalar = EXAMPLES[baseOf(type)];
  return isArray(type) ? `[${scalar}]` : scalar;
}

/** @param {Column} parameter @returns {HTMLInputElement} */
export function fieldFor({ name, type }) {
  const [input, base, isOptional] = [make("input", ""), baseOf(type), type.endsWith("?")];
  Object.assign(input, { name, required: !isOptional && type !== "String" && type !== "Bytes", spellcheck: false });
  if (isOptional) input.placeholder = "none";
  else if (isArray(type)) input.placeholder = exampleOf(type);
  else if (!["Int", "String", "Loc"].includes(type)) input.placeholder = exampleOf(type).replaceAll('"', "");
  if (base in SUGGESTIONS && !isArray(type)) input.setAttribute("list", SUGGESTIONS[base]);
  input.oninput = () => input.setCustomValidity("");
  return input;
}

/**
 * Gives JSON text, so that no digit is lost to a JavaScript number. Marks the input if it is wrong.
 * @param {HTMLInputElement} input @param {string} type @returns {string}
 */
export function jsonOf(input, type) {
  const base = baseOf(type);
  const text = base === "String" && !isArray(type) ? input.value : input.value.trim();
  if (text === "" && type.endsWith("?")) return "null";
  if (isArray(type)) {
    try {
      JSON.parse(text);
    } catch {
      input.setCustomValidity(`A ${base === "table" ? "table" : "multiset"} is a JSON array, such as ${exampleOf(type)}.`);
    }
    return text;
  }
  if (base === "Int") {
    if (/^-?\d+$/.test(text)) return BigInt(text).toString();
    input.setCustomValidity("An Int is a whole number.");
  } else if (base === "Real") {
    if (/^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number.isFinite(Number(text))) return String(Number(text));
    input.setCustomValidity("A Real is a finite number, such as -1.5 or 2.5e-1.");
  } else if (base === "Bool") {
    if (text === "true" || text === "false") return text;
    input.setCustomValidity("A Bool is true or false.");
  }
  return JSON.stringify(text);
}
