// What the page knows of the gateway: asked for every few seconds, and kept fresh by live events.

import { useZone } from "../ui/dates.js";
import { ApiError, path } from "./api.js";
import { every } from "./waiting.js";

const REFRESH_MS = 10_000;
const SOON_MS = 300;
const SOON_MS_PER_DEVICE = 10;
const LIVE_S = 120;
const KEPT = 300;
const ENDED_KEPT = 5;
const QUIET_MS = 2500; // while a device streams, so long without news makes it ask, and as long again makes it doubt
const STORE_TROUBLES = ["database_full", "database_damaged"];

/** What a device has said lately. */
export class Series {
  /** @type {Beat[]} */ beats = [];
  /** @type {Hrv[]} */ hrv = [];
  /** @type {Wear[]} */ wear = [];
  /** @type {Respiration | null} */ respiration = null;
  /** @type {BloodPressure | null} */ pressure = null;
}

/** Its own topics: `link` (after each refresh), `devices`, `device ID`, `beats ID`, `users`, `sessions`. */
export class Store {
  /** @type {Map<string, Device>} */ devices = new Map();
  /** @type {User[]} */ users = [];
  /** @type {Alert[]} Those that are raised. */ alerts = [];
  hasPressure = false;
  /** @type {Map<string, Session>} Active ones, and the last few that ended. */ sessions = new Map();
  /** @type {string | null} Why the gateway cannot be reached. */ trouble = null;
  /** @type {string | null} Why the gateway cannot store anything, though it answers. */ storeTrouble = null;
  /** @type {number} When the gateway was last heard from. */ heardT = 0;
  isDoubtful = false; // the gateway has gone quiet, though it has not yet failed to answer
  /** @type {number | null} */ #askedMs = null;
  /** @type {(session: Session) => void} */ onSessionEnded = () => {};
  /** @type {Map<string, Series>} */ #series = new Map();
  /** @type {Set<LiveEvent>} Newer than the answer that is on its way. */ #overtaking = new Set();
  /** @type {Promise<void>} */ #refreshing = Promise.resolve();
  /** @type {number | null} */ #soon = null;
  /** @type {Map<string, string>} */ #userNames = new Map();
  #queued = false;
  #topics = new EventTarget();
  #dropSocket = () => {};

  /** @param {import("./api.js").Api} api @param {Me} me @param {AbortSignal} signal Ends at sign-out. */
  constructor(api, me, signal) {
    this.api = api;
    this.me = me;
    this.signal = signal;
    this.isAdmin = me.scope === "admin";
    this.isPhone = me.scope === "phone";
    useZone(me.timezone);
  }

  async start() {
    const pressure = this.api.get("/v1/blood-pressure").catch(() => null);
    await this.refresh();
    this.hasPressure = (await pressure)?.enabled === true;
    every(REFRESH_MS, this.signal, () => this.refresh());
    every(1000, this.signal, () => this.#watch());
    document.addEventListener("visibilitychange", () => this.refresh(), { signal: this.signal });
    this.api.keepOpen("/v1/live", this.signal, {
      opened: (_, drop) => {
        this.#dropSocket = drop;
        this.refresh();
      },
      message: (event) => this.#hear(event),
      closed: () => this.refresh(),
    });
  }

  /** Calls `listener` now and at each change. @param {string[]} topics @param {AbortSignal} signal @param {() => void} listener */
  follow(topics, signal, listener) {
    for (const topic of topics) this.#topics.addEventListener(topic, listener, { signal });
    listener();
  }

  /** @param {string[]} topics */
  tell(...topics) {
    for (const topic of topics) this.#topics.dispatchEvent(new Event(topic));
  }

  /** @param {string} id */
  series(id) {
    const series = this.#series.get(id) ?? new Series();
    this.#series.set(id, series);
    return series;
  }

  /** Fills a device's series with what it said before the page opened. It never rejects. @param {string} id */
  async recall(id) {
    /** @type {{events: LiveEvent[]} | null} */
    const recent = await this.api.get(path`/v1/devices/${id}/recent`).catch(() => null);
    const series = this.series(id);
    const events = recent?.events ?? [];
    series.beats = joined(
      events.filter((event) => event.type === "beat"),
      series.beats,
    );
    series.hrv = joined(
      events.filter((event) => event.type === "hrv"),
      series.hrv,
    );
  }

  /** @param {string} id */
  deviceName(id) {
    return this.devices.get(id)?.name ?? id;
  }

  /** Users who share a name are told apart by their ids. @param {string} id */
  userName(id) {
    return this.#userNames.get(id) ?? ((id === this.me.user && this.me.user_name) || id);
  }

  /** Each user's id and name, for a `select`. */
  userOptions() {
    return [...this.#userNames];
  }

  /** Each device's id and name, for a `select`. */
  deviceOptions() {
    return [...this.devices.keys()].map((id) => [id, this.deviceName(id)]);
  }

  /** @param {Device} device */
  isOwn(device) {
    return device.user !== null && device.user === this.me.user;
  }

  /** @param {Device} device */
  isOwnPhone(device) {
    return device.driver === "phone" && this.isOwn(device);
  }

  /** The active session that this device keeps alive. @param {string} id */
  sessionOn(id) {
    return [...this.sessions.values()].find((session) => session.active && holder(session) === id);
  }

  /** Whether this token gets the device's heart rate and beats just now. @param {Device} device */
  seesVitals(device) {
    return !this.isPhone || this.isOwn(device) || this.sessionOn(device.id) !== undefined;
  }

  /** Whether this token gets the device's timeline. @param {string} id */
  seesPast(id) {
    return !this.isPhone || this.devices.get(id)?.user === this.me.user;
  }

  /** Whether the gateway keeps this device's trace from a phone, as it does a raw ECG outside a session. @param {Device} device */
  lacksSessionFor(device) {
    const isOpen = this.isOwnPhone(device) || (this.isOwn(device) && !device.signals.includes("ecg"));
    return this.isPhone && !isOpen && this.sessionOn(device.id) === undefined;
  }

  /** Who wears it, as far as this token can tell. @param {string} id */
  #wearer(id) {
    return this.sessionOn(id)?.user ?? this.devices.get(id)?.user;
  }

  /** Resolves once what it knows is at least as new as this call. It never rejects. */
  refresh() {
    if (!this.#queued) {
      this.#queued = true;
      this.#refreshing = this.#refreshing.then(() => {
        this.#queued = false;
        return this.signal.aborted ? undefined : this.#load();
      });
    }
    return this.#refreshing;
  }

  /** For events, of which a large site has too many to ask again for each. */
  #refreshSoon() {
    this.#soon ??= setTimeout(
      () => {
        this.#soon = null;
        this.refresh();
      },
      SOON_MS + this.devices.size * SOON_MS_PER_DEVICE,
    );
  }

  #heard() {
    this.heardT = this.api.now();
    this.#askedMs = null;
  }

  /** A frozen gateway leaves its sockets open, and a refresh takes long to give up on it. */
  #watch() {
    const isQuiet = this.api.now() - this.heardT > QUIET_MS / 1000;
    const streams = [...this.devices.values()].some(({ status }) => status.state === "streaming");
    if (isQuiet && streams && !document.hidden && this.#askedMs === null) {
      this.#askedMs = performance.now();
      this.api.get("/v1/me").then(
        () => this.#heard(),
        (error) => (error.status ? this.#heard() : this.refresh()),
      );
    }
    const was = this.isDoubtful;
    this.isDoubtful = this.#askedMs !== null && performance.now() - this.#askedMs > QUIET_MS;
    if (was || this.isDoubtful) for (const id of this.devices.keys()) this.tell(`device ${id}`);
  }

  async #load() {
    const { api } = this;
    this.#overtaking.clear();
    try {
      /** @type {[Device[], Session[], User[], Me, Alert[], string | null]} */
      const [devices, sessions, users, me, alerts, storeTrouble] = await Promise.all([
        api.get("/v1/devices"),
        this.isAdmin || this.isPhone ? api.get(`/v1/sessions?ended=${ENDED_KEPT}`) : [],
        this.isAdmin ? api.get("/v1/users") : [],
        this.isPhone ? api.get("/v1/me") : this.me,
        api.get("/v1/alerts").catch(() => this.alerts),
        api.get("/healthz").then(
          () => null,
          (error) => (STORE_TROUBLES.includes(error.reason) ? error.message : null),
        ),
      ]);
      const wearers = new Map([...this.#series.keys()].map((id) => [id, this.#wearer(id)]));
      await this.#takeSessions(sessions);
      this.devices = new Map(devices.map((device) => [device.id, device]));
      for (const event of this.#overtaking) this.#apply(event);
      for (const [id, wearer] of wearers) {
        if (!this.devices.has(id) || this.#wearer(id) !== wearer) this.#series.delete(id);
      }
      this.users = users;
      this.#userNames = distinctNames(users);
      this.me = me;
      this.alerts = alerts;
      this.storeTrouble = storeTrouble;
      this.trouble = null;
      this.#heard();
    } catch (error) {
      if (error instanceof ApiError && error.status === 429) return;
      this.trouble = error instanceof ApiError && error.status ? error.message : "";
      if (!this.trouble) this.#dropSocket();
    }
    if (this.signal.aborted) return;
    this.tell("link", "devices", "users", "sessions");
    for (const id of this.devices.keys()) this.tell(`device ${id}`);
  }

  /** @param {Session[]} listed */
  async #takeSessions(listed) {
    const fresh = new Map(listed.map((session) => [session.id, session]));
    for (const known of [...this.sessions.values()].filter((session) => session.active)) {
      /** @type {Session} */
      const session =
        fresh.get(known.id) ??
        (await this.api.get(path`/v1/sessions/${known.id}`).catch((error) => {
          if (error.status !== 404) throw error;
          return { ...known, active: false, ended_at: this.api.now() };
        }));
      this.sessions.set(session.id, session);
      if (!session.active) this.onSessionEnded(session);
    }
    for (const session of fresh.values()) this.sessions.set(session.id, session);
    const ended = [...this.sessions.values()].filter((session) => !session.active);
    ended.sort((a, b) => (a.ended_at ?? a.expires_at) - (b.ended_at ?? b.expires_at));
    for (const session of ended.slice(0, -ENDED_KEPT)) this.sessions.delete(session.id);
  }

  /** @param {LiveEvent} event */
  #hear(event) {
    this.#heard();
    const isUpload = ["beat", "heart_rate", "hrv"].includes(event.type) && event.t < this.api.now() - LIVE_S;
    if (isUpload) return;
    if (event.type === "wear" && event.reason === "new_wearer") {
      this.#series.delete(event.device);
      this.#refreshSoon();
    }
    const series = this.devices.has(event.device) ? this.series(event.device) : new Series();
    switch (event.type) {
      case "alert":
      case "auth":
        return this.#refreshSoon();
      case "beat":
        keep(series.beats, event);
        return this.tell(`beats ${event.device}`);
      case "hrv":
        keep(series.hrv, event);
        break;
      case "respiration":
        series.respiration = event;
        break;
      case "blood_pressure":
        series.pressure = event;
        break;
      case "wear":
      case "status":
      case "quality":
      case "heart_rate":
        if (event.type === "wear" && series.wear.at(-1)?.worn !== event.worn) {
          if (series.wear.length > 0) this.#refreshSoon();
          keep(series.wear, event);
        }
        if (event.type === "status" && !this.devices.has(event.device)) this.#refreshSoon();
        if (this.#overtaking.size < 10_000) this.#overtaking.add(event);
        this.#apply(event);
        break;
      default:
        return;
    }
    this.tell(`device ${event.device}`);
  }

  /** @param {LiveEvent} event */
  #apply(event) {
    const device = this.devices.get(event.device);
    if (device) Object.assign(device, { [event.type]: event });
  }
}

/** The device that keeps a session alive. @param {Session} session */
export function holder(session) {
  return session.watch && session.handover === "accepted" ? session.watch : session.device;
}

/** @param {User[]} users */
function distinctNames(users) {
  const names = users.map(({ id, name, external_id }) => name ?? external_id ?? id);
  /** @type {Map<string, number>} */
  const uses = new Map();
  for (const name of names) uses.set(name, (uses.get(name) ?? 0) + 1);
  return new Map(
    users.map(({ id }, at) => [id, uses.get(names[at]) === 1 ? names[at] : `${names[at]} (${id})`]),
  );
}

/** @template {Timed} T @param {T[]} earlier @param {T[]} later */
function joined(earlier, later) {
  const last = earlier.at(-1)?.t ?? 0;
  return [...earlier, ...later.filter((event) => event.t > last)].slice(-KEPT);
}

/** @template T @param {T[]} list @param {T} item */
function keep(list, item) {
  if (list.push(item) > KEPT) list.shift();
}
