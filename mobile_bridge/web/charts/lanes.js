// Heart rate, HRV and wear in three lanes over one clock axis. Time without samples stays empty.

import { clockTicks } from "../ui/dates.js";
import { h, svg, swap } from "../ui/dom.js";
import { WHY_NO_HRV } from "../ui/rhythm.js";
import { clock, day, duration } from "../ui/words.js";
import { ticksFor } from "./plot.js";
import { wearBars } from "./wear.js";

/** @typedef {{since: number, until: number, stepS: number, rows: TimelineRow[]}} Shown */

const LEFT = 34;
const HEIGHT = 352;
const RATE = { top: 24, bottom: 154 };
const HRV = { top: 192, bottom: 272 };
const WEAR = { top: 304, bottom: 328 };
const LEAST_DRAG_PX = 8;
const HELP = "Point at the chart for values. Drag across it to zoom in.";

/**
 * @param {(since: number, until: number) => void} zoom Told of a span that the user has dragged across.
 * @returns {{element: HTMLElement, show: (shown: Shown) => void, redraw: () => void}}
 */
export function lanes(zoom) {
  const picture = svg("g", { "aria-hidden": "true" });
  const cursor = svg("g", "cursor");
  const label = "Heart rate, HRV and wear over time. The arrow keys read out values.";
  const chart = svg(
    "svg",
    { height: HEIGHT, role: "img", tabindex: 0, "aria-label": label },
    picture,
    cursor,
  );
  const values = h("p", { class: "values", "aria-live": "polite" }, h("span", "muted", HELP));
  /** @type {Shown} */
  let shown = { since: 0, until: 1, stepS: 60, rows: [] };
  /** @type {number | null} */ let dragFrom = null;
  /** @type {number | null} */ let pointed = null;

  const width = () => Math.max(chart.clientWidth - LEFT, 1);
  const clamp = (/** @type {number} */ share) => Math.min(1, Math.max(0, share));
  /** @param {number} t */
  const x = (t) => LEFT + width() * clamp((t - shown.since) / (shown.until - shown.since));
  /** @param {PointerEvent} event */
  const timeAt = (event) =>
    shown.since +
    (shown.until - shown.since) *
      clamp((event.clientX - chart.getBoundingClientRect().left - LEFT) / width());

  /** @param {number | null} t */
  const point = (t) => {
    pointed = t;
    const row = t === null ? undefined : shown.rows.find((each) => each.t <= t && t < each.t + shown.stepS);
    const [from, to] = t === null ? [] : [x(dragFrom ?? t), x(t)].sort((a, b) => a - b);
    const mark = { x: from, width: Math.max(1, to - from), y: RATE.top, height: WEAR.bottom - RATE.top };
    swap(cursor, t !== null && svg("rect", { ...mark, class: dragFrom === null ? null : "dragged" }));
    swap(values, row ? readout(row, shown.stepS) : h("span", "muted", HELP));
  };
  const leave = () => {
    dragFrom = null;
    point(null);
  };
  chart.addEventListener("pointerdown", (event) => {
    chart.setPointerCapture(event.pointerId);
    dragFrom = timeAt(event);
    point(dragFrom);
  });
  chart.addEventListener("pointermove", (event) => point(timeAt(event)));
  chart.addEventListener("pointerup", (event) => {
    const [from, to] = [dragFrom, timeAt(event)];
    dragFrom = null;
    const dragged = from !== null && Math.abs(x(to) - x(from)) >= LEAST_DRAG_PX;
    point(dragged ? null : to);
    if (dragged) zoom(Math.min(from, to), Math.max(from, to));
  });
  chart.addEventListener("pointercancel", leave);
  chart.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && leave());
  chart.addEventListener("keydown", (event) => {
    const steps = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!steps) return;
    event.preventDefault();
    const t = (pointed ?? shown.until) + steps * shown.stepS * (event.shiftKey ? 10 : 1);
    point(Math.min(shown.until - 1, Math.max(shown.since, t)));
  });

  const redraw = () => {
    const { since, until, stepS, rows } = shown;
    const right = LEFT + width();
    const times = clockTicks(since, until, Math.max(3, width() / 85)).map(([t, text]) => [
      svg("line", { x1: x(t), x2: x(t), y1: RATE.top, y2: WEAR.bottom + 4, class: "faint" }),
      x(t) < right - 22 && svg("text", { x: x(t), y: HEIGHT - 6, "text-anchor": "middle" }, text),
    ]);
    const box = { x: LEFT, y: WEAR.top, width: width(), height: WEAR.bottom - WEAR.top };
    swap(
      picture,
      times,
      lane(shown, x, RATE, "Heart rate, bpm", "rate", (row) => [row.bpm, row.bpm_min, row.bpm_max]),
      irregularTime(shown, x),
      lane(shown, x, HRV, "HRV (RMSSD), ms", "hrv", (row) => [row.rmssd_ms]),
      svg("text", { x: 0, y: WEAR.top - 9, class: "title" }, "Wear"),
      svg("svg", { ...box, class: "wear-bars" }, wearBars(rows, since, until, stepS)),
    );
    point(pointed);
  };
  /** @param {Shown} next */
  const show = (next) => {
    shown = next;
    redraw();
  };
  return { element: h("div", "lanes", values, chart), show, redraw };
}

/**
 * A line that breaks where a value is unknown, over a band from the lowest to the highest.
 * @param {Shown} shown @param {(t: number) => number} x @param {{top: number, bottom: number}} place
 * @param {string} title @param {string} kind @param {(row: TimelineRow) => (number | null)[]} pick
 */
function lane({ since, until, stepS, rows }, x, { top, bottom }, title, kind, pick) {
  const known = rows.flatMap((row) => pick(row).filter((value) => value !== null));
  const heading = svg("text", { x: 0, y: top - 12, class: "title" }, title);
  if (known.length === 0) {
    const middle = { x: x((since + until) / 2), y: (top + bottom) / 2, "text-anchor": "middle" };
    return [heading, svg("text", middle, "Not known in this time")];
  }
  const ticks = ticksFor(known, 20, (bottom - top) / 20);
  const [low, high] = [ticks[0], ticks[ticks.length - 1]];
  /** @param {number} value */
  const y = (value) => (bottom - ((value - low) / (high - low)) * (bottom - top)).toFixed(1);
  let [line, band, before] = ["", "", Number.NaN];
  for (const row of rows) {
    const [mean, lowest, highest] = pick(row);
    if (mean === null) continue;
    const [from, middle, to] = [0, 0.5, 1].map((share) => x(row.t + share * stepS).toFixed(1));
    line += row.t - before < 1.5 * stepS ? `L${middle} ${y(mean)}` : `M${middle} ${y(mean)}h0`;
    if (lowest && highest) band += `M${from} ${y(lowest)}V${y(highest)}H${to}V${y(lowest)}z`;
    before = row.t;
  }
  const rules = ticks.map((tick) => [
    svg("line", { x1: LEFT, x2: x(until), y1: y(tick), y2: y(tick) }),
    svg("text", { x: LEFT - 6, y: y(tick), dy: 3.5, "text-anchor": "end" }, String(tick)),
  ]);
  const marks = [svg("path", { d: band, class: "band" }), svg("path", { d: line, class: "mean" })];
  return [heading, rules, svg("g", `lane-${kind}`, marks)];
}

/** Shades the HRV lane from its floor up, by the share of each step that was irregular.
 * @param {Shown} shown @param {(t: number) => number} x */
function irregularTime({ stepS, rows }, x) {
  const bars = rows
    .filter((row) => row.irregular_s > 0)
    .map(({ t, irregular_s }) => {
      const top = HRV.bottom - Math.max(2, ((HRV.bottom - HRV.top) * irregular_s) / stepS);
      return `M${x(t).toFixed(1)} ${HRV.bottom}V${top.toFixed(1)}H${x(t + stepS).toFixed(1)}V${HRV.bottom}z`;
    });
  return svg("path", { d: bars.join(""), class: "irregular" });
}

/** @param {TimelineRow} row @param {number} stepS */
function readout(row, stepS) {
  const { t, bpm, bpm_min, bpm_max, rmssd_ms, breaths_per_min, worn_s, not_worn_s } = row;
  const spread = bpm_min && bpm_max && ` (${bpm_min.toFixed(0)} to ${bpm_max.toFixed(0)})`;
  const parts = [
    bpm && `${bpm.toFixed(0)} bpm${spread || ""}`,
    rmssd_ms !== null && `RMSSD ${rmssd_ms.toFixed(0)} ms`,
    row.hrv_missing && `no HRV: ${WHY_NO_HRV[row.hrv_missing]}`,
    row.irregular_s > 0 && `irregular ${duration(row.irregular_s)}`,
    breaths_per_min && `${breaths_per_min.toFixed(0)} breaths/min`,
    worn_s > 0 && `worn ${duration(worn_s)}`,
    not_worn_s > 0 && `not worn ${duration(not_worn_s)}`,
  ].filter(Boolean);
  const when = `${day(t)}, ${clock(t)}${stepS > 60 ? `, for ${duration(stepS)}` : ""}`;
  return [h("strong", "", when), ` · ${parts.join(" · ") || "no samples"}`];
}
