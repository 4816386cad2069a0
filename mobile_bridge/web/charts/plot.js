// Small line and scatter charts.

import { h, svg } from "../ui/dom.js";

const WIDTH = 340;
const HEIGHT = 190;
const MARGIN = { left: 38, right: 14, top: 10, bottom: 24 };

/** Round values that enclose the data. @param {number[]} values @param {number} leastSpan */
export function ticksFor(values, leastSpan, mostSteps = 4) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const spare = Math.max(0, leastSpan - (most - least)) / 2;
  const [low, high] = [Math.max(0, least - spare), most + spare];
  const rough = (high - low) / mostSteps;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/**
 * @param {object} chart
 * @param {string} chart.summary What it shows, for someone who cannot see it.
 * @param {number[]} chart.xTicks @param {number[]} chart.yTicks
 * @param {(x: number) => string} [chart.xLabel]
 * @param {{name?: string, points: number[][], line?: boolean, dots?: boolean}[]} chart.series NaN breaks a line.
 */
export function plot({ summary, xTicks, yTicks, xLabel = String, series }) {
  const x = scale(xTicks, MARGIN.left, WIDTH - MARGIN.right);
  const y = scale(yTicks, HEIGHT - MARGIN.bottom, MARGIN.top);
  const axes = [
    yTicks.map((tick) => [
      svg("line", { x1: MARGIN.left, x2: WIDTH - MARGIN.right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: MARGIN.left - 6, y: y(tick), dy: 3.5, "text-anchor": "end" }, String(tick)),
    ]),
    xTicks.map((tick) => svg("text", { x: x(tick), y: HEIGHT - 6, "text-anchor": "middle" }, xLabel(tick))),
  ];
  const marks = series.map(({ points, line, dots }, number) => {
    const steps = points.map(([across, up], index) => {
      const joined = index > 0 && !Number.isNaN(points[index - 1][1]);
      return Number.isNaN(up) ? "" : `${joined ? "L" : "M"}${x(across)} ${y(up)}`;
    });
    const spots = steps.map((step) => step && `M${step.slice(1)}h0`);
    return svg(
      "g",
      `series-${number}`,
      line && svg("path", { d: steps.join("") }),
      dots && svg("path", { d: spots.join(""), class: line ? "dots" : "dots faint" }),
    );
  });
  const attributes = { class: "plot", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": summary };
  const keys = series.map(({ name }, number) => name && h("span", `key series-${number}`, name));
  return [svg("svg", attributes, axes, marks), keys.some(Boolean) && h("div", "legend muted", keys)];
}

/** @param {number[]} ticks @param {number} from @param {number} to */
function scale(ticks, from, to) {
  const [low, high] = [ticks[0], ticks[ticks.length - 1]];
  return (/** @type {number} */ value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
}
