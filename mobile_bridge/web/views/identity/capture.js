// A capture on screen: the countdown, its progress, and its result.

import { every } from "../../gateway/waiting.js";
import { named } from "../../ui/blocks.js";
import { h, svg, swap } from "../../ui/dom.js";
import { button, form, submit } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { whyEnded } from "../../ui/words.js";
import { distinctiveness, sameHeart } from "./heart.js";
import { openCodes, openRecovery } from "./recovery.js";

/** @typedef {import("../../shell.js").Context} Context */
/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {import("../../gateway/measurement.js").Measurement} Measurement */

/** @type {Record<string, string>} */
const AGAIN = { enrolled: "Log in now", accepted: "Log in again" };
/** By the enrollment's `steps_left`. @type {Record<number, [string, string]>} */
const STEPS = {
  2: [
    "Take the sensor off and put it on again. It never sits quite the same, so this helps most.",
    "It is on again",
  ],
  1: ["To log in just after moving, walk briskly for a minute, and then sit down.", "I have walked"],
};
const SETTLE_S = 5; // the longest that the gateway lets a signal settle

/** @param {Store} store @param {Measurement} measurement @param {AbortSignal} signal */
export function progressStep(store, measurement, signal) {
  const circle = { cx: 60, cy: 60, r: 54, pathLength: 100 };
  const arc = svg("circle", { ...circle, class: "arc", "stroke-dashoffset": 100 });
  const number = h("b");
  const drawing = svg("svg", { viewBox: "0 0 120 120", "aria-hidden": "true" }, svg("circle", circle), arc);
  const ring = h("div", { class: "ring", role: "progressbar", "aria-label": "Measurement" }, drawing, number);
  const title = h("h2", { tabindex: -1 });
  const whose = h("p");
  const hint = h("p", "muted");

  const draw = () => {
    const { capture } = measurement;
    if (!capture) return;
    const leftS = Math.ceil(SETTLE_S - (performance.now() - measurement.startedMs) / 1000);
    const percent = Math.round(100 * capture.progress);
    const settling = capture.state === "settling";
    arc.setAttribute("stroke-dashoffset", String(100 - percent));
    ring.setAttribute("aria-valuenow", String(percent));
    swap(number, settling ? (leftS > 0 ? String(leftS) : "…") : [String(percent), h("small", "", "%")]);
    const doing = capture.kind === "enrollment" ? "Enrolling" : "Measuring";
    swap(whose, capture.user && ["The heartbeat of ", h("strong", "", named(store.userName(capture.user)))]);
    swap(title, settling ? (leftS > 0 ? "Settling" : "Waiting for a steady signal") : doing);
    swap(hint, capture.hint ?? "Keep still, and breathe as usual.");
  };
  store.follow(["capture"], signal, draw);
  every(250, signal, draw);
  const words = h("div", { role: "status" }, title, whose, hint);
  return h(
    "div",
    "outcome",
    ring,
    words,
    button("Cancel", () => measurement.cancel()),
  );
}

/** @param {Store} store @param {Measurement} measurement @param {Capture} capture */
export function questionStep(store, measurement, capture) {
  const name = () => named(store.userName(capture.user ?? ""));
  const text = [
    ["This heartbeat is unlike the earlier enrollments of ", name(), ". "],
    measurement.grounds.follows
      ? "That is usual after this step, and is why it helps. "
      : "It may be somebody else's, though exercise and other electrodes also change an ECG. ",
    ["If you keep it, whoever is on the sensor now can log in as ", name(), "."],
  ];
  const keep = button(h("span", "", "Keep it as ", name()), () => measurement.keep());
  return h(
    "div",
    "outcome",
    h("span", "emblem large warn", icon("alert")),
    h("div", { role: "alert" }, h("h2", { tabindex: -1 }, "Is this ", name(), "?"), h("p", "muted", text)),
    form(() => measurement.cancel(), [], [keep, submit("Discard it")]),
  );
}

/** The session that a capture opened, once it is over. @param {Store} store @param {Capture} capture */
export function endedSession(store, capture) {
  const session = capture.session && (store.sessions.get(capture.session.id) ?? capture.session);
  return session && !session.active ? session : null;
}

/** @param {Store} store @param {Capture} capture @returns {[Tone, Child, Child]} */
function verdict(store, capture) {
  const { state, user, hint, reason } = capture;
  const ended = endedSession(store, capture);
  const name = named(store.userName(user ?? ""));
  const admin = [" ", distinctiveness(capture.distinctiveness)];
  switch (state) {
    case "enrolled":
      if (capture.unlike_earlier) {
        return ["warn", "Enrolled", ["It is kept for ", name, ", though it is unlike their earlier ones."]];
      }
      return ["good", "Enrolled", ["The gateway now knows the heartbeat of ", name, ".", admin]];
    case "accepted":
      if (ended) return ["warn", "The session has ended", whyEnded(ended.reason)];
      return ["good", "Accepted", ["This is the heartbeat of ", name, "."]];
    case "rejected":
      return ["bad", "Rejected", [reason === "no_match" && "This heartbeat does not match. ", hint]];
    case "low_quality":
      return ["warn", "Measure again", ["The signal was too poor to judge. ", hint]];
    default:
      return ["bad", "The measurement failed", hint];
  }
}

/** What else is worth doing after this result. @param {Context} context @param {Capture} capture */
function offering(context, { id, state, reason, device, user, steps_left: stepsLeft }) {
  /** @param {string} text @param {string} label @param {() => unknown} act */
  const offer = (text, label, act) => h("div", "offer", h("p", "muted", text), button(label, act));
  const step = state === "enrolled" && STEPS[stepsLeft ?? 0];
  if (!user || (context.measurement.isAdopted && reason !== "no_match")) return null;
  if (step) {
    const [text, label] = step;
    const more = () => context.measurement.start("enrollment", device, user, { follows: id });
    return offer(`One more step, to be refused less often. ${text}`, label, more);
  }
  if (reason === "no_match") {
    const question = context.store.isAdmin ? "Was it them after all?" : "Was it you after all?";
    return offer(question, "Get back in", () => openRecovery(context, user, device));
  }
  if (state !== "accepted" || context.store.isAdmin) return null;
  return offer("Be ready for a day when you are refused.", "Recovery codes", () => openCodes(context, user));
}

/** @param {Context} context @param {Capture} capture */
export function resultStep(context, capture) {
  const { store, measurement } = context;
  const [tone, title, text] = verdict(store, capture);
  const next = capture.state === "enrolled" ? "authentication" : capture.kind;
  const needed = capture.threshold ? `, needed ${capture.threshold.toFixed(2)}` : "";
  const whom = measurement.namedNobody ? null : capture.user;
  const done = () => measurement.dismiss();
  const actions =
    measurement.isAdopted || (capture.state === "accepted" && tone === "good")
      ? [button("Done", done, "primary")]
      : [button("Done", done), submit(AGAIN[capture.state] ?? "Try again")];
  return h(
    "div",
    "outcome",
    h("span", `emblem large ${tone}`, icon(tone === "good" ? "check" : tone === "warn" ? "alert" : "close")),
    h(
      "div",
      { role: "alert" },
      h("h2", { tabindex: -1 }, title),
      h("p", "muted", text),
      capture.score !== undefined &&
        tone !== "warn" &&
        h("small", "muted", `Score ${capture.score.toFixed(2)}${needed}`),
    ),
    sameHeart(store, capture.resembles ?? []),
    form(() => measurement.start(next, capture.device, whom, measurement.grounds), [], actions),
    !endedSession(store, capture) && offering(context, capture),
  );
}
