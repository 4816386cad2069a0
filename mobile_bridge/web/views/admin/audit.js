// The audit log.

import { query } from "../../gateway/api.js";
import { empty, messageOf, named, pageHead, pill, table, waiting } from "../../ui/blocks.js";
import { dayAt, startOf } from "../../ui/dates.js";
import { h, swap } from "../../ui/dom.js";
import { button, field, filterSelect, offer, select } from "../../ui/forms.js";
import { moment, spelled } from "../../ui/words.js";

/**
 * @typedef {{t: number, token: string, scope: string, action: string, status: number, user: string | null,
 *   device: string | null, target: string | null, details: Record<string, unknown>}} Entry
 * @typedef {{entries: Entry[], next: number | null}} EntryPage
 */

const PAGE = 50;
const HEADINGS = ["Time", "Token", "Action", "User", "Device", "Details"];

/** @param {import("../../shell.js").Context} context */
export function auditView({ store, signal }) {
  const token = select([["", "All"]]);
  const user = filterSelect(store, signal, () => store.userOptions());
  const [from, to] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const body = h("div", "card flush", waiting("Loading…"));
  /** @type {EntryPage} */
  let shown = { entries: [], next: null };
  let asked = 0;

  /** @param {number | null} before */
  const load = async (before) => {
    const turn = ++asked;
    const filter = {
      token: token.value,
      user: user.value,
      since: from.value && startOf(from.value),
      until: to.value && dayAt(startOf(to.value), 1),
    };
    /** @type {[EntryPage, Token[]]} */
    const [page, tokens] = await Promise.all([
      store.api.get(`/v1/audit?${query({ ...filter, before, limit: PAGE })}`),
      store.api.get("/v1/tokens"),
    ]);
    if (turn !== asked) return;
    const names = new Map(tokens.map(({ id, name, site }) => [id, name ?? site ?? id]));
    offer(token, [["", "All"], ...names]);
    shown = { entries: [...(before === null ? [] : shown.entries), ...page.entries], next: page.next };
    more.hidden = shown.next === null;
    const rows = shown.entries.map((entry) => row(store, entry, names));
    const none = empty("book", "No such entries", "Changes, exports and requests for a login are kept here.");
    swap(body, rows.length ? table("Audit log", HEADINGS, rows) : none);
  };
  const reload = () =>
    load(null).catch((error) => swap(body, empty("plug", "The log cannot be loaded", messageOf(error))));
  const more = button("Show older entries", () => load(shown.next), { hidden: true });

  for (const control of [token, user, from, to]) control.addEventListener("change", reload);
  store.follow(["link"], signal, () => shown.entries.length <= PAGE && reload());
  return [
    pageHead("Audit log", "Who changed, exported or asked for what"),
    h("div", "filters", field("Token", token), field("User", user), field("From", from), field("To", to)),
    body,
    h("div", "centered", more),
  ];
}

/** @param {import("../../gateway/store.js").Store} store @param {Entry} entry @param {Map<string, string>} names */
function row(store, { t, token, scope, action, status, user, device, target, details }, names) {
  const facts = Object.entries(details).map(([name, value]) => `${name}: ${value}`);
  return [
    moment(t),
    h("span", { title: token }, named(names.get(token) ?? token), h("span", "muted", ` (${scope})`)),
    h("span", "", h("strong", "", spelled(action)), status >= 400 && [" ", pill("bad", "Refused")]),
    user && named(store.userName(user)),
    device && named(store.deviceName(device)),
    named([target && (names.get(target) ?? target), ...facts].filter(Boolean).join(", ")),
  ];
}
