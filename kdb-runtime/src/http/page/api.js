// Talks to the service. URLs are relative, so that the page works under a proxy's prefix.

/** @typedef {{name: string, type: string}} Column */
/** @typedef {number | string | boolean} Scalar A Real, or an Int too long for a number, is a string. */
/** @typedef {Record<string, Scalar | Scalar[] | null>} Row */

const TOKEN_KEY = `kdb-token ${location.pathname}`;

/** The service answered with a problem document. */
export class Problem extends Error {
  /** @param {number} status @param {{detail?: string, parameter?: string, failure?: string}} document */
  constructor(status, document) {
    super([document.failure, document.detail].filter(Boolean).join(": ") || `the service answered ${status}`);
    this.status = status;
    this.parameter = document.parameter;
  }
}

/** @param {string} token @returns {void} */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** Says whether there was one. @returns {boolean} */
export function forgetToken() {
  const hadOne = sessionStorage.getItem(TOKEN_KEY) !== null;
  sessionStorage.removeItem(TOKEN_KEY);
  return hadOne;
}

/**
 * @param {string} path
 * @param {Record<string, string | number>} [query] Empty values are left out.
 * @param {{method?: string, body?: string, signal?: AbortSignal}} [options]
 * @returns {Promise<any>}
 */
export async function request(path, query = {}, options = {}) {
  const headers = new Headers(options.body === undefined ? {} : { "Content-Type": "application/json" });
  const token = sessionStorage.getItem(TOKEN_KEY);
  if (token !== null) headers.set("Authorization", `Bearer ${token}`);
  const given = Object.entries(query).map(([name, value]) => [name, String(value)]);
  const search = new URLSearchParams(given.filter(([, value]) => value !== ""));
  const response = await fetch(`${path}?${search}`, { ...options, headers });
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const body = isJson ? parseExactly(await response.text()) : {};
  if (!response.ok) throw new Problem(response.status, body);
  return body;
}

/**
 * `JSON.parse` rounds integers above 2^53 and respells Reals, so those are quoted first.
 * @param {string} text @returns {any}
 */
function parseExactly(text) {
  let inString = false;
  const exact = text.replace(/\\.|"|-?\d[\d.e+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    return inString || /^("|-?\d{1,15})$/.test(token) ? token : `"${token}"`;
  });
  return JSON.parse(exact);
}

/** @param {unknown} error @returns {string} */
export function explain(error) {
  return error instanceof Problem ? error.message : "the service cannot be reached";
}

/** Steps through the pages of a listing with two buttons. */
export class Pager {
  /** The cursor of each page up to this one, and how many items come before it. */
  #pages = [{ after: "", skipped: 0 }];
  /** @type {{after: string, skipped: number} | null} */
  #following = null;
  #requests = 0;

  /** @param {HTMLButtonElement} previous @param {HTMLButtonElement} next @param {() => void} onTurn */
  constructor(previous, next, onTurn) {
    this.previous = previous;
    this.next = next;
    previous.onclick = () => {
      if (this.#pages.length > 1) this.#pages.pop();
      this.#following = null;
      onTurn();
    };
    next.onclick = () => {
      if (this.#following) this.#pages.push(this.#following);
      this.#following = null;
      onTurn();
    };
  }

  /** @returns {void} */
  rewind() {
    this.#pages.length = 1;
    this.#following = null;
  }

  /**
   * Reads the current page. Gives `null` if a later read has begun meanwhile.
   * @param {string} path @param {Record<string, string | number>} query @param {string} items The member that lists them.
   * @returns {Promise<{page: any, range: string} | null>}
   */
  async read(path, query, items) {
    const { after, skipped } = this.#pages[this.#pages.length - 1];
    const number = ++this.#requests;
    const page = await request(path, { ...query, after });
    if (number !== this.#requests) return null;
    const end = skipped + page[items].length;
    this.#following = page.next === null ? null : { after: page.next, skipped: end };
    this.previous.disabled = this.#pages.length === 1;
    this.next.disabled = page.next === null;
    return { page, range: end === skipped ? "" : `${(skipped + 1).toLocaleString("en")}–${end.toLocaleString("en")}` };
  }
}
