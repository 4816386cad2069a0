// Blood pressure: the cuff calibration, the estimates, and how little they can be trusted.

import { path } from "../gateway/api.js";
import { every } from "../gateway/waiting.js";
import { empty, messageOf, named, note, pageHead, pill, waiting } from "../ui/blocks.js";
import { confirm, openDialog } from "../ui/dialog.js";
import { h, swap } from "../ui/dom.js";
import { button, field, form, input, select, submit, toast } from "../ui/forms.js";
import { day, spelled } from "../ui/words.js";
import { deviceIcon, isLive } from "./devices/readout.js";

/** @typedef {import("../gateway/store.js").Store} Store */

const LISTEN_S = 70;
const FRESH_S = 30;
const NO_CUFF = "There is no estimate without a cuff reading.";
/** @type {Record<string, string>} */
const REASONS = {
  no_calibration: NO_CUFF,
  calibration_expired: "The cuff reading has expired. Take a new one.",
  poor_signal: "The pulse is not clear enough. Sit still.",
  unlike_training_data: "This pulse is unlike any that the model has learned from.",
  implausible: "The model's result was not plausible, so it is withheld.",
  other_sensor: "The cuff reading was taken with another kind of sensor.",
};

/** @param {import("../shell.js").Context} context */
export function pressureView({ store, signal }) {
  const caveat = h("div");
  const body = h("div", "grid", waiting("Loading…"));
  /** @type {PressureInfo | null} */
  let info = null;

  const draw = () => {
    if (!info) return;
    const known = info;
    const devices = [...store.devices.values()].filter(
      ({ signals, user }) =>
        (signals.includes("ppg") || signals.includes("rgb")) && (!store.isPhone || user === store.me.user),
    );
    swap(caveat, note("warn", h("strong", "", known.notice), ` ${known.accuracy}`));
    const cards = known.enabled ? devices.map((device) => card(store, device, known, signal)) : [];
    swap(body, cards.length ? cards : h("div", "card whole", nothing(known)));
  };
  every(1000, signal, draw);

  store.follow(["link"], signal, async () => {
    try {
      info = await store.api.get("/v1/blood-pressure");
    } catch (error) {
      if (!info) swap(body, h("div", "card whole", empty("plug", "This cannot be loaded", messageOf(error))));
    }
    draw();
  });
  return [pageHead("Blood pressure", "From the pulse wave and a cuff reading"), caveat, body];
}

/** @param {PressureInfo} info */
function nothing({ enabled }) {
  if (enabled) return empty("watch", "There is no pulse sensor", "This needs your own watch, or a camera.");
  const how = ["To try it, start the gateway with ", h("code", "", "--blood-pressure"), "."];
  return empty("gauge", "Blood pressure is off", how);
}

/** @param {Store} store @param {Device} device @param {PressureInfo} info @param {AbortSignal} signal */
function card(store, device, info, signal) {
  const { id } = device;
  const calibration = info.calibrations.find((each) => each.device === id);
  const expired = calibration && calibration.expires_at < store.api.now();
  const erase = async () => {
    await store.api.call("DELETE", path`/v1/devices/${id}/calibration`);
    store.series(id).pressure = null;
    await store.refresh();
  };
  const forget = () =>
    confirm(signal, "Forget this cuff reading?", `It is erased for good. ${NO_CUFF}`, "Forget", erase);
  const about = calibration
    ? ["Cuff reading of ", named(store.userName(calibration.user)), `, until ${day(calibration.expires_at)}`]
    : "Not calibrated";
  const mayCalibrate = store.isAdmin || store.isPhone;
  const actions = [
    calibration && button("Forget it", forget, { "data-key": `forget ${id}` }),
    button("Enter a cuff reading", () => calibrate(store, id, signal), {
      class: calibration && !expired ? "" : "primary",
      "data-key": `calibrate ${id}`,
    }),
  ];
  const name = h(
    "div",
    "grow",
    h("h2", "", named(store.deviceName(id))),
    mayCalibrate && h("p", "muted", about),
  );
  return h(
    "article",
    { class: "card stack", "aria-label": store.deviceName(id) },
    h(
      "header",
      "device-head",
      h("span", "emblem", deviceIcon(device)),
      name,
      expired && pill("warn", "Expired"),
    ),
    estimate(store, device, !mayCalibrate || calibration !== undefined),
    mayCalibrate && h("div", "actions", actions),
  );
}

/** @param {Store} store @param {Device} device @param {boolean} calibrated */
function estimate(store, device, calibrated) {
  const latest = store.series(device.id).pressure;
  const isFresh = latest !== null && latest.t > store.api.now() - FRESH_S;
  const event = calibrated && isLive(store, device) && isFresh ? latest : null;
  /** @param {Child} number @param {string} text */
  const show = (number, text) => h("div", "", h("p", "rate", number, " mmHg"), h("p", "muted", text));
  if (event?.systolic_interval && event.diastolic_interval) {
    const [high, low] = [event.systolic_interval, event.diastolic_interval].map((pair) => pair.join("–"));
    return show(h("b", "", `${event.systolic}/${event.diastolic}`), `95% interval: ${high} over ${low}.`);
  }
  let why = event?.reason
    ? (REASONS[event.reason] ?? `${spelled(event.reason)}.`)
    : "Waiting for an estimate…";
  if (!isLive(store, device)) why = "The sensor is not streaming.";
  else if (!calibrated) why = NO_CUFF;
  else if (!store.seesVitals(device))
    why = "A phone sees this sensor's estimates only during your session on it.";
  return show(h("b", { class: "none", "aria-hidden": "true" }, "--/--"), why);
}

/** @param {Store} store @param {string} device @param {AbortSignal} signal */
function calibrate(store, device, signal) {
  openDialog(signal, "Enter a cuff reading", (close, life) => {
    const owner = store.me.user ?? store.devices.get(device)?.user;
    const user = select(store.userOptions());
    const number = { type: "number", inputmode: "numeric", required: true };
    const [systolic, diastolic] = [input(number), input(number)];
    const progress = h("div", { role: "status" });
    if (!owner && store.users.length === 0)
      return note("idle", "A cuff reading is someone's. Add a user first.");
    const save = async () => {
      const body = { device, systolic: systolic.valueAsNumber, diastolic: diastolic.valueAsNumber };
      swap(progress, waiting("Listening to the pulse for about 20 s. Sit still…"));
      await store.api
        .call("POST", path`/v1/users/${owner ?? user.value}/calibrations`, body, LISTEN_S, life)
        .finally(() => swap(progress));
      store.series(device).pressure = null;
      await store.refresh();
      close();
      toast("good", "Calibrated.");
    };
    const fields = [
      h("p", "muted", "Rest for five minutes, measure with a cuff, and stay seated with the sensor on."),
      !owner && field("User", user),
      h("div", "pair", field("Systolic, mmHg", systolic), field("Diastolic, mmHg", diastolic)),
      progress,
    ];
    return form(save, fields, [button("Cancel", close), submit("Calibrate")]);
  });
}
