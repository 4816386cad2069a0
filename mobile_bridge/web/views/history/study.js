// Wear time for everyone and every day, and one person's past.

import { query } from "../../gateway/api.js";
import { every } from "../../gateway/waiting.js";
import { empty, messageOf, named, pageHead, pill, waiting } from "../../ui/blocks.js";
import { dateOf, dayAt, shortDate, startOf, ZONE } from "../../ui/dates.js";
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
const WEEKDAY = new Intl.DateTimeFormat(undefined, { weekday: "short" });

/** @param {import("../../shell.js").Context} context @param {string[]} place */
export function studyView({ store, signal }, [kind, id, date]) {
  if (id) {
    const name = kind === "user" ? store.userName(id) : store.deviceName(id);
    return [
      h("a", { href: "#/study", class: "back" }, icon("back"), "Study"),
      pageHead(named(name), kind === "user" ? "On every device that they have had" : "Whoever had it"),
      timelinePanel(store, kind === "user" ? { user: id } : { device: id }, signal, date),
    ];
  }
  const now = store.api.now();
  const from = h("input", { type: "date", required: true, value: dateOf(dayAt(now, 1 - FIRST_DAYS)) });
  const to = h("input", { type: "date", required: true, value: dateOf(now) });
  const by = select([
    ["user", "People"],
    ["device", "Devices"],
  ]);
  const body = h("div", "card stack", waiting("Loading…"));
  const period = () => ({ since: startOf(from.value), until: dayAt(startOf(to.value), 1) });
  /** @returns {Promise<Study>} */
  const ask = () => store.api.get(`/v1/study?${query({ ...period(), tz: ZONE, by: by.value })}`);
  let asked = 0;

  const load = async () => {
    if (!from.value || !to.value) return;
    const turn = ++asked;
    const content = await ask().then(
      (study) => grid(store, study),
      (error) => empty("plug", "The study cannot be loaded", messageOf(error)),
    );
    if (turn !== asked) return;
    const scrolled = body.querySelector(".study")?.scrollLeft;
    swap(body, content);
    body.querySelector(".study")?.scrollTo(scrolled ?? 1e6, 0);
  };
  const saveDays = async () => {
    const { dates, rows, valid_day_s } = await ask();
    const lines = rows.flatMap(({ user, device, worn_s }) =>
      dates.map((each, i) => [user, device, each, worn_s[i], worn_s[i] >= valid_day_s]),
    );
    downloadCsv(`pulsegate-days-${from.value}.csv`, [
      ["user", "device", "date", "worn_s", "valid"],
      ...lines,
    ]);
  };
  const saveMinutes = () =>
    download(store.api, `/v1/timeline.csv?${query(period())}`, `pulsegate-minutes-${from.value}.csv`);

  for (const control of [from, to, by]) control.addEventListener("change", load);
  every(REFRESH_MS, signal, () => document.hidden || load());
  load();
  return [
    pageHead(
      "Study",
      "Hours worn on each day",
      button([icon("download"), "Days as CSV"], saveDays),
      button([icon("download"), "Minutes as CSV"], saveMinutes),
    ),
    h("div", "filters", field("From", from), field("To", to), field("Rows", by)),
    body,
  ];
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
    const date = new Date(t * 1000);
    const label = i === 0 || date.getDate() === 1 ? shortDate(t) : String(date.getDate());
    return h("th", { scope: "col", title: dates[i] }, h("small", "", WEEKDAY.format(date)), label);
  });
  const lines = rows.map(({ user, device, worn_s }) => {
    const name = user ? store.userName(user) : store.deviceName(device ?? "");
    const href = user ? `#/study/user/${user}` : `#/study/device/${device}`;
    const cells = worn_s.map((seconds, i) => {
      const level = seconds >= valid_day_s ? 3 : Math.ceil((2 * seconds) / valid_day_s);
      const title = `${name}, ${dates[i]}: ${duration(seconds)}`;
      // Rounded down, so that a day just short of valid never reads as if it were.
      const text = (Math.floor(seconds / 360) / 10).toFixed(1);
      const link = seconds > 0 && h("a", { href: `${href}/${dates[i]}`, title, tabindex: -1 }, text);
      return h("td", `level-${level}`, link || "–");
    });
    const who = h("th", { scope: "row" }, h("a", { href, "data-key": href }, named(name)));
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
