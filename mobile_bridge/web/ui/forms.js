// Buttons and forms that show when they are busy, and why they failed.

import { countdown, messageOf, note } from "./blocks.js";
import { h, swap } from "./dom.js";
import { icon } from "./icons.js";

const TOAST_MS = 7000;
/** The Latin letters that are no plain letter with an accent. @type {Record<string, string>} */
const LETTERS = { ø: "o", ł: "l", đ: "d", ð: "d", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th" };
let serial = 0;

/** @param {Tone} tone @param {Child[]} text */
export function toast(tone, ...text) {
  const element = note(tone, text);
  const region = document.getElementById("toasts");
  region?.append(element);
  if (region && region.children.length > 3) region.firstElementChild?.remove();
  setTimeout(() => element.remove(), TOAST_MS);
}

/** Not `disabled`, which would lose the keyboard's place. @param {Element} control @param {() => unknown} work */
async function busyWith(control, work) {
  if (control.getAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  try {
    await work();
  } finally {
    control.removeAttribute("aria-busy");
  }
}

/**
 * @param {Child} label
 * @param {() => unknown} act
 * @param {import("./dom.js").Attributes | string} [attributes] A string is the class.
 * @returns {HTMLButtonElement}
 */
export function button(label, act, attributes = {}) {
  const click = () => busyWith(element, act).catch((error) => toast("bad", messageOf(error)));
  const given = typeof attributes === "string" ? { class: attributes } : attributes;
  /** @type {HTMLButtonElement} */
  const element = h("button", { type: "button", click, ...given }, label);
  return element;
}

/** @param {Child} label */
export function submit(label, kind = "primary") {
  return h("button", { type: "submit", class: kind }, label);
}

/** @param {(submitter: Element | null) => unknown} act @param {Child[]} fields @param {Child[]} actions */
export function form(act, fields, actions) {
  const problem = h("div", { role: "alert" });
  const element = h("form", "stack", fields, problem, h("div", "actions", actions));
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    swap(problem);
    busyWith(element, () => act(event.submitter)).catch((error) =>
      swap(problem, note("bad", counting(messageOf(error)))),
    );
  });
  return element;
}

/** Lets a wait that the gateway names count down. @param {string} message */
function counting(message) {
  const [before, seconds, after] = message.split(/Try again in (\d+) s\./);
  if (!seconds) return message;
  return [before, countdown(Number(seconds), (s) => (s ? `Try again in ${s} s.` : "Try again now.")), after];
}

/**
 * Reads a form now, and gives a function that tells what the user has changed since. Sending only that leaves
 * alone what was changed elsewhere meanwhile. A field that has gone is null.
 * @param {() => Record<string, unknown>} read
 */
export function changes(read) {
  const before = read();
  return () => {
    const now = read();
    const names = Object.keys({ ...before, ...now });
    const changed = names.filter((name) => JSON.stringify(now[name]) !== JSON.stringify(before[name]));
    return Object.fromEntries(changed.map((name) => [name, now[name] ?? null]));
  };
}

/** @param {string} label @param {HTMLElement} control @param {string} [help] */
export function field(label, control, help) {
  control.id = `field-${++serial}`;
  if (help) control.setAttribute("aria-describedby", `${control.id}-help`);
  const helping = help && h("small", { id: `${control.id}-help`, class: "muted" }, help);
  return h("div", "field", h("label", { for: control.id }, label), control, helping);
}

/** @param {import("./dom.js").Attributes} [attributes] */
export function input(attributes = {}) {
  return h("input", { autocomplete: "off", maxlength: 256, ...attributes });
}

/** An input for what is not prose. @param {import("./dom.js").Attributes} [attributes] */
export function codeInput(attributes = {}) {
  return input({ autocapitalize: "none", autocorrect: "off", spellcheck: "false", ...attributes });
}

/** An input for an id, which follows `name` until the user types in it. @param {HTMLInputElement} name @param {(id: string) => boolean} isTaken
 * @param {string} kind The id of a name in another script. */
export function idInput(name, isTaken, kind) {
  const title = "Lower-case letters, digits, '_' and '-'";
  const element = codeInput({ required: true, maxlength: 64, pattern: "[a-z0-9][a-z0-9_\\-]*", title });
  const suggest = () => {
    element.value = freeId(name.value, isTaken) || (name.value.trim() && freeId(kind, isTaken));
  };
  name.addEventListener("input", suggest);
  element.addEventListener("input", () => name.removeEventListener("input", suggest));
  suggest();
  return element;
}

/** @param {string} name @param {(id: string) => boolean} isTaken */
export function freeId(name, isTaken) {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const latin = plain.replace(/\P{ASCII}/gu, (letter) => LETTERS[letter] ?? " ");
  const stem = (latin.match(/[a-z0-9]+/g) ?? []).join("-").slice(0, 56);
  let id = stem;
  for (let number = 2; stem && isTaken(id); number++) id = `${stem}-${number}`;
  return id;
}

/** @param {string[][]} options Pairs of a value and its label. @param {string} [value] */
export function select(options, value) {
  const element = h("select");
  offer(element, options, value);
  return element;
}

/** A filter whose options follow the gateway. @param {import("../gateway/store.js").Store} store @param {AbortSignal} signal
 * @param {() => string[][]} options */
export function filterSelect(store, signal, options) {
  const element = h("select");
  store.follow(["link"], signal, () => offer(element, [["", "All"], ...options()]));
  return element;
}

/** Changes the options, and keeps the choice if it is still there. @param {HTMLSelectElement} element @param {string[][]} options */
export function offer(element, options, value = element.options.length ? element.value : undefined) {
  swap(
    element,
    options.map(([value, label]) => h("option", { value }, label)),
  );
  if (value !== undefined && options.some(([each]) => each === value)) element.value = value;
}

/** @param {string} label @param {string} text */
export function copyable(label, text) {
  const about = { readonly: true, class: "mono", "aria-label": label };
  const box = text.includes("\n")
    ? h("textarea", { ...about, rows: 9 }, text)
    : h("input", { ...about, value: text });
  box.addEventListener("focus", () => box.select());
  const copy = async () => {
    box.focus();
    if (!navigator.clipboard) return; // as on plain HTTP, where the selection will have to do
    await navigator.clipboard.writeText(text);
    swap(copier, icon("check"), "Copied");
  };
  const copier = button([icon("copy"), "Copy"], copy);
  return h("div", "copyable", box, copier);
}
