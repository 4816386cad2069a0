// The alerts that are raised just now.

import { named, note } from "../../ui/blocks.js";
import { h, swap } from "../../ui/dom.js";
import { ALERTS, moment } from "../../ui/words.js";

const MOST_LISTED = 3;

/** @param {import("../../gateway/store.js").Store} store @param {AbortSignal} signal @param {string} [id] Only this device's. */
export function alertsPanel(store, signal, id) {
  const element = h("div", { role: "status", "aria-label": "Alerts" });
  store.follow(["devices"], signal, () => {
    const alerts = store.alerts.filter(
      ({ device }) => store.devices.has(device) && (id ?? device) === device,
    );
    const lines = alerts.map(({ device, reason, t }) =>
      h(
        "p",
        "",
        !id && [h("a", { href: `#/devices/${device}` }, named(store.deviceName(device))), ": "],
        `${ALERTS[reason]}. `,
        h("span", "muted", `Raised ${moment(t)}.`),
      ),
    );
    const open = element.querySelector("details")?.open;
    const rest = lines.slice(MOST_LISTED);
    const more = rest.length > 0 && h("details", { open }, h("summary", "", `${rest.length} more`), rest);
    swap(element, lines.length > 0 && note("warn", lines.slice(0, MOST_LISTED), more));
  });
  return element;
}
