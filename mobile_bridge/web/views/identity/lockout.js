// Rejections in a row, of a user or of a sensor on which logins named nobody.

import { path } from "../../gateway/api.js";
import { countdown, named, note, pill } from "../../ui/blocks.js";
import { h, swap } from "../../ui/dom.js";
import { button } from "../../ui/forms.js";
import { count } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

/** @param {Store} store @param {Lockout} lockout */
export function lockoutPill(store, { failures, locked, retry_at }) {
  if (locked) return pill("bad", "Locked");
  const wait = retry_at !== null && countdown(retry_at - store.api.now(), (s) => (s ? `, wait ${s} s` : ""));
  return failures > 0 && pill("warn", h("span", "", `${count(failures, "rejection")} in a row`, wait));
}

/** The sensors that refuse logins as "Anyone" just now. @param {Store} store @param {AbortSignal} signal @param {string} [only] */
export function lockedSensors(store, signal, only) {
  const element = h("div", { class: "stack", role: "status", "aria-label": "Locked sensors" });
  /** @param {Device} device */
  const line = ({ id, lockout }) => {
    if (!lockout || !(lockout.locked || lockout.retry_at) || (only ?? id) !== id) return null;
    const unlock = async () => {
      await store.api.call("DELETE", path`/v1/devices/${id}/lockout`);
      await store.refresh();
    };
    const about = { class: "small", "data-key": id, "aria-label": `Unlock: ${store.deviceName(id)}` };
    const text = h("span", "", named(store.deviceName(id)), " refuses logins as “Anyone”.");
    return note(
      "warn",
      h("div", "row wraps", text, lockoutPill(store, lockout), button("Unlock", unlock, about)),
    );
  };
  store.follow(["devices"], signal, () => {
    const lines = [...store.devices.values()].map(line);
    element.hidden = !lines.some(Boolean);
    swap(element, lines);
  });
  return element;
}
