// REST calls and WebSockets, with one token.

import { backoffMs, onAbort, sleep, within } from "./waiting.js";

const PATIENCE_S = 15;
const FILE_PATIENCE_S = 1800;
const STEADY_MS = 10_000;

export class ApiError extends Error {
  /** `status` is 0 if there was no answer. @param {number} status @param {string} reason @param {string} detail */
  constructor(status, reason, detail) {
    super(detail);
    this.status = status;
    this.reason = reason;
  }
}

function unreachable() {
  return new ApiError(0, "unreachable", "The gateway does not answer. Check that it is running.");
}

/** Encodes what is put into a path. @param {TemplateStringsArray} parts @param {string[]} values */
export function path(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Leaves out what is empty. @param {Record<string, string | number | null | undefined>} fields */
export function query(fields) {
  const given = Object.entries(fields).filter(([, value]) => (value ?? "") !== "");
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

/** @param {Uint8Array} bytes */
export function toBase64(bytes) {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

/** @param {Blob} content */
async function json(content) {
  return content.type.includes("json") && content.size ? JSON.parse(await content.text()) : null;
}

export class Api {
  #token;
  #clockOffsetS = 0;
  onRefused = () => {};

  /** @param {string} token */
  constructor(token) {
    this.#token = token;
  }

  /** Unix seconds by the gateway's clock, which this device's need not agree with. */
  now() {
    return Date.now() / 1000 + this.#clockOffsetS;
  }

  /** @param {string} method @param {string} url @param {object} [body]
   * @param {AbortSignal} [cancel] Hangs up. @returns {Promise<Json>} */
  async call(method, url, body, patienceS = PATIENCE_S, cancel = undefined) {
    return json(await this.#fetch(method, url, body, patienceS, cancel));
  }

  /** @param {string} url */
  file(url) {
    return this.#fetch("GET", url, undefined, FILE_PATIENCE_S);
  }

  /** @param {string} method @param {string} url @param {object | undefined} body @param {number} patienceS
   * @param {AbortSignal} [cancel] */
  async #fetch(method, url, body, patienceS, cancel) {
    const headers = { Authorization: `Bearer ${this.#token}`, "Content-Type": "application/json" };
    const life = within(AbortSignal.timeout(patienceS * 1000));
    const { signal } = life;
    if (cancel) onAbort(cancel, () => life.abort());
    let response;
    let content;
    try {
      response = await fetch(url, { method, headers, signal, body: body && JSON.stringify(body) });
      const offsetS = (Date.parse(response.headers.get("Date") ?? "") - Date.now()) / 1000 + 1;
      this.#clockOffsetS = Math.abs(offsetS) > 4 ? offsetS : 0;
      content = await response.blob();
    } catch {
      throw unreachable();
    }
    if (response.ok) return content;
    throw await this.#refusal(response.status, content);
  }

  /** @param {number} status @param {Blob} content */
  async #refusal(status, content) {
    if (status === 401) this.onRefused();
    const answer = await json(content);
    const detail = answer?.detail ?? `The gateway answered with status ${status}.`;
    return new ApiError(status, answer?.reason ?? "unknown", detail);
  }

  /**
   * Posts a file, and gives the last of the answer's lines of JSON. fetch() cannot tell how much is sent.
   * @param {string} url
   * @param {Blob} file
   * @param {AbortSignal} signal
   * @param {{sent: (share: number) => void, line: (line: Json) => void}} on
   * @returns {Promise<Json>}
   */
  async upload(url, file, signal, on) {
    const request = new XMLHttpRequest();
    const lastLine = () => JSON.parse(request.responseText.slice(-100_000).split("\n").at(-2) ?? "null");
    request.open("POST", url);
    request.setRequestHeader("Authorization", `Bearer ${this.#token}`);
    request.upload.onprogress = ({ loaded, total }) => on.sent(loaded / (total || 1));
    request.onprogress = () => request.status === 200 && lastLine() && on.line(lastLine());
    request.send(file);
    onAbort(signal, () => request.abort());
    await new Promise((resolve) => request.addEventListener("loadend", resolve));
    if (request.status === 200) return lastLine();
    if (!request.status) throw unreachable();
    const type = request.getResponseHeader("Content-Type") ?? "";
    throw await this.#refusal(request.status, new Blob([request.responseText], { type }));
  }

  /** @param {string} url */
  get(url) {
    return this.call("GET", url);
  }

  /**
   * Keeps a WebSocket open until `signal` aborts.
   * @param {string} url
   * @param {AbortSignal} signal
   * @param {{opened?: (socket: WebSocket, drop: () => void) => void, message: (message: Json) => void,
   *   closed?: () => void}} on `drop` gives up on a socket that has gone silent.
   */
  async keepOpen(url, signal, on) {
    const base64 = toBase64(new TextEncoder().encode(this.#token));
    const bearer = base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
    const address = location.origin.replace(/^http/, "ws") + url;
    for (let failures = 0; !signal.aborted; failures++) {
      const startedMs = performance.now();
      const socket = new WebSocket(address, ["pulsegate", `pulsegate.bearer.${bearer}`]);
      const life = new AbortController();
      const drop = () => life.abort();
      const options = { signal: life.signal };
      signal.addEventListener("abort", drop, options);
      socket.addEventListener("open", () => on.opened?.(socket, drop), options);
      socket.addEventListener("message", (event) => on.message(JSON.parse(event.data)), options);
      socket.addEventListener("close", drop, options);
      sleep(PATIENCE_S * 1000, life.signal).then(() => socket.readyState === socket.CONNECTING && drop());
      await new Promise((resolve) => onAbort(life.signal, () => resolve(undefined)));
      socket.close();
      if (signal.aborted) return;
      on.closed?.();
      if (performance.now() - startedMs > STEADY_MS) failures = 0;
      await sleep(backoffMs(failures), signal);
    }
  }
}
