// A device's present state in words and numbers. Nothing is shown that has outlived its evidence.

import { named, note, pill } from "../../ui/blocks.js";
import { h, swap } from "../../ui/dom.js";
import { icon } from "../../ui/icons.js";
import { DRIVERS, duration, spelled, wornText, wornTone } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

const LOW_BATTERY = 15;

/** @param {Store} store @param {Device} device */
export function isLive(store, device) {
  return store.trouble === null && !store.isDoubtful && device.status.state === "streaming";
}

/** An element that is drawn again whenever the device changes.
 * @template {HTMLElement} E
 * @param {E} element @param {Store} store @param {string} id @param {AbortSignal} signal
 * @param {(device: Device) => Child} draw
 */
export function following(element, store, id, signal, draw) {
  store.follow([`device ${id}`], signal, () => {
    const device = store.devices.get(id);
    if (device) swap(element, draw(device));
  });
  return element;
}

/** @param {Device} device */
export function deviceIcon({ driver, signals }) {
  if (driver === "phone") return icon("bridge");
  return icon(
    signals.includes("ecg")
      ? "pulse"
      : signals.includes("ppg")
        ? "watch"
        : driver === "camera"
          ? "camera"
          : "heart",
  );
}

/** @param {Store} store @param {Device} device */
export function describe(store, device) {
  return [
    DRIVERS[device.driver] ?? device.driver,
    device.user && [" · ", named(store.userName(device.user))],
  ];
}

/** @param {Store} store @param {Device} device */
export function statusPills(store, device) {
  if (store.trouble !== null) return pill("idle", "Unknown");
  if (store.isDoubtful) return pill("warn", `No news for ${duration(store.api.now() - store.heardT)}`);
  const { state, battery } = device.status;
  const low = battery !== null && battery <= LOW_BATTERY;
  return [
    battery !== null &&
      h(
        "span",
        `battery ${low ? "bad" : ""}`,
        icon("battery"),
        h("span", "unseen", "Battery "),
        `${battery}%`,
      ),
    pill(state === "streaming" ? "good" : state === "connecting" ? "busy" : "idle", spelled(state)),
  ];
}

/** @param {Store} store @param {Device} device */
export function qualityPill(store, device) {
  const state = isLive(store, device) ? device.quality?.state : undefined;
  if (!state) return null;
  if (state === "good") return pill("good", "Good signal");
  if (state === "lead_off" && device.signals.join() === "rgb") return pill("warn", "Not in view");
  return pill(state === "settling" ? "busy" : "warn", spelled(state));
}

/** What the wearer or the admin should do. @param {Store} store @param {Device} device */
export function advice(store, device) {
  if (store.trouble !== null) return null;
  const { state, reason } = device.status;
  if (state === "offline" && store.isOwnPhone(device)) {
    return note("idle", `${reason} `, h("a", { href: "#/bridge" }, "Connect a sensor"));
  }
  const hint = isLive(store, device) && device.quality?.hint;
  return [
    reason && note(state === "streaming" ? "warn" : "idle", reason),
    hint && note(device.quality?.state === "settling" ? "idle" : "warn", hint),
  ];
}

/** The heart rate, the verdicts, and advice. @param {Store} store @param {string} id @param {AbortSignal} signal */
export function readout(store, id, signal) {
  const rate = following(h("p", "rate"), store, id, signal, (device) => {
    const bpm = isLive(store, device) && store.seesVitals(device) && device.heart_rate?.bpm;
    const number = bpm ? h("b", "", bpm.toFixed(0)) : h("b", { class: "none", "aria-hidden": "true" }, "--");
    return [icon("heart"), h("span", "unseen", bpm ? "Heart rate " : "No heart rate in "), number, " bpm"];
  });
  const verdicts = following(h("div", "pills"), store, id, signal, (device) => {
    const worn = isLive(store, device) ? device.wear?.worn : null;
    const session = isLive(store, device) && store.sessionOn(id);
    return [
      session &&
        pill("good", icon("shield"), h("span", "", named(store.userName(session.user)), " is logged in")),
      pill(wornTone(worn), wornText(worn)),
      qualityPill(store, device),
    ];
  });
  const hints = following(h("div", "stack"), store, id, signal, (device) => advice(store, device));
  return [h("div", "readout", rate, verdicts), hints];
}
