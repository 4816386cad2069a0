// One device in full.

import { trace } from "../../charts/trace.js";
import { path } from "../../gateway/api.js";
import { empty, facts, named, note, pageHead, panel } from "../../ui/blocks.js";
import { confirm } from "../../ui/dialog.js";
import { h, keyed } from "../../ui/dom.js";
import { button } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { timelinePanel } from "../history/timeline.js";
import { lockedSensors } from "../identity/lockout.js";
import { alertsPanel } from "./alerts.js";
import { openEditing } from "./editing.js";
import { describe, following, readout, statusPills } from "./readout.js";
import { openSetup, SENDERS } from "./senders.js";
import { simulatorControls } from "./simulator.js";
import { variabilityPanel } from "./variability.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

/** @param {import("../../shell.js").Context} context @param {string} id */
export function deviceView({ store, signal }, id) {
  const element = h("div");
  const show = keyed(element, signal, (key, life) =>
    h("div", "stack", key ? found(store, id, life) : missing()),
  );
  store.follow(["devices"], signal, () => show([store.devices.has(id) ? id : ""]));
  return [h("a", { href: "#/", class: "back" }, icon("back"), "Devices"), element];
}

function shared() {
  const link = h("a", { href: "#/history" }, "History");
  return note("idle", "This sensor is shared, so its past is not shown here. Your own is under ", link, ".");
}

function missing() {
  const text = "It may have been removed.";
  return [pageHead("Device", ""), h("div", "card", empty("plug", "There is no such device", text))];
}

/** @param {Store} store @param {string} id @param {AbortSignal} signal */
function found(store, id, signal) {
  /** @param {(device: Device) => Child} draw */
  const live = (draw, kind = "") => following(h("span", kind), store, id, signal, draw);
  const edit = () => {
    const device = store.devices.get(id);
    if (device) openEditing(store, device, signal);
  };
  const hasBeats = store.devices.get(id)?.signals.some((signal) => ["ecg", "ppg", "rr"].includes(signal));
  return [
    pageHead(
      live(() => named(store.deviceName(id))),
      live((device) => describe(store, device)),
      live((device) => statusPills(store, device), "pills"),
      store.isAdmin && [
        SENDERS.includes(store.devices.get(id)?.driver ?? "") &&
          button("Set up", () => openSetup(store, id, signal)),
        button("Edit", edit),
        button("Remove", () => remove(store, id)),
      ],
    ),
    alertsPanel(store, signal, id),
    lockedSensors(store, signal, id),
    h(
      "section",
      { class: "card stack device", "aria-label": "Live signal" },
      trace(store, id, signal, "tall"),
      readout(store, id, signal),
      simulatorControls(store, id, signal),
    ),
    store.seesPast(id) ? timelinePanel(store, { device: id }, signal) : shared(),
    hasBeats && variabilityPanel(store, id, signal),
    panel("Details", following(h("div"), store, id, signal, details)),
  ];
}

/** @param {Device} device */
function details(device) {
  const recorded = device.recording ? "Recorded on the gateway" : "Its recording has stopped";
  return facts([
    ["Id", h("code", "", device.id)],
    ["Driver", device.driver],
    ["Address", device.address],
    ["Signals", device.signals.join(", ")],
    ["Measured rate", device.status.rate !== null && `${device.status.rate} Hz`],
    ["Profile", device.profile],
    ["Gateway", device.gateway],
    ["Raw signal", device.record ? recorded : "Not recorded"],
  ]);
}

/** @param {Store} store @param {string} id */
function remove(store, id) {
  const text = [named(store.deviceName(id)), " stops streaming, and any session on it ends."];
  confirm(store.signal, "Remove this device?", text, "Remove", async () => {
    await store.api.call("DELETE", path`/v1/devices/${id}`);
    location.hash = "#/";
    await store.refresh();
  });
}
