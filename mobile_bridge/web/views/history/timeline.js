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
const UPLOADING = "An upload for this time is still being processed, so these figures are not final.";

/** @type {Record<string, (now: number) => number[]>} */
const SPANS = {
  Hour: (now) => [now - 3600, now],
  // The latest night that has had two hours, from 20:00 to 10:00.
  Night: (now) => nightAfter(now - 22 * 3600),
  Day: (now) => [now - DAY_S, now],
  Week: (now) => [dayAt(now, -6), dayAt(now, 1)],
  Month: (now) => [dayAt(now, -29), dayAt(now, 1)],
  Year: (now) => [dayAt(now, -364), dayAt(now, 1)],
};

/** @param {Store} store @param {Whose} whose @param {AbortSignal} signal @param {string} [date] A day to open on. */
export function timelinePanel(store, whose, signal, date) {
  const opening = startOf(date ?? "");
  /** @type {string | number[]} A span that follows the clock, by its name, or a fixed one. */
  let span = opening > 0 ? [opening, dayAt(opening, 1)] : "device" in whose ? "Hour" : "Week";
  let asked = 0;
  let isFinal = true;
  const choices = h("div", { class: "segments", role: "group", "aria-label": "Time span" });
  const caption = h("p", "muted grow");
  const figures = h("div", "stack");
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
   * @param {string} label @param {import("../../ui/icons.js").IconName} sign @param {number} start @param {number} end */
  const mover = (label, sign, start, end) => {
    const move = () => {
      const [since, until] = bounds();
      const next = start === end && slid(since, until, start);
      if (next) return next[0] < store.api.now() && choose(next);
      zoom(since + start * (until - since), until + end * (until - since));
    };
    return button(icon(sign), move, { class: "quiet square", "aria-label": label, title: label });
  };
  const chart = lanes(zoom);
  const picture = h("div", "", chart.element, totals);

  const load = async () => {
    const turn = ++asked;
    const [since, until] = bounds();
    const stepS = STEPS_S.find((each) => (until - since) / each <= MOST_ROWS) ?? DAY_S;
    swap(
      choices,
      Object.keys(SPANS).map((name) =>
        button(name, () => choose(name), { "aria-pressed": String(name === span), "data-key": name }),
      ),
    );
    try {
      /** @type {[{rows: TimelineRow[], simulated: boolean}, Overview]} */
      const [{ rows, simulated }, overview] = await Promise.all([
        store.api.get(stepsUrl(whose, since, until, stepS)),
        store.api.get(`/v1/overview?${query({ ...whose, since, until })}`),
      ]);
      if (turn !== asked) return;
      isFinal = !overview.awaits_upload;
      picture.hidden = false;
      chart.show({ since, until, stepS, rows });
      swap(caption, period(since, until), " ", simulated && pill("busy", "Simulated"));
      swap(figures, !isFinal && note("idle", UPLOADING), summary(overview));
      swap(
        totals,
        wearTotals([overview.total]),
        h("span", "key unknown", "No samples"),
        irregularKey(overview.total),
      );
    } catch (error) {
      if (turn !== asked) return;
      isFinal = false;
      swap(caption, period(since, until));
      picture.hidden = true;
      swap(figures, note("bad", `The timeline cannot be loaded. ${messageOf(error)}`));
    }
  };
  const save = () => {
    const [since, until] = bounds().map(Math.round);
    const name = `pulsegate-${Object.values(whose)[0]}-${dateOf(since)}.csv`;
    return download(
      store.api,
      `/v1/timeline.csv?${query({ ...whose, since, until, by: Object.keys(whose)[0] })}`,
      name,
    );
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
    picture,
  );
  const observer = new ResizeObserver(() => asked > 0 && chart.redraw());
  observer.observe(element);
  onAbort(signal, () => observer.disconnect());
  whileVisible(element, signal, (visible) => {
    load();
    every(REFRESH_MS, visible, () => (!isFinal || bounds()[1] - bounds()[0] <= 8 * DAY_S) && load());
  });
  return [element, daysPanel(store, whose, signal)];
}

/** The night that begins `days` after the day of `t`. @param {number} t */
function nightAfter(t, days = 0) {
  return [dayAt(t, days, 20), dayAt(t, days + 1, 10)];
}

/** The next or the last night, or as many whole days. Null for any other span.
 * @param {number} since @param {number} until @param {number} direction */
function slid(since, until, direction) {
  if (nightAfter(since).join() === [since, until].join()) return nightAfter(since, direction);
  if (since !== dayAt(since) || until !== dayAt(until)) return null;
  return [since, until].map((t) => Math.max(0, dayAt(t, direction * Math.round((until - since) / DAY_S))));
}

/** Steps are counted from midnight. Days have their own route, since not all have 24 hours.
 * @param {Whose} whose @param {number} since @param {number} until @param {number} stepS */
function stepsUrl(whose, since, until, stepS) {
  if (stepS === DAY_S) return `/v1/days?${query({ ...whose, since, until, tz: ZONE })}`;
  const first = Math.max(0, since - ((since - dayAt(since)) % stepS));
  const end = first + stepS * Math.ceil((until - first) / stepS);
  return `/v1/timeline?${query({ ...whose, since: Math.round(first), until: Math.round(end), step: stepS })}`;
}

/** @param {number} since @param {number} until */
function period(since, until) {
  const [first, last] = [day(since), day(until - 1)];
  const days = first === last ? first : `${first} to ${last}`;
  const hours = `${first}, ${clock(since)} to ${first === last ? "" : `${day(until)}, `}${clock(until)}`;
  return `${since === dayAt(since) && until === dayAt(until) ? days : hours} (${ZONE})`;
}

/** @param {TimelineRow} total */
function irregularKey({ irregular_s }) {
  return (
    irregular_s > 0 && [
      h("span", "key irregular", `Irregular rhythm ${duration(irregular_s)}`),
      h("span", "", IRREGULAR_NOTE),
    ]
  );
}

/** @param {Overview} overview */
function summary({ total, median_rmssd_ms }) {
  /** @type {[string, Child][]} */
  const pairs = [
    ["Mean rate", amount(total.bpm, "bpm")],
    ["Lowest", amount(total.bpm_min, "bpm")],
    ["Highest", amount(total.bpm_max, "bpm")],
    ["Median RMSSD", amount(median_rmssd_ms, "ms")],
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
