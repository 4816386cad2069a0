// Live HRV charts, from the beats and `hrv` events of the last minutes.

import { plot, ticksFor } from "../../charts/plot.js";
import { amount, facts, panel } from "../../ui/blocks.js";
import { h, swap, whileVisible } from "../../ui/dom.js";
import { IRREGULAR_NOTE } from "../../ui/rhythm.js";
import { duration } from "../../ui/words.js";
import { isLive } from "./readout.js";

const BEATS_S = 120;
const FRESH_S = 90;

/** @param {import("../../gateway/store.js").Store} store @param {string} id @param {AbortSignal} signal */
export function variabilityPanel(store, id, signal) {
  const body = h("div", "stack");
  const draw = () => {
    const device = store.devices.get(id);
    if (!device || !store.seesVitals(device)) {
      return swap(body, h("p", "muted", "On a shared sensor, this shows only during your own session."));
    }
    const { beats, hrv, respiration } = store.series(id);
    const now = store.api.now();
    const recent = beats.filter((beat) => beat.t > now - BEATS_S);
    const isOn = isLive(store, device) && device.wear?.worn !== false;
    const judged = hrv.findLast((event) => isOn && event.t > now - FRESH_S);
    const latest = judged?.rhythm === "regular" ? judged : undefined;
    const breaths = isOn && respiration && respiration.t > now - FRESH_S ? respiration.breaths_per_min : null;
    const ratio = latest?.lf_ms2 && latest.hf_ms2 ? latest.lf_ms2 / latest.hf_ms2 : null;
    /** @type {[string, Child][]} */
    const figures = [
      ["RMSSD", amount(latest?.rmssd_ms, "ms")],
      ["SDNN", amount(latest?.sdnn_ms, "ms")],
      ["pNN50", amount(latest?.pnn50, "%")],
      ["LF/HF", amount(ratio, "", 1)],
      ["Breathing", amount(breaths, "/min")],
    ];
    const noBeats = "Waiting for beats.";
    swap(
      body,
      facts(figures, "figures"),
      h("p", "muted", leftOut(judged, recent), latest && ` Measured ${duration(now - latest.t)} ago.`),
      h(
        "div",
        "charts",
        chart("Beat intervals, ms", tachogram(recent, now), noBeats),
        chart("Each interval against the last, ms", poincare(recent), noBeats),
        chart(
          "Variability, ms",
          trend(hrv, now),
          "The first figures come after 30 s of clean, regular beats.",
        ),
      ),
    );
  };
  draw();
  store.recall(id).then(draw);
  whileVisible(body, signal, (visible) => store.follow([`beats ${id}`, `device ${id}`], visible, draw));
  return panel("Heart rate variability", body);
}

/** What the figures leave out, or why there are none. @param {Hrv | undefined} judged @param {Beat[]} beats */
function leftOut(judged, beats) {
  if (judged?.rhythm === "irregular") return `The rhythm is irregular. ${IRREGULAR_NOTE}`;
  if (judged?.rhythm === "unsure") return "There are no figures while the rhythm is unclear.";
  const [early, unsure] = ["ectopic", "unsure"].map(
    (kind) => beats.filter((beat) => beat.kind === kind).length,
  );
  const counts = `Of the last ${beats.length} beats, ${early} came early or looked unusual, and ${unsure} were unclear.`;
  if (judged)
    return `The rhythm is regular, and ${Math.round(100 * judged.excluded)}% of the intervals are left out.`;
  return beats.length > 0 && counts;
}

/** @param {string} title @param {Child} content @param {string} otherwise */
function chart(title, content, otherwise) {
  return h("figure", "", h("figcaption", "muted", title), content || h("p", "plot blank muted", otherwise));
}

/** @param {Beat[]} beats @param {number} now */
function tachogram(beats, now) {
  const intervals = beats.flatMap((beat) => beat.rr_ms ?? []);
  if (intervals.length < 2) return null;
  const [shortest, longest] = [Math.min(...intervals), Math.max(...intervals)].map(Math.round);
  const spanS = now - beats[0].t < BEATS_S / 2 ? BEATS_S / 2 : BEATS_S;
  return plot({
    summary: `Beat intervals from ${shortest} to ${longest} ms`,
    xTicks: [-spanS, -spanS / 2, 0],
    xLabel: (seconds) => (seconds ? `−${-seconds} s` : "now"),
    yTicks: ticksFor(intervals, 100),
    series: [
      { points: beats.map(({ t, rr_ms }) => [Math.min(0, t - now), rr_ms ?? Number.NaN]), line: true },
    ],
  });
}

/** @param {Beat[]} beats */
function poincare(beats) {
  const points = beats.flatMap(({ rr_ms }, index) => {
    const before = beats[index - 1]?.rr_ms;
    return before && rr_ms ? [[before, rr_ms]] : [];
  });
  if (points.length < 2) return null;
  const ticks = ticksFor(points.flat(), 100);
  const summary = `Poincaré plot of ${points.length} pairs of intervals`;
  return plot({ summary, xTicks: ticks, yTicks: ticks, series: [{ points, dots: true }] });
}

/** @param {Hrv[]} events @param {number} now */
function trend(events, now) {
  const regular = events.filter((event) => event.rhythm === "regular");
  if (regular.length === 0) return null;
  const minutes = Math.max(4, 2 * Math.ceil((now - events[0].t) / 120));
  /** @param {string} name @param {"rmssd_ms" | "sdnn_ms"} field */
  const line = (name, field) => {
    const points = events.map((event) => [
      Math.min(0, (event.t - now) / 60),
      regular.includes(event) ? event[field] : Number.NaN,
    ]);
    return { name, points, line: true, dots: events.length < 40 };
  };
  return plot({
    summary: `RMSSD and SDNN over the last ${minutes} minutes`,
    xTicks: [-minutes, -minutes / 2, 0],
    xLabel: (minute) => (minute ? `−${-minute} min` : "now"),
    yTicks: ticksFor([0, ...regular.flatMap((event) => [event.rmssd_ms, event.sdnn_ms])], 20),
    series: [line("RMSSD", "rmssd_ms"), line("SDNN", "sdnn_ms")],
  });
}
