// A live trace with beat marks. It asks for samples only while it is on screen.

import { every } from "../gateway/waiting.js";
import { h, swap, whileVisible } from "../ui/dom.js";
import { button } from "../ui/forms.js";
import { icon } from "../ui/icons.js";
import { DRAWN, useFeed } from "./feed.js";
import { Painter } from "./painter.js";

/** @typedef {import("../gateway/store.js").Store} Store */
/** @typedef {[import("../ui/icons.js").IconName, string]} Excuse */

/** @param {Store} store @param {string} id @param {AbortSignal} signal */
export function trace(store, id, signal, kind = "") {
  const canvas = h("canvas", { role: "img", "aria-label": "Live trace, with a mark on each beat" });
  const caption = h("span", "trace-caption");
  const cover = h("div", "trace-cover");
  const painter = new Painter(canvas);
  const toggle = () => {
    painter.paused = !painter.paused;
    pause.setAttribute("aria-pressed", String(painter.paused));
    swap(pause, icon(painter.paused ? "play" : "pause"));
  };
  const labels = { "aria-label": "Pause the trace", "aria-pressed": "false" };
  const pause = button(icon("pause"), toggle, { class: "quiet square trace-pause", ...labels });
  const element = h("div", `trace ${kind}`, canvas, caption, pause, cover);
  /** @type {import("./feed.js").Feed | null} */
  let feed = null;

  const explain = () => {
    const device = store.devices.get(id);
    const fresh = feed?.block ?? null;
    const why = device ? excuse(store, device, fresh) : null;
    element.classList.toggle("covered", why !== null);
    element.classList.toggle("unused", why?.[0] === "plug" || why?.[0] === "lock");
    element.classList.toggle("doubtful", device?.quality?.state !== "good");
    swap(cover, why && [icon(why[0]), why[1]]);
    swap(caption, fresh && `${DRAWN[fresh.signal]} · ${Math.round(device?.status.rate ?? fresh.rate)} Hz`);
    painter.covered = why !== null;
  };

  store.follow([`device ${id}`], signal, explain);
  whileVisible(element, signal, (visible) => {
    if (!store.isAdmin && !store.isPhone) return;
    feed = useFeed(store, id, visible);
    store.follow([`samples ${id}`], visible, explain);
    every(1000, visible, explain);
    painter.run(feed, visible);
  });
  return element;
}

/** Why there is nothing to draw. @param {Store} store @param {Device} device @param {Samples | null} block @returns {Excuse | null} */
function excuse(store, device, block) {
  if (store.trouble !== null) return ["plug", "No link to the gateway"];
  if (device.status.state === "offline") return ["plug", "No signal"];
  if (device.status.state === "connecting") return ["clock", "Connecting…"];
  if (!device.signals.some((signal) => signal in DRAWN)) return ["heart", "It sends beats, and no waveform"];
  if (!store.isAdmin && !store.isPhone) return ["lock", "This token may not see waveforms"];
  if (store.lacksSessionFor(device) && !block)
    return ["lock", "The trace shows only during your own session"];
  if (!block) return ["clock", "Waiting for samples…"];
  if (block.lead_off) return ["alert", "A lead is off"];
  return block.fault ? ["alert", "No usable signal"] : null;
}
