// The pieces that every view is made of.

import { h } from "./dom.js";
import { icon } from "./icons.js";

/** @typedef {import("./icons.js").IconName} IconName */

/** @param {Child} title @param {Child} subtitle @param {Child[]} actions */
export function pageHead(title, subtitle, ...actions) {
  const words = h("div", "", h("h1", { tabindex: -1 }, title), h("p", "muted", subtitle));
  return h("header", "page-head", words, h("div", "actions", actions));
}

/** @param {Child} title @param {Child[]} children */
export function panel(title, ...children) {
  return h("section", "card stack", h("h2", "", title), children);
}

/** @param {Tone} tone @param {Child[]} children */
export function pill(tone, ...children) {
  return h("span", `pill ${tone}`, children);
}

/** @param {Tone} tone @param {Child[]} children */
export function note(tone, ...children) {
  const name = tone === "good" ? "check" : tone === "warn" || tone === "bad" ? "alert" : "info";
  return h("div", `note ${tone}`, icon(name), h("div", "", children));
}

/** @param {IconName} name @param {string} title @param {Child} text @param {Child[]} actions */
export function empty(name, title, text, ...actions) {
  const picture = h("span", "emblem", icon(name));
  return h("div", "empty", picture, h("h2", "", title), h("p", "muted", text), h("div", "actions", actions));
}

/** @param {string} text */
export function waiting(text) {
  return h("p", "waiting muted", h("span", "spinner"), text);
}

/** On a narrow screen each row becomes a block. @param {string} label @param {string[]} headings @param {Child[][]} rows */
export function table(label, headings, rows) {
  const head = headings.map((text) => h("th", { scope: "col" }, text || h("span", "unseen", "Actions")));
  const body = rows.map((cells) =>
    h(
      "tr",
      "",
      cells.map((cell, index) => h("td", { "data-label": headings[index] }, cell)),
    ),
  );
  return h("table", { "aria-label": label }, h("thead", "", h("tr", "", head)), h("tbody", "", body));
}

/** Leaves out what has no value. @param {[string, Child][]} pairs */
export function facts(pairs, kind = "facts") {
  const given = pairs.filter(([, value]) => value);
  return h(
    "dl",
    kind,
    given.map(([name, value]) => h("div", "", h("dt", "", name), h("dd", "", value))),
  );
}

/** @param {number | null | undefined} value @param {string} unit */
export function amount(value, unit, digits = 0) {
  return value == null ? h("span", "none", "–") : [value.toFixed(digits), h("small", "muted", ` ${unit}`)];
}

/** Someone's own text, which must not change the direction of ours. @param {string} text */
export function named(text) {
  return h("bdi", "", text);
}

export function brand() {
  const logo = h("img", { src: "/app/icons/icon.svg", alt: "", width: 30, height: 30 });
  return h("a", { class: "brand", href: "/#/" }, logo, "Pulsegate");
}

/** Text that follows the seconds that are left, down to 0. @param {number} seconds @param {(leftS: number) => string} say */
export function countdown(seconds, say) {
  const endMs = performance.now() + 1000 * seconds;
  const element = h("span", { role: "timer" });
  const tick = () => {
    const leftS = Math.max(0, Math.ceil((endMs - performance.now()) / 1000));
    element.textContent = say(leftS);
    if (leftS > 0) setTimeout(tick, 1000);
  };
  tick();
  return element;
}

/** A slip of our own code has no words for a person, so the console gets those. @param {unknown} error */
export function messageOf(error) {
  const isSlip = [TypeError, RangeError, SyntaxError, ReferenceError].some((kind) => error instanceof kind);
  if (error instanceof Error && !isSlip) return error.message;
  console.error(error);
  return "Something went wrong in the app. Reload the page, and try again.";
}
