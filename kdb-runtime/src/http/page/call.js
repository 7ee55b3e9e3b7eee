// A form for each `pub` procedure, made from the OpenAPI document.

import { Problem, explain, request } from "./api.js";
import { buttonById, byId, count, inputById, make, rowGrid } from "./dom.js";
import { fieldFor, jsonOf } from "./fields.js";

/** @import {Column, Row} from "./api.js" */
/** @typedef {{name: string, doc: string, parameters: Column[], result: Column[]}} Procedure */

const MOST_ROWS_SHOWN = 500;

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
  /** @param {any} schema @returns {Column[]} */
  const columns = (schema) =>
    (schema["x-kdb-order"] ?? schema.required ?? []).map((/** @type {string} */ name) => ({
      name,
      type: schema.properties[name]["x-kdb-type"],
    }));
  return {
    name,
    doc: operation.description,
    parameters: columns(operation.requestBody.content["application/json"].schema),
    result: columns(operation.responses[200].content["application/json"].schema.properties.rows.items),
  };
}

/** @param {Procedure} procedure @param {() => void} afterCall @returns {void} */
function show(procedure, afterCall) {
  const inputs = procedure.parameters.map(fieldFor);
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
