// Enrolling and logging in.

import { trace } from "../../charts/trace.js";
import { isRunning } from "../../gateway/measurement.js";
import { every } from "../../gateway/waiting.js";
import { empty, named, note, pageHead } from "../../ui/blocks.js";
import { h, keyed, swap } from "../../ui/dom.js";
import { button, field, form, offer, select } from "../../ui/forms.js";
import { openNewUser } from "../admin/users.js";
import { advice, following, isLive, qualityPill, statusPills } from "../devices/readout.js";
import { simulatorControls } from "../devices/simulator.js";
import { endedSession, progressStep, questionStep, resultStep } from "./capture.js";
import { lockedSensors } from "./lockout.js";
import { openCodes, openRecovery } from "./recovery.js";
import { runningElsewhere } from "./running.js";
import { sessionsPanel } from "./sessions.js";

/** @typedef {import("../../shell.js").Context} Context */
/** @typedef {import("../../gateway/store.js").Store} Store */

/** The ECG sensors that this token may use, those that stream first, and of those the user's own. @param {Store} store */
function sensors(store) {
  const usable = [...store.devices.values()].filter(
    (device) =>
      device.signals.includes("ecg") &&
      (store.isAdmin || device.driver !== "phone" || store.isOwnPhone(device)),
  );
  /** @param {Device} device */
  const rank = (device) => 2 * Number(isLive(store, device)) + Number(store.isOwn(device));
  return usable.sort((a, b) => rank(b) - rank(a));
}

/** @param {Context} context */
export function identityView(context) {
  const { store, measurement, signal } = context;
  const user = select([]);
  const device = select([]);
  const stage = h("section", { class: "card stage", "aria-label": "Measurement" });
  const monitor = h("div");
  const showMonitor = keyed(monitor, signal, (id, life) => sensorPanel(store, id, life));
  const showStep = keyed(stage, signal, (step, life) => {
    const { capture } = measurement;
    if (step === "no sensor" || step === "no user") return lacking(store, step, signal);
    if (step === "choice" || !capture) return choiceStep({ ...context, signal: life }, user, device);
    if (capture.state === "asking") return questionStep(store, measurement, capture);
    return isRunning(capture) ? progressStep(store, measurement, life) : resultStep(context, capture);
  });

  let shown = "";
  const draw = () => {
    const { capture } = measurement;
    const people = store.userOptions();
    offer(user, people.length ? [...people, ["", "Anyone: find out who it is"]] : []);
    offer(
      device,
      sensors(store).map(({ id }) => [id, store.deviceName(id)]),
      capture?.device,
    );
    const idle = !device.value ? "no sensor" : store.isAdmin && !people.length ? "no user" : "choice";
    const phase = capture?.state === "asking" ? "asking" : isRunning(capture);
    const step = capture ? `${capture.id} ${phase} ${!endedSession(store, capture)}` : idle;
    const hadFocus = stage.contains(document.activeElement);
    showStep([step]);
    if (step !== shown && hadFocus) stage.querySelector("h2")?.focus();
    shown = step;
    showMonitor(device.value ? [device.value] : []);
  };
  device.addEventListener("change", draw);
  store.follow(["devices", "capture"], signal, draw);
  return [
    pageHead("Identity", "Enroll a heartbeat, and log in with it"),
    lockedSensors(store, signal),
    h("div", "columns", stage, monitor),
    sessionsPanel(store, signal),
  ];
}

/** @param {Store} store @param {"no sensor" | "no user"} what @param {AbortSignal} signal */
function lacking(store, what, signal) {
  /** @param {string} href @param {string} label */
  const go = (href, label) => h("a", { class: "button primary", href }, label);
  if (what === "no user") {
    return empty(
      "users",
      "There are no users yet",
      "Add one, then enroll them here.",
      button("Add a user", () => openNewUser(store, signal), "primary"),
    );
  }
  const action = store.isAdmin ? go("#/", "Pair a sensor") : go("#/bridge", "Connect a sensor");
  return empty(
    "pulse",
    "There is no ECG sensor",
    "Telling who someone is needs an ECG. A pulse will not do.",
    action,
  );
}

/** @param {Context} context @param {HTMLSelectElement} user @param {HTMLSelectElement} device */
function choiceStep(context, user, device) {
  const { store, measurement, signal } = context;
  const login = h("button", { type: "submit" }, "Log in");
  const enroll = h("button", { type: "submit" }, "Enroll");
  const guide = h("div");
  const who = () => (store.isAdmin ? user.value || null : store.me.user);
  const wayBack = h(
    "div",
    "actions",
    button("Recovery codes", () => openCodes(context, who() ?? ""), "small quiet"),
    button("Get back in", () => openRecovery(context, who() ?? "", device.value), "small quiet"),
  );

  const draw = () => {
    const counts = store.users.filter(({ id }) => !who() || id === who()).map((each) => each.enrollments);
    const enrolled = store.isAdmin ? counts.some(Boolean) : Boolean(store.me.enrollments);
    login.className = enrolled ? "primary" : "";
    login.disabled = !enrolled;
    enroll.className = enrolled ? "" : "primary";
    enroll.disabled = !who();
    wayBack.hidden = !(enrolled && who());
    swap(enroll, enrolled && who() ? "Enroll again" : "Enroll");
    const name = h("strong", "", named(store.userName(who() ?? "")));
    const text = enrolled
      ? [
          "Logging in takes about 10 s. The session lasts while the sensor stays on.",
          who() && [" To enroll again, ", name, " must be the one on the sensor."],
        ]
      : [
          "Not enrolled yet. Enrolling ",
          who() && name,
          " takes 20 s of ECG: sit down, rest your arms, and keep still.",
        ];
    const sensor = store.devices.get(device.value);
    const isOff = sensor?.status.state === "offline";
    const connect = isOff && store.isOwnPhone(sensor) && h("a", { href: "#/bridge" }, "Connect one");
    const off = connect ? ["No sensor is connected to this phone. ", connect] : "This sensor is offline.";
    swap(guide, isOff ? note("warn", off) : note("idle", text));
  };
  device.addEventListener("change", draw, { signal });
  every(1000, signal, draw);
  user.addEventListener("change", draw, { signal });
  store.follow(["users"], signal, draw);

  /** @param {Element | null} pressed */
  const start = (pressed) =>
    measurement
      .start(pressed === enroll ? "enrollment" : "authentication", device.value, who())
      .catch((error) => {
        store.refresh(); // which shows the measurement or the lock that is in the way
        throw error;
      });
  const fields = [store.isAdmin && field("User", user), field("ECG sensor", device), guide];
  return h(
    "div",
    "stack",
    h("h2", { tabindex: -1 }, "Measure"),
    runningElsewhere(context),
    form(start, fields, [enroll, login]),
    wayBack,
  );
}

/** @param {Store} store @param {string} id @param {AbortSignal} signal */
function sensorPanel(store, id, signal) {
  const head = following(h("div", "row"), store, id, signal, (device) => [
    h("h2", "grow", "Signal"),
    h("div", "pills", qualityPill(store, device), statusPills(store, device)),
  ]);
  const hints = h("div", { class: "stack", role: "status" });
  return h(
    "section",
    "card stack device",
    head,
    trace(store, id, signal),
    following(hints, store, id, signal, (device) => advice(store, device)),
    simulatorControls(store, id, signal),
  );
}
