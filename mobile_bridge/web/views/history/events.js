// The stored events, and their export.

import { ApiError, query } from "../../gateway/api.js";
import { sleep } from "../../gateway/waiting.js";
import { empty, messageOf, named, pageHead, pill, table, waiting } from "../../ui/blocks.js";
import { dateOf, dayAt, startOf, ZONE } from "../../ui/dates.js";
import { h, swap } from "../../ui/dom.js";
import { downloadCsv } from "../../ui/download.js";
import { button, field, filterSelect, select, toast } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { count, moment, spelled, whyEnded, wornText, wornTone } from "../../ui/words.js";
import { timelinePanel } from "./timeline.js";

/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {(Wear | Auth | Alert) & {user?: string | null}} Stored */
/** @typedef {{events: Stored[], next: number | null}} EventPage */
/** @typedef {Record<string, string | number | null>} Filter */

const PAGE = 50;
const RECENT = 4;
const EXPORT_PAGE = 1000;
const HEADINGS = ["Time", "Event", "Device", "User", "Reason"];
const COLUMNS = "time t type device device_name user user_name result worn reason source".split(" ");
/** @type {Record<string, Tone>} */
const TONES = { enrolled: "good", accepted: "good", rejected: "bad", locked: "bad", low_quality: "warn" };

/** @param {import("../../shell.js").Context} context */
export function historyView({ store, signal }) {
  const type = select([
    ["", "All"],
    ["wear", "Wear"],
    ["auth", "Logins"],
    ["alert", "Alerts"],
  ]);
  const device = filterSelect(store, signal, () => store.deviceOptions());
  const user = filterSelect(store, signal, () => store.userOptions());
  const body = h("div", "card flush", waiting("Loading…"));
  const [from, to] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const filter = () => ({
    type: type.value,
    device: device.value,
    user: user.value,
    since: from.value && startOf(from.value),
    until: to.value && dayAt(startOf(to.value), 1),
  });
  /** @type {EventPage} */
  let shown = { events: [], next: null };
  let asked = 0;

  /** @param {number | null} before */
  const load = async (before) => {
    const turn = ++asked;
    /** @type {EventPage} */
    const page = await store.api.get(`/v1/events?${query({ ...filter(), before, limit: PAGE })}`);
    if (turn !== asked) return;
    shown = { events: [...(before === null ? [] : shown.events), ...page.events], next: page.next };
    more.hidden = shown.next === null;
    const rows = shown.events.map((event) => row(store, event));
    const none = Object.values(filter()).some(Boolean)
      ? empty("clock", "No such events", "Nothing in the history fits these filters.")
      : empty("clock", "Nothing has happened yet", "Logins, and sensors going on and off, are kept here.");
    swap(body, rows.length ? table("Events", HEADINGS, rows) : none);
  };
  const reload = () =>
    load(null).catch((error) => swap(body, empty("plug", "The history cannot be loaded", messageOf(error))));
  const more = button("Show older events", () => load(shown.next), { hidden: true });

  for (const control of [type, device, user, from, to]) control.addEventListener("change", reload);
  // Someone who has paged back is reading, and must not lose their place.
  store.follow(["link"], signal, () => shown.events.length <= PAGE && reload());
  return [
    pageHead(
      "History",
      `Wear changes, logins and alerts, in ${ZONE} time`,
      button([icon("download"), "Export CSV"], () => exportAll(store, filter(), signal)),
    ),
    store.me.user !== null && timelinePanel(store, { user: store.me.user }, signal),
    h(
      "div",
      "filters",
      field("Events", type),
      field("Device", device),
      store.isAdmin && field("User", user),
      field("From", from),
      field("To", to),
    ),
    body,
    h("div", "centered", more),
  ];
}

/** The last few, for the dashboard. @param {Store} store @param {AbortSignal} signal */
export function recentEvents(store, signal) {
  const element = h("section", { class: "card flush", "aria-label": "Recent events", hidden: true });
  store.follow(["link"], signal, async () => {
    /** @type {EventPage | null} */
    const page = await store.api.get(`/v1/events?limit=${RECENT}`).catch(() => null);
    if (!page) return;
    element.hidden = page.events.length === 0 || store.devices.size === 0;
    swap(
      element,
      table(
        "Recent events",
        HEADINGS,
        page.events.map((event) => row(store, event)),
      ),
    );
  });
  return element;
}

/** @param {Store} store @param {Stored} event */
function row(store, event) {
  const where = named(store.deviceName(event.device));
  const who = event.user && named(store.userName(event.user));
  if (event.type === "alert") {
    const state = event.active ? pill("warn", "Alert raised") : pill("good", "Alert cleared");
    return [moment(event.t), state, where, who, spelled(event.reason)];
  }
  if (event.type === "wear") {
    const state = pill(wornTone(event.worn), wornText(event.worn));
    return [moment(event.t), state, where, who, spelled(event.reason)];
  }
  const { result, reason } = event;
  const why = reason && (result === "session_ended" ? whyEnded(reason).slice(0, -1) : spelled(reason));
  return [moment(event.t), pill(TONES[result] ?? "idle", spelled(result)), where, who, why];
}

/** Everything that fits the filter, oldest first. @param {Store} store @param {Filter} filter @param {AbortSignal} signal */
async function exportAll(store, filter, signal) {
  const rows = [];
  /** @type {number | null} */
  let before = null;
  while (!signal.aborted) {
    try {
      // The audit log records a request that says `export`.
      const wanted = { ...filter, before, limit: EXPORT_PAGE, export: before === null ? "csv" : null };
      /** @type {EventPage} */
      const page = await store.api.get(`/v1/events?${query(wanted)}`);
      rows.push(...page.events.map((event) => cells(store, event)));
      before = page.next;
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 429)) throw error;
      await sleep(1000, signal);
      continue;
    }
    if (before === null) {
      downloadCsv(`pulsegate-events-${dateOf(store.api.now())}.csv`, [COLUMNS, ...rows.reverse()]);
      return toast("good", `Exported ${count(rows.length, "event")}.`);
    }
  }
}

/** @param {Store} store @param {Stored} event */
function cells(store, event) {
  const { t, type, device, reason } = event;
  const auth = event.type === "auth" ? event : null;
  const worn = event.type === "wear" ? event.worn : null;
  const where = [device, store.devices.get(device)?.name];
  const who = [event.user, store.users.find(({ id }) => id === event.user)?.name];
  return [
    new Date(t * 1000).toISOString(),
    t,
    type,
    ...where,
    ...who,
    event.type === "alert" ? (event.active ? "raised" : "cleared") : auth?.result,
    worn,
    reason,
    auth?.source,
  ];
}
