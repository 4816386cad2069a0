// Modal dialogs.

import { onAbort, within } from "../gateway/waiting.js";
import { h } from "./dom.js";
import { button, form, submit } from "./forms.js";
import { icon } from "./icons.js";

/**
 * Closing a dialog cancels its work. So while a form's request cannot be taken back, the user cannot close it.
 * Work that can be canceled shows `waiting` or a `progress` bar, and ends with the signal that `build` gets.
 * @param {AbortSignal} signal Closes it.
 * @param {string} title
 * @param {(close: () => void, signal: AbortSignal) => Child} build
 */
export function openDialog(signal, title, build) {
  const life = within(signal);
  const close = () => life.abort();
  const closer = button(icon("close"), close, { class: "quiet square closer", "aria-label": "Close" });
  const body = h("div", "stack", h("h2", "", title), build(close, life.signal));
  const element = h("dialog", { "aria-label": title, close }, body, closer);
  /** @param {Event} event */
  const hold = (event) => {
    if (!element.querySelector("form[aria-busy]:not(:has(.waiting, progress))")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  element.addEventListener("click", hold, { capture: true });
  element.addEventListener("keydown", (event) => event.key === "Escape" && hold(event));
  element.addEventListener("cancel", hold);
  document.body.append(element);
  element.showModal();
  onAbort(life.signal, () => {
    element.close();
    element.remove();
  });
}

/** Asks before something that cannot be undone. @param {AbortSignal} signal @param {string} title @param {Child} text @param {string} verb @param {() => unknown} act */
export function confirm(signal, title, text, verb, act) {
  openDialog(signal, title, (close) => {
    const go = async () => {
      await act();
      close();
    };
    return form(go, [h("p", "", text)], [button("Cancel", close), submit(verb, "danger")]);
  });
}
