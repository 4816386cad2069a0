// Every device at a glance.

import { trace } from "../../charts/trace.js";
import { wearStrip } from "../../charts/wear.js";
import { empty, named, pageHead } from "../../ui/blocks.js";
import { h, keyed, swap } from "../../ui/dom.js";
import { button } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { count } from "../../ui/words.js";
import { recentEvents } from "../history/events.js";
import { lockedSensors } from "../identity/lockout.js";
import { alertsPanel } from "./alerts.js";
import { guide } from "./guide.js";
import { openPairing } from "./pairing.js";
import { describe, deviceIcon, following, readout, statusPills } from "./readout.js";
import { uploadsPanel } from "./senders.js";
import { simulatorControls } from "./simulator.js";
import { deviceTable } from "./table.js";

const MOST_CARDS = 8;

/** @param {import("../../shell.js").Context} context */
export function dashboardView({ store, signal }) {
  const grid = h("div", "grid");
  const summary = h("span");
  const rest = h("div");
  const filter = h("input", { type: "search", placeholder: "Find a device", "aria-label": "Find a device" });
  const show = keyed(grid, signal, (id, life) => card(store, id, life));
  const table = deviceTable(store, signal);
  const pairer =
    store.isAdmin && button([icon("plus"), "Pair a sensor"], () => openPairing(store, signal), "primary");

  const draw = () => {
    // Other people's phones are of no use to a phone.
    const all = [...store.devices.values()].filter(
      (device) => !store.isPhone || device.driver !== "phone" || store.isOwnPhone(device),
    );
    all.sort((a, b) => Number(a.driver === "phone") - Number(b.driver === "phone"));
    const wanted = filter.value.trim().toLowerCase();
    const found = all.filter(({ id, name, user }) =>
      `${id} ${name ?? ""} ${user ? store.userName(user) : ""}`.toLowerCase().includes(wanted),
    );
    filter.hidden = all.length <= MOST_CARDS && !wanted;
    if (pairer) pairer.hidden = all.length === 0;
    const ids = found.map((device) => device.id);
    show(ids.length <= MOST_CARDS ? ids : []);
    table.show(ids.length <= MOST_CARDS ? [] : ids);
    swap(summary, all.length ? `${count(all.length, "device")} paired` : "Live signal, heart rate and wear");
    const help = "An admin pairs sensors with the gateway. They appear here by themselves.";
    swap(
      rest,
      all.length === 0 && !store.isAdmin && h("div", "card", empty("pulse", "Nothing is paired yet", help)),
      all.length > 0 && found.length === 0 && h("p", "muted", "No device has that name."),
    );
  };
  filter.addEventListener("input", draw);
  store.follow(["devices"], signal, draw);
  return [
    pageHead("Devices", summary, filter, pairer),
    alertsPanel(store, signal),
    lockedSensors(store, signal),
    store.isAdmin && uploadsPanel(store, signal),
    store.isAdmin && guide(store, signal),
    grid,
    table.element,
    rest,
    !store.isPhone && recentEvents(store, signal),
  ];
}

/** @param {import("../../gateway/store.js").Store} store @param {string} id @param {AbortSignal} signal */
function card(store, id, signal) {
  const element = h("article", "card stack device");
  const head = following(h("header", "device-head"), store, id, signal, (device) => {
    element.setAttribute("aria-label", store.deviceName(id));
    const link = h("a", { href: `#/devices/${id}`, "data-key": id }, named(store.deviceName(id)));
    return [
      h("span", "emblem", deviceIcon(device)),
      h("div", "grow", h("h2", "", link), h("p", "muted", describe(store, device))),
      h("div", "pills", statusPills(store, device)),
    ];
  });
  swap(
    element,
    head,
    trace(store, id, signal),
    readout(store, id, signal),
    store.seesPast(id) && wearStrip(store, id, signal),
    simulatorControls(store, id, signal),
  );
  return element;
}
