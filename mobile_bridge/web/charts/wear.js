// When a device was worn, from the gateway's timeline. Time without samples is neither worn nor not worn.

import { query } from "../gateway/api.js";
import { every } from "../gateway/waiting.js";
import { h, svg, swap, whileVisible } from "../ui/dom.js";
import { duration, wornText, wornTone } from "../ui/words.js";

const STRIP_S = 3600;
const REFRESH_MS = 20_000;

/**
 * A bar for each row, to fill an `svg`. Worn stands on the floor and not worn hangs from the top in two
 * shades, so that color is not the only difference.
 * @param {TimelineRow[]} rows @param {number} since @param {number} until @param {number} stepS
 */
export function wearBars(rows, since, until, stepS) {
  /** @param {number} t */
  const x = (t) => ((1000 * (t - since)) / (until - since)).toFixed(2);
  /** @param {string} kind @param {(row: TimelineRow) => number} seconds @param {number} edge Of the picture. */
  const bars = (kind, seconds, edge) => {
    const steps = rows.map((row) => {
      const reach = Math.abs(edge - Math.min(1, seconds(row) / stepS)).toFixed(3);
      return seconds(row) > 0 ? `M${x(row.t)} ${edge}V${reach}H${x(row.t + stepS)}V${edge}z` : "";
    });
    return svg("path", { class: kind, d: steps.join("") });
  };
  const floor = svg("rect", { width: 1000, height: 1 });
  return svg(
    "svg",
    { viewBox: "0 0 1000 1", preserveAspectRatio: "none", "aria-hidden": "true" },
    floor,
    bars("good", (row) => row.worn_s, 1),
    bars("warn pale", (row) => row.not_worn_s, 0),
    bars("warn", (row) => row.not_worn_s / 2, 0),
  );
}

/** @param {TimelineRow[]} rows */
export function wearTotals(rows) {
  return [true, false].map((worn) => {
    const seconds = rows.reduce((sum, row) => sum + (worn ? row.worn_s : row.not_worn_s), 0);
    const total = seconds < 86_400 ? duration(seconds) : `${Math.floor(seconds / 3600).toLocaleString()} h`;
    return h("span", `key ${wornTone(worn)}`, `${wornText(worn)} ${total}`);
  });
}

/** The last hour, for a card. @param {import("../gateway/store.js").Store} store @param {string} id @param {AbortSignal} signal */
export function wearStrip(store, id, signal) {
  const element = h("div", "timeline");
  /** @param {TimelineRow[]} rows @param {number} until */
  const draw = (rows, until) =>
    swap(
      element,
      svg(
        "svg",
        { class: "wear-bars", role: "img", "aria-label": "Wear over the last hour" },
        wearBars(rows, until - STRIP_S, until, 60),
      ),
      h("div", "timeline-foot muted", h("span", "", "Last hour"), rows.length > 0 && wearTotals(rows)),
    );
  const load = async () => {
    const until = 60 * Math.ceil(store.api.now() / 60);
    const url = `/v1/timeline?${query({ device: id, since: until - STRIP_S, until, step: 60 })}`;
    const answer = await store.api.get(url).catch(() => null);
    if (answer) draw(answer.rows, until);
  };
  draw([], 0);
  whileVisible(element, signal, (visible) => {
    load();
    every(REFRESH_MS, visible, load);
  });
  return element;
}
