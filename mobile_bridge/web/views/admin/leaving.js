// The dialog in which a user leaves: what will go, their copy of it, and the erasure.

import { path } from "../../gateway/api.js";
import { facts, named } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h } from "../../ui/dom.js";
import { download } from "../../ui/download.js";
import { button, form, submit } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { count, size } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

const ERASE_S = 90;

/** @param {Store} store @param {string} id */
export function exportUser(store, id) {
  return download(store.api, path`/v1/users/${id}/export`, `${id}.zip`);
}

/** @param {Store} store @param {string} id @param {AbortSignal} signal */
export async function openLeaving(store, id, signal) {
  /** @type {Holdings} */
  const held = await store.api.call("GET", path`/v1/users/${id}/holdings`, undefined, ERASE_S);
  openDialog(signal, "Delete this user?", (close) => {
    const everything = h("input", { type: "radio", name: "extent", checked: true });
    const less = h("input", { type: "radio", name: "extent" });
    const erase = async () => {
      const url = `${path`/v1/users/${id}`}?everything=${everything.checked}`;
      await store.api.call("DELETE", url, undefined, ERASE_S);
      await store.refresh();
      close();
    };
    const devices = held.devices.map((each, at) => [at > 0 && ", ", named(store.deviceName(each))]);
    const fields = [
      h("p", "", "This is what the gateway has of ", named(store.userName(id)), ". It is erased for good."),
      facts([
        ["Enrollments", String(held.enrollments)],
        ["Tokens", String(held.tokens)],
        ["Timeline", count(held.timeline_days, "day")],
        ["Events", String(held.events)],
        ["Recordings", held.recordings ? `${held.recordings} (${size(held.recording_bytes)})` : "0"],
        ["Waiting uploads", held.waiting_uploads > 0 && String(held.waiting_uploads)],
        ["Their devices", devices.length ? devices : "None"],
      ]),
      h("label", "check", everything, "Erase everything, and unpair their devices"),
      h("label", "check", less, "Keep their recordings and logins, and make their devices shared"),
    ];
    const copy = button([icon("download"), "Export first"], () => exportUser(store, id));
    return form(erase, fields, [copy, button("Cancel", close), submit("Delete", "danger")]);
  });
}
