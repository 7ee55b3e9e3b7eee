// A form for each `pub` procedure, made from the OpenAPI document.

import { Problem, explain, request } from "./api.js";
import { buttonById, byId, count, inputById, make, rowGrid } from "./dom.js";

/** @import {Column, Row} from "./api.js" */
/** @typedef {{name: string, doc: string, parameters: Column[], result: Column[]}} Procedure */

const MOST_ROWS_SHOWN = 500;

/** @type {Record<string, string>} */
const EXAMPLES = {
  Id: "Red",
  "Int mset": "[1, 2]",
  "String mset": '["a", "b"]',
  "Id mset": '["Red", "Blue"]',
  "Loc mset": '["north"]',
};

/** @param {any} openapi @param {() => void} afterCall @returns {void} */
export function setUpCalls(openapi, afterCall) {
  const procedures = Object.entries(openapi.paths)
    .filter(([path]) => path.startsWith("/call/"))
    .map(([path, { post }]) => procedureOf(path.slice("/call/".length), post));
  const choice = /** @type {HTMLSelectElement} */ (byId("call-procedure"));
  choice.replaceChildren(...procedures.map(({ name }) => new Option(name)));
  choice.hidden = byId("call-form").hidden = procedures.length === 0;
  if (procedures.length === 0) {
    byId("call-doc").textContent = "The specification has no pub procedure.";
    return;
  }
  choice.onchange = () => show(procedures[choice.selectedIndex], afterCall);
  show(procedures[0], afterCall);
}

/** @param {string} name @param {any} operation @returns {Procedure} */
function procedureOf(name, operation) {
  /** @param {{required?: string[], properties: any}} schema @returns {Column[]} */
  const columns = ({ required = [], properties }) =>
    required.map((name) => ({ name, type: properties[name]["x-kdb-type"] }));
  return {
    name,
    doc: operation.description,
    parameters: columns(operation.requestBody.content["application/json"].schema),
    result: columns(operation.responses[200].content["application/json"].schema.properties.rows.items),
  };
}

/** @param {Procedure} procedure @param {() => void} afterCall @returns {void} */
function show(procedure, afterCall) {
  const inputs = procedure.parameters.map(({ name, type }) => {
    const input = make("input", "");
    Object.assign(input, { name, placeholder: EXAMPLES[type] ?? "", required: type !== "String", spellcheck: false });
    if (type === "Loc") input.setAttribute("list", "locality-names");
    input.oninput = () => input.setCustomValidity("");
    return input;
  });
  const labels = procedure.parameters.map(({ name, type }, index) =>
    make("label", "", make("span", "", name, " ", make("small", "", type)), inputs[index]),
  );
  const parts = procedure.doc.split(/`([^`]+)`/);
  byId("call-doc").replaceChildren(...parts.map((part, index) => (index % 2 ? make("code", "", part) : part)));
  byId("call-parameters").replaceChildren(...labels);
  byId("call-result").replaceChildren();
  byId("call-form").onsubmit = (event) => {
    event.preventDefault();
    const values = procedure.parameters.map(({ type }, index) => jsonOf(inputs[index], type));
    if (!inputs.every((input) => input.reportValidity())) return;
    const members = procedure.parameters.map(({ name }, index) => `${JSON.stringify(name)}:${values[index]}`);
    send(procedure, `{${members.join(",")}}`, inputs).then(afterCall);
  };
}

/**
 * Gives JSON text, so that an Int never passes through a JavaScript number. Marks the input if it is wrong.
 * @param {HTMLInputElement} input @param {string} type @returns {string}
 */
function jsonOf(input, type) {
  const text = input.value.trim();
  if (type === "Int") {
    if (/^-?\d+$/.test(text)) return BigInt(text).toString();
    input.setCustomValidity("An Int is a whole number.");
  } else if (type.endsWith(" mset")) {
    try {
      JSON.parse(text);
    } catch {
      input.setCustomValidity(`A multiset is a JSON array, such as ${EXAMPLES[type]}.`);
    }
    return text;
  }
  return JSON.stringify(type === "String" ? input.value : text);
}

/** @param {Procedure} procedure @param {string} body @param {HTMLInputElement[]} inputs @returns {Promise<void>} */
async function send(procedure, body, inputs) {
  const [result, leaving] = [byId("call-result"), new AbortController()];
  const query = { at: inputById("call-at").value.trim(), timeout: inputById("call-timeout").value.trim() };
  buttonById("call-leave").onclick = () => leaving.abort();
  setBusy(true);
  result.replaceChildren(make("p", "quiet", "The call has not ended yet."));
  try {
    const path = `call/${encodeURIComponent(procedure.name)}`;
    /** @type {{rows: Row[]}} */
    const { rows } = await request(path, query, { method: "POST", body, signal: leaving.signal });
    const cut = rows.length > MOST_ROWS_SHOWN ? `; the first ${MOST_ROWS_SHOWN} are shown` : "";
    const summary = procedure.result.length ? `Done, with ${count(rows.length, "row", "rows")}${cut}.` : "Done.";
    const table = rows.length ? rowGrid(procedure.result, rows.slice(0, MOST_ROWS_SHOWN)) : "";
    result.replaceChildren(make("p", "good", summary), table);
  } catch (error) {
    const left = "You stopped waiting. The call is cancelled, unless it had written.";
    result.replaceChildren(leaving.signal.aborted ? make("p", "quiet", left) : make("p", "problem", explain(error)));
    if (error instanceof Problem) inputs.find(({ name }) => name === error.parameter)?.focus();
  }
  setBusy(false);
}

/** @param {boolean} isBusy @returns {void} */
function setBusy(isBusy) {
  buttonById("call-send").disabled = isBusy;
  byId("call-procedure").toggleAttribute("disabled", isBusy);
  buttonById("call-leave").hidden = !isBusy;
}
