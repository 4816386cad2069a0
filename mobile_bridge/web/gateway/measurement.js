// The enrollment or login that this page follows. It goes on while the user looks at another view.

import { ApiError, path } from "./api.js";
import { sleep } from "./waiting.js";

const LOOK_MS = 2000;

/** @param {Capture | null} capture */
export function isRunning(capture) {
  return ["settling", "collecting", "asking"].includes(capture?.state ?? "");
}

export class Measurement {
  /** @type {Capture | null} */ capture = null;
  startedMs = 0;
  /** Why this enrollment needs no session. @type {{recovery_code?: string, follows?: string}} */
  grounds = {};
  namedNobody = false; // the login identified, whomever it then found
  isAdopted = false; // a site, a door or an admin started it
  #followed = "";
  #store;

  /** @param {import("./store.js").Store} store */
  constructor(store) {
    this.#store = store;
  }

  /**
   * @param {Capture["kind"]} kind
   * @param {string} device
   * @param {string | null} user Without one, a login identifies.
   * @param {Measurement["grounds"]} [grounds]
   */
  async start(kind, device, user, grounds = {}) {
    const { api } = this.#store;
    const capture = await (kind === "enrollment"
      ? api.call("POST", path`/v1/users/${user ?? ""}/enrollments`, { device, ask: true, ...grounds })
      : api.call("POST", "/v1/authentications", { device, user }));
    this.grounds = grounds;
    this.namedNobody = user === null;
    this.isAdopted = false;
    this.#follow(capture);
  }

  /** Follows each capture that somebody else starts for a phone's user. @param {() => void} onFound */
  async adoptOthers(onFound) {
    const { api, signal } = this.#store;
    for (; !signal.aborted; await sleep(LOOK_MS, signal)) {
      if (document.hidden || isRunning(this.capture)) continue;
      /** @type {Capture[]} */
      const [found] = await api.get("/v1/captures").catch(() => []);
      if (!found || found.id === this.#followed || isRunning(this.capture)) continue;
      this.adopt(found);
      onFound();
    }
  }

  /** Follows a capture that this page did not start. @param {Capture} capture */
  adopt(capture) {
    this.grounds = {};
    this.namedNobody = capture.user === null;
    this.isAdopted = true;
    this.#follow(capture);
  }

  async cancel() {
    if (this.capture) await this.#store.api.call("DELETE", path`/v1/captures/${this.capture.id}`);
  }

  /** Keeps an enrollment that is unlike the user's earlier ones. */
  async keep() {
    if (this.capture) await this.#store.api.call("POST", path`/v1/captures/${this.capture.id}/keep`);
  }

  dismiss() {
    this.grounds = {};
    this.#show(null);
  }

  /** @param {Capture} capture */
  async #follow(capture) {
    if (capture.id === this.#followed) return;
    const store = this.#store;
    this.#followed = capture.id;
    this.startedMs = performance.now();
    this.#show(capture);
    while (isRunning(capture) && !store.signal.aborted) {
      try {
        capture = await store.api.get(path`/v1/captures/${capture.id}?wait=0.4`);
      } catch (error) {
        if (error instanceof ApiError && error.status === 404) {
          capture = { ...capture, state: "error", hint: error.message };
        } else await sleep(1500, store.signal);
      }
      if (capture.state === "asking" && this.capture?.state === "asking") await sleep(400, store.signal);
      // A session that has ended again by the next refresh must still be heard of.
      if (capture.session) store.sessions.set(capture.session.id, capture.session);
      if (!isRunning(capture)) await store.refresh();
      this.#show(capture.state === "canceled" ? null : capture);
    }
  }

  /** @param {Capture | null} capture */
  #show(capture) {
    this.capture = capture;
    this.#store.tell("capture");
  }
}
