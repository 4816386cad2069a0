// Moves bytes between one source and the gateway, and decodes none. Either side may drop out and return.

import { path, toBase64 } from "../gateway/api.js";
import { backoffMs, every, onAbort, sleep, within } from "../gateway/waiting.js";
import { messageOf } from "../ui/blocks.js";
import { toast } from "../ui/forms.js";
import { Awake } from "./awake.js";

const MOST_UNSENT_BYTES = 32_768; // beyond this the network is behind, and late samples are worth nothing
const MOST_DATA_BYTES = 16_384;
const PING_MS = 5000;
const UNANSWERED_PINGS = 3;
const PASSING_ERRORS = ["sensor_failed", "idle", "too_slow", "rate_limit"];

export class Bridge {
  /** @type {Source | null} */ source = null;
  /** @type {string | null} Why the last relay ended by itself. */ failure = null;
  /** @type {string | null} */ gatewayProblem = null;
  /** @type {string | null} */ sensorProblem = null;
  device = "";
  startedMs = 0;
  sentBytes = 0;
  gaps = 0;
  awake = new Awake();
  #store;
  #dock;
  #life = new AbortController();
  /** @type {WebSocket | null} Set while the gateway is ready. */ #socket = null;
  #sensorUp = false;
  /** @type {string[]} */ #subscribed = [];
  #dropping = false;
  #dropSensor = () => {};
  /** @type {Promise<unknown>} */ #writes = Promise.resolve();

  /** @param {import("../gateway/store.js").Store} store @param {HTMLElement} dock Holds a preview that no view shows. */
  constructor(store, dock) {
    this.#store = store;
    this.#dock = dock;
  }

  get isFlowing() {
    return this.#socket !== null && this.#sensorUp;
  }

  /** @param {string} device @param {string} decoder @param {Source} source */
  start(device, decoder, source) {
    this.#life.abort();
    this.#life = within(this.#store.signal);
    const { signal } = this.#life;
    Object.assign(this, { device, source, startedMs: performance.now(), sentBytes: 0, gaps: 0 });
    this.failure = this.gatewayProblem = this.sensorProblem = null;
    onAbort(signal, () => {
      source.release?.();
      source.preview?.remove();
      this.source = this.#socket = null;
      this.#sensorUp = this.#dropping = false;
      this.#store.tell("relay");
    });
    if (source.preview) this.#dock.append(source.preview);
    this.awake.keep(signal);
    this.#keepGateway(path`/v1/devices/${device}/relay?decoder=${decoder}`, source, signal);
    this.#store.tell("relay");
  }

  /** Lets the gateway switch the sensor's streams off first, which spares its battery. */
  async stop() {
    const life = this.#life;
    if (this.isFlowing && this.source?.write) {
      this.#send({ type: "stop" });
      for (let round = 0, done = null; round < 5 && done !== this.#writes; round++) {
        done = this.#writes;
        await sleep(600);
      }
    }
    life.abort();
  }

  /** A video stops when it leaves the page, so it returns to the dock with the view's end. @param {AbortSignal} signal */
  lendPreview(signal) {
    const { source } = this;
    const preview = source?.preview;
    onAbort(signal, () => preview && this.source === source && this.#dock.append(preview));
    return preview;
  }

  /** @param {string} url @param {Source} source @param {AbortSignal} signal */
  #keepGateway(url, source, signal) {
    /** @type {{socket: WebSocket, drop: () => void} | null} */
    let link = null;
    let unanswered = 0;
    let started = false;
    every(PING_MS, signal, () =>
      ++unanswered > UNANSWERED_PINGS ? link?.drop() : this.#send({ type: "ping" }),
    );
    this.#store.api.keepOpen(url, signal, {
      opened: (socket, drop) => {
        link = { socket, drop };
        unanswered = 0;
      },
      message: (message) => {
        unanswered = 0;
        if (message.type === "ready") {
          this.#socket = link?.socket ?? null;
          this.gatewayProblem = null;
          if (this.#sensorUp) this.#send({ type: "connected", channels: this.#subscribed });
          if (!started) this.#keepSensor(source, message, signal);
          started = true;
          this.#store.refresh();
          this.#store.tell("relay");
        } else if (message.type === "write") {
          this.#write(source, message.channel, message.data);
        } else if (message.type === "error") {
          if (PASSING_ERRORS.includes(message.reason)) this.gatewayProblem = message.detail;
          else this.#fail(message.detail);
        }
      },
      closed: async () => {
        if (this.isFlowing) this.#lose();
        this.#socket = link = null;
        this.gatewayProblem ??= "The link to the gateway was lost.";
        this.#store.tell("relay");
        await this.#store.refresh();
        if (!signal.aborted && !this.#store.devices.has(this.device)) this.#fail("Its device was removed.");
      },
    });
  }

  /** @param {Source} source @param {{channels: string[], fallback?: string[]}} ready @param {AbortSignal} signal */
  async #keepSensor(source, { channels, fallback = [] }, signal) {
    for (let failures = 0; !signal.aborted; failures++) {
      const life = within(signal);
      this.#dropSensor = () => life.abort();
      /** @type {Outlet} */
      const outlet = {
        channels,
        fallback,
        connected: (subscribed = []) => {
          if (life.signal.aborted) return;
          failures = 0;
          this.#sensorUp = true;
          this.sensorProblem = null;
          this.#subscribed = subscribed;
          this.#send({ type: "connected", channels: subscribed });
          this.#store.tell("relay");
        },
        data: (channel, bytes) => {
          for (let at = 0; at < bytes.length; at += MOST_DATA_BYTES) {
            this.#stream({ type: "data", channel, data: toBase64(bytes.subarray(at, at + MOST_DATA_BYTES)) });
          }
        },
        colors: (frames) => this.#stream({ type: "colors", frames }),
        gap: () => this.#lose(),
      };
      const problem = await source.run(outlet, life.signal).then(() => "The sensor was lost.", messageOf);
      life.abort();
      if (signal.aborted) return;
      if (this.isFlowing) this.#lose();
      this.#sensorUp = false;
      this.sensorProblem = problem;
      this.#send({ type: "disconnected" });
      this.#store.tell("relay");
      await sleep(backoffMs(failures), signal);
    }
  }

  /** In order, one at a time. A write that fails leaves the sensor in an unknown state, so it is connected anew.
   * @param {Source} source @param {string} channel @param {string} base64 */
  #write(source, channel, base64) {
    const bytes = Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
    const drop = this.#dropSensor;
    this.#writes = this.#writes
      .then(() => (drop === this.#dropSensor ? source.write?.(channel, bytes) : undefined))
      .catch(drop);
  }

  /** Samples are never held back: what cannot go now is dropped, and reported as a gap. @param {object} message */
  #stream(message) {
    if (!this.#socket || !this.#sensorUp) return;
    if (this.#socket.bufferedAmount > MOST_UNSENT_BYTES) return this.#lose();
    if (this.#dropping) this.#send({ type: "gap" });
    this.#dropping = false;
    this.#send(message);
  }

  #lose() {
    if (!this.#dropping) this.gaps++;
    this.#dropping = true;
  }

  /** @param {object} message */
  #send(message) {
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    const text = JSON.stringify(message);
    this.#socket.send(text);
    this.sentBytes += text.length;
  }

  /** @param {string} why */
  #fail(why) {
    this.failure = why;
    this.#life.abort();
    if (location.hash !== "#/bridge") toast("bad", `The relay stopped. ${why}`);
  }
}
