// The past of one device or person: the chart, the time that it shows, and the last days in figures.

import { lanes } from "../../charts/lanes.js";
import { wearTotals } from "../../charts/wear.js";
import { query } from "../../gateway/api.js";
import { every, onAbort } from "../../gateway/waiting.js";
import { amount, facts, messageOf, note, pill, table } from "../../ui/blocks.js";
import { dateOf, dayAt, startOf, ZONE } from "../../ui/dates.js";
import { h, swap, whileVisible } from "../../ui/dom.js";
import { download } from "../../ui/download.js";
import { button } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { IRREGULAR_NOTE, WHY_NO_HRV } from "../../ui/rhythm.js";
import { clock, day, duration } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {{device: string} | {user: string}} Whose */

const DAY_S = 86_400;
const STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, DAY_S];
const MOST_ROWS = 900;
const [SHORTEST_S, LONGEST_S] = [600, 800 * DAY_S];
const REFRESH_MS = 20_000;
const DAYS = 7;
const GOOD_QUALITY = 0.5;

/** @type {Record<string, (now: number) => number[]>} */
const SPANS = {
  Hour: (now) => [now - 3600, now],
  // The latest night that has had two hours, from 20:00 to 10:00.
  Night: (now) => [dayAt(now - 22 * 3600, 0, 20), dayAt(now - 22 * 3600, 1, 10)],
  Day: (now) => [now - DAY_S, now],
  Week: (now) => [dayAt(now, -6), dayAt(now, 1)],
  Month: (now) => [dayAt(now, -29), dayAt(now, 1)],
  Year: (now) => [dayAt(now, -364), dayAt(now, 1)],
};

/** @param {Store} store @param {Whose} whose @param {AbortSignal} signal @param {string} [date] A day to open on. */
export function timelinePanel(store, whose, signal, date) {
  /** @type {string | number[]} A span that follows the clock, by its name, or a fixed one. */
  let span = date ? [startOf(date), dayAt(startOf(date), 1)] : "device" in whose ? "Hour" : "Week";
  let asked = 0;
  const choices = h("div", { class: "segments", role: "group", "aria-label": "Time span" });
  const caption = h("p", "muted grow");
  const figures = h("div");
  const totals = h("div", "legend muted");
  const bounds = () => (typeof span === "string" ? SPANS[span](60 * Math.ceil(store.api.now() / 60)) : span);

  /** @param {string | number[]} next */
  const choose = (next) => {
    span = next;
    load();
  };
  /** @param {number} since @param {number} until */
  const zoom = (since, until) => {
    const lengthS = Math.min(LONGEST_S, Math.max(SHORTEST_S, until - since));
    const end = Math.min((since + until + lengthS) / 2, dayAt(store.api.now(), 1));
    choose([Math.max(0, end - lengthS), Math.max(lengthS, end)]);
  };
  /** A button that moves each end of the span by a share of its length.
   * @param {string} label @param {import("../../ui/icons.js").IconName} picture @param {number} start @param {number} end */
  const mover = (label, picture, start, end) => {
    const move = () => {
      const [since, until] = bounds();
      zoom(since + start * (until - since), until + end * (until - since));
    };
    return button(icon(picture), move, { class: "quiet square", "aria-label": label, title: label });
  };
  const chart = lanes(zoom);

  const load = async () => {
    const turn = ++asked;
    const [since, until] = bounds();
    const stepS = STEPS_S.find((each) => (until - since) / each <= MOST_ROWS) ?? DAY_S;
    const whole = { since: stepS * Math.floor(since / stepS), until: stepS * Math.ceil(until / stepS) };
    swap(
      choices,
      Object.keys(SPANS).map((name) =>
        button(name, () => choose(name), { "aria-pressed": String(name === span), "data-key": name }),
      ),
    );
    const answer = await store.api
      .get(`/v1/timeline?${query({ ...whose, ...whole, step: stepS })}`)
      .catch((error) => ({ rows: [], error }));
    if (turn !== asked) return;
    chart.show({ since, until, stepS, rows: answer.rows });
    swap(caption, `${period(since, until)} `, answer.simulated && pill("busy", "Simulated"));
    swap(figures, answer.error ? note("bad", messageOf(answer.error)) : summary(answer.rows));
    swap(totals, wearTotals(answer.rows), h("span", "key unknown", "No samples"), irregularKey(answer.rows));
  };
  const save = () => {
    const [since, until] = bounds().map(Math.round);
    const name = `pulsegate-${Object.values(whose)[0]}-${dateOf(since)}.csv`;
    return download(store.api, `/v1/timeline.csv?${query({ ...whose, since, until })}`, name);
  };

  const element = h(
    "section",
    { class: "card stack", "aria-label": "Timeline" },
    h(
      "div",
      "row wraps",
      h("h2", "grow", "Timeline"),
      choices,
      button([icon("download"), "CSV"], save, "small"),
    ),
    h(
      "div",
      "row movers",
      caption,
      mover("Earlier", "back", -1, -1),
      mover("Zoom out", "minus", -0.5, 0.5),
      mover("Zoom in", "plus", 0.25, -0.25),
      mover("Later", "forward", 1, 1),
    ),
    figures,
    h("div", "", chart.element, totals),
  );
  const observer = new ResizeObserver(() => asked > 0 && chart.redraw());
  observer.observe(element);
  onAbort(signal, () => observer.disconnect());
  whileVisible(element, signal, (visible) => {
    load();
    every(REFRESH_MS, visible, () => bounds()[1] - bounds()[0] <= 8 * DAY_S && load());
  });
  return [element, daysPanel(store, whose, signal)];
}

/** @param {number} since @param {number} until */
function period(since, until) {
  const [first, last] = [day(since), day(until - 1)];
  if (since === dayAt(since) && until === dayAt(until)) return first === last ? first : `${first} to ${last}`;
  return `${first}, ${clock(since)} to ${first === last ? "" : `${day(until)}, `}${clock(until)}`;
}

/** @param {TimelineRow[]} rows */
function irregularKey(rows) {
  const seconds = rows.reduce((sum, row) => sum + row.irregular_s, 0);
  return (
    seconds > 0 && [
      h("span", "key irregular", `Irregular rhythm ${duration(seconds)}`),
      h("span", "", IRREGULAR_NOTE),
    ]
  );
}

/** @param {TimelineRow[]} rows */
function summary(rows) {
  /** @param {"rmssd_ms" | "bpm_min" | "bpm_max"} field @param {TimelineRow[]} among */
  const sorted = (field, among) => among.flatMap((row) => row[field] ?? []).sort((a, b) => a - b);
  const good = rows.filter((row) => (row.quality ?? 0) >= GOOD_QUALITY);
  const rated = rows.filter((row) => row.bpm !== null);
  /** @param {(row: TimelineRow) => number} value */
  const sum = (value) => rated.reduce((total, row) => total + value(row) * (row.worn_s || 1), 0);
  const rmssd = sorted("rmssd_ms", rows);
  /** @type {[string, Child][]} */
  const pairs = [
    ["Mean rate", amount(rated.length ? sum((row) => row.bpm ?? 0) / sum(() => 1) : null, "bpm")],
    ["Lowest", amount(sorted("bpm_min", good)[0], "bpm")],
    ["Highest", amount(sorted("bpm_max", good).at(-1), "bpm")],
    ["Median RMSSD", amount(rmssd[Math.floor(rmssd.length / 2)], "ms")],
  ];
  return facts(pairs, "figures");
}

/** @param {DayRow} row */
function night({ night_rmssd_ms, night_irregular_s, night_missing }) {
  const irregular = night_irregular_s > 0 && `irregular rhythm for ${duration(night_irregular_s)}`;
  const remark = irregular || (night_missing && WHY_NO_HRV[night_missing]);
  return [amount(night_rmssd_ms, "ms"), remark && h("span", "muted", ` (${remark})`)];
}

/** @param {DayRow} row */
function againstUsual({ night_rmssd_ms: rmssd, usual_night_rmssd_ms: usual }) {
  if (rmssd === null || !usual) return amount(null, "");
  const percent = Math.round(100 * (rmssd / usual - 1));
  const change = `${percent < 0 ? "−" : percent > 0 ? "+" : ""}${Math.abs(percent)}%`;
  return [change, h("span", "muted", ` (usually ${usual.toFixed(0)} ms)`)];
}

/** @param {Store} store @param {Whose} whose @param {AbortSignal} signal */
function daysPanel(store, whose, signal) {
  const element = h("section", { class: "card flush days", "aria-label": "Days", hidden: true });
  const load = async () => {
    const url = `/v1/days?${query({ ...whose, since: dayAt(store.api.now(), 1 - DAYS), tz: ZONE })}`;
    /** @type {{rows: DayRow[]} | null} */
    const answer = await store.api.get(url).catch(() => null);
    if (!answer) return;
    const first = answer.rows.findIndex((row) => row.worn_s + row.not_worn_s > 0);
    element.hidden = first < 0;
    const rows = answer.rows
      .slice(first)
      .map((row) => [
        day(startOf(row.date)),
        [row.worn_s + row.not_worn_s > 0 ? duration(row.worn_s) : "No samples", " "],
        row.valid && pill("good", "Valid day"),
        amount(row.resting_bpm, "bpm"),
        night(row),
        againstUsual(row),
      ]);
    const headings = ["Day", "Worn", "Counts as", "Resting rate", "Night RMSSD", "Against 4 weeks"];
    swap(element, table("Days", headings, rows.reverse()));
  };
  load();
  every(3 * REFRESH_MS, signal, () => document.hidden || load());
  return element;
}
