// Devices that send by themselves: what to tell them, and what they have uploaded that still waits.

import { path } from "../../gateway/api.js";
import { named, note } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, copyable } from "../../ui/forms.js";
import { count, moment } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {{device: string, paired: boolean, points: number, since: number, until: number}} Waiting */

export const SENDERS = ["push", "mqtt", "galaxy-watch"];

const LOOK_MS = 5000;
const LIVE_S = 75; // newer points are played at once, and are no backlog

/** Makes a token for the device. @param {Store} store @param {string} id @param {() => void} close */
export async function setupLines(store, id, close) {
  const { url, reachable, mqtt, sketch } = await store.api.call("POST", path`/v1/devices/${id}/setup`);
  /** @param {string} label @param {string} text */
  const entry = (label, text) => h("div", "field", h("strong", "", label), copyable(label, text));
  const account = `The broker does not know the gateway's tokens. Add the account ${id} there, and fill in its password.`;
  return h(
    "div",
    "stack",
    note("warn", "Copy these now. Their token cannot be shown again."),
    !reachable && note("warn", "A device can reach the gateway only if it was started with --lan."),
    mqtt?.password === null && note("warn", account),
    sketch && entry("Lines for a board's sketch", sketch),
    sketch && h("p", "muted", "An app that publishes needs the same host, port, user, password and topic."),
    entry("URL for an app that posts", url),
    h("div", "actions", button("Done", close, "primary")),
  );
}

/** @param {Store} store @param {string} id @param {AbortSignal} signal */
export async function openSetup(store, id, signal) {
  let close = () => {};
  const lines = await setupLines(store, id, () => close());
  openDialog(signal, "Set up the device", (closeDialog) => {
    close = closeDialog;
    return lines;
  });
}

/** @param {Store} store @param {AbortSignal} signal */
export function uploadsPanel(store, signal) {
  const element = h("div", { role: "status", "aria-label": "Uploads" });
  const look = async () => {
    /** @type {Waiting[]} */
    const waiting = await store.api.get("/v1/uploads").catch(() => []);
    const lines = waiting
      .filter(({ since }) => since < store.api.now() - LIVE_S)
      .map(({ device, paired, points, since, until }) =>
        h(
          "p",
          "",
          named(store.deviceName(device)),
          `${paired ? "" : " (unpaired)"}: ${count(points, "uploaded sample")} on the way to the timeline. `,
          h("span", "muted", `From ${moment(since)} to ${moment(until)}.`),
        ),
      );
    swap(element, lines.length > 0 && note("idle", lines));
  };
  const timer = setInterval(look, LOOK_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  look();
  return element;
}
