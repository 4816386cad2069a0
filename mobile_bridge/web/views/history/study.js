// Wear time for everyone and every day, and one person's past.

import { query } from "../../gateway/api.js";
import { every } from "../../gateway/waiting.js";
import { empty, messageOf, named, pageHead, pill, waiting } from "../../ui/blocks.js";
import { dateOf, dayAt, formatter, shortDate, startOf, ZONE } from "../../ui/dates.js";
import { h, swap } from "../../ui/dom.js";
import { download, downloadCsv } from "../../ui/download.js";
import { button, field, select } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { duration } from "../../ui/words.js";
import { timelinePanel } from "./timeline.js";

/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {{user: string | null, device: string | null, worn_s: number[]}} StudyRow */
/** @typedef {{dates: string[], valid_day_s: number, simulated: boolean, rows: StudyRow[]}} Study */

const FIRST_DAYS = 14;
const REFRESH_MS = 60_000;
const COLUMNS = ["user", "device", "date", "worn_s", "valid", "name", "timezone"];
const ROWS = [
  ["user", "People"],
  ["device", "Devices"],
];
const ORDERS = [
  ["name", "By name"],
  ["fewest", "Fewest valid days"],
  ["most", "Most valid days"],
];
const NAMES = new Intl.Collator(undefined, { numeric: true });
const weekday = formatter({ weekday: "short" });
/** What the reader has chosen, which stays while they look at one person. */
const chosen = { from: "", to: "", by: "user", order: "name" };

/** @param {import("../../shell.js").Context} context @param {string[]} place */
export function studyView({ store, signal }, [kind, id, date]) {
  if (id) {
    const whose = kind === "user" ? { user: id } : { device: id };
    const name = named("");
    store.follow(["link"], signal, () => swap(name, nameOf(store, whose)));
    return [
      h("a", { href: "#/study", class: "back" }, icon("back"), "Study"),
      pageHead(name, kind === "user" ? "On every device that they have had" : "Whoever had it"),
      timelinePanel(store, whose, signal, date),
    ];
  }
  const now = store.api.now();
  const from = h("input", {
    type: "date",
    required: true,
    value: chosen.from || dateOf(dayAt(now, 1 - FIRST_DAYS)),
  });
  const to = h("input", { type: "date", required: true, value: chosen.to || dateOf(now) });
  const by = select(ROWS, chosen.by);
  const order = select(ORDERS, chosen.order);
  const body = h("div", "card stack", waiting("Loading…"));
  const period = () => ({ since: startOf(from.value), until: dayAt(startOf(to.value), 1) });
  /** @returns {Promise<Study>} */
  const ask = () => store.api.get(`/v1/study?${query({ ...period(), tz: ZONE, by: by.value })}`);
  let asked = 0;
  /** @type {Study | null} */
  let shown = null;

  const draw = () => {
    if (!shown) return;
    const scrolled = body.querySelector(".study")?.scrollLeft;
    swap(body, grid(store, { ...shown, rows: ordered(store, shown, order.value) }));
    body.querySelector(".study")?.scrollTo(scrolled ?? 1e6, 0);
  };
  const load = async () => {
    if (!from.value || !to.value) return;
    const turn = ++asked;
    const answer = await ask().catch(messageOf);
    if (turn !== asked) return;
    shown = typeof answer === "string" ? null : answer;
    if (typeof answer === "string") swap(body, empty("plug", "The study cannot be loaded", answer));
    draw();
  };
  const saveDays = async () => {
    const { dates, rows, valid_day_s } = await ask();
    const lines = rows.flatMap((row) => {
      const { user, device, worn_s } = row;
      const name = nameOf(store, row);
      return dates.map((each, i) => [user, device, each, worn_s[i], worn_s[i] >= valid_day_s, name, ZONE]);
    });
    downloadCsv(`pulsegate-days-${from.value}.csv`, [COLUMNS, ...lines]);
  };
  const saveMinutes = () => {
    const url = `/v1/timeline.csv?${query({ ...period(), by: by.value })}`;
    return download(store.api, url, `pulsegate-minutes-${from.value}.csv`);
  };

  for (const [name, control] of Object.entries({ from, to, by, order })) {
    control.addEventListener("change", () => {
      Object.assign(chosen, { [name]: control.value });
      return control === order ? draw() : load();
    });
  }
  every(REFRESH_MS, signal, () => document.hidden || load());
  store.follow(["link"], signal, draw);
  load();
  return [
    pageHead(
      "Study",
      `Hours worn on each day, in ${ZONE} time`,
      button([icon("download"), "Days as CSV"], saveDays),
      button([icon("download"), "Minutes as CSV"], saveMinutes),
    ),
    h("div", "filters", field("From", from), field("To", to), field("Rows", by), field("Order", order)),
    body,
  ];
}

/** @param {Store} store @param {{user?: string | null, device?: string | null}} whose */
function nameOf(store, { user, device }) {
  return user ? store.userName(user) : store.deviceName(device ?? "");
}

/** @param {Store} store @param {Study} study @param {string} order */
function ordered(store, { rows, valid_day_s }, order) {
  const sign = { fewest: 1, most: -1 }[order] ?? 0;
  /** @param {StudyRow} row */
  const valid = (row) => row.worn_s.filter((seconds) => seconds >= valid_day_s).length;
  return [...rows].sort(
    (a, b) => sign * (valid(a) - valid(b)) || NAMES.compare(nameOf(store, a), nameOf(store, b)),
  );
}

/** @param {Store} store @param {Study} study */
function grid(store, { dates, rows, valid_day_s, simulated }) {
  if (rows.length === 0) {
    return empty("calendar", "Nothing was worn on these days", "Pair a device, and give it to a user.");
  }
  /** @param {number[]} seconds */
  const valid = (seconds) => String(seconds.filter((each) => each >= valid_day_s).length);
  /** @param {number[]} seconds */
  const hours = (seconds) => Math.round(seconds.reduce((a, b) => a + b, 0) / 3600).toLocaleString();
  const head = dates.map(startOf).map((t, i) => {
    const ofMonth = Number(dates[i].slice(-2));
    const label = i === 0 || ofMonth === 1 ? shortDate(t) : String(ofMonth);
    return h("th", { scope: "col", title: dates[i] }, h("small", "", weekday(t)), label);
  });
  const lines = rows.map(({ user, device, worn_s }) => {
    const name = nameOf(store, { user, device });
    const id = user ?? device;
    const href = user ? `#/study/user/${user}` : `#/study/device/${device}`;
    const cells = worn_s.map((seconds, i) => {
      const level = seconds >= valid_day_s ? 3 : Math.ceil((2 * seconds) / valid_day_s);
      const title = `${name}, ${dates[i]}: ${duration(seconds)}`;
      // Rounded down, so that a day just short of valid never reads as if it were.
      const text = (Math.floor(seconds / 360) / 10).toFixed(1);
      const link = seconds > 0 && h("a", { href: `${href}/${dates[i]}`, title, tabindex: -1 }, text);
      return h("td", `level-${level}`, link || "–");
    });
    const who = h(
      "th",
      { scope: "row" },
      h("a", { href, title: name, "data-key": href }, named(name)),
      id !== name && h("small", "muted", id),
    );
    return h("tr", "", who, cells, h("td", "total", hours(worn_s)), h("td", "total", valid(worn_s)));
  });
  const all = rows.flatMap((row) => row.worn_s);
  const columns = dates.map((_, i) => rows.map((row) => row.worn_s[i]));
  /** @param {string} name @param {(seconds: number[]) => string} total @param {string[]} ends */
  const foot = (name, total, ...ends) =>
    h(
      "tr",
      "",
      h("th", { scope: "row" }, name),
      [...columns.map(total), ...ends].map((text) => h("td", "total", text)),
    );
  const heading = (/** @type {string} */ text) => h("th", { scope: "col" }, text);
  const keys = [`Under ${duration(valid_day_s / 2)}`, `Under ${duration(valid_day_s)}`, "Valid day"];
  return [
    h(
      "div",
      { class: "study", tabindex: 0, role: "region", "aria-label": "Wear time" },
      h(
        "table",
        { "aria-label": "Hours worn" },
        h("thead", "", h("tr", "", heading("Who"), head, heading("Hours"), heading("Valid days"))),
        h("tbody", "", lines),
        h("tfoot", "", foot("Hours", hours, hours(all), ""), foot("Valid days", valid, "", valid(all))),
      ),
    ),
    h(
      "div",
      "legend muted",
      simulated && pill("busy", "Simulated"),
      keys.map((text, i) => h("span", `key level-${i + 1}`, text)),
    ),
  ];
}
