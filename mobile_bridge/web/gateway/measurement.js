// The enrollment or login that this page has started. It goes on while the user looks at another view.

import { ApiError, path } from "./api.js";
import { sleep } from "./waiting.js";

/** @param {Capture | null} capture */
export function isRunning(capture) {
  return ["settling", "collecting", "asking"].includes(capture?.state ?? "");
}

export class Measurement {
  /** @type {Capture | null} */ capture = null;
  startedMs = 0;
  isFurtherStep = false; // of an enrollment, which is expected to differ from the one before
  #store;

  /** @param {import("./store.js").Store} store */
  constructor(store) {
    this.#store = store;
  }

  /**
   * @param {Capture["kind"]} kind
   * @param {string} device
   * @param {string | null} user Without one, a login identifies.
   * @param {{recovery_code?: string, follows?: string}} [grounds] Why an enrollment needs no session.
   */
  async start(kind, device, user, grounds = {}) {
    const { api } = this.#store;
    const capture = await (kind === "enrollment"
      ? api.call("POST", path`/v1/users/${user ?? ""}/enrollments`, { device, ask: true, ...grounds })
      : api.call("POST", "/v1/authentications", { device, user }));
    this.startedMs = performance.now();
    this.isFurtherStep = Boolean(grounds.follows);
    this.#show(capture);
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
    this.#show(null);
  }

  /** @param {Capture} capture */
  async #follow(capture) {
    const store = this.#store;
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
