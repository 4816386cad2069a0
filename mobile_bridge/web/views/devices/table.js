// Many devices, a row each, in the order that the reader chooses.

import { query } from "../../gateway/api.js";
import { every } from "../../gateway/waiting.js";
import { named, pill } from "../../ui/blocks.js";
import { dayAt, ZONE } from "../../ui/dates.js";
import { h, keyed, swap, whileVisible } from "../../ui/dom.js";
import { button } from "../../ui/forms.js";
import { duration, spelled, wornText, wornTone } from "../../ui/words.js";
import { isLive } from "./readout.js";

/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {{name: string, value: (device: Device) => string | number | null, show?: (value: Json, device: Device) => Child}} Column */

const REDRAW_MS = 2000;
const WEAR_MS = 60_000;
const ORDER = new Intl.Collator(undefined, { numeric: true });
let [sortedBy, direction] = [0, 1];

/** @param {Store} store @param {AbortSignal} signal @returns {{element: HTMLElement, show: (ids: string[]) => void}} */
export function deviceTable(store, signal) {
  /** @type {Map<string | null, number>} */
  let wornToday = new Map();
  /** @type {string[]} */
  let ids = [];
  const columns = columnsOf(store, (id) => wornToday.get(id) ?? null);
  const [head, body] = [h("tr"), h("tbody")];
  const grid = h("table", { "aria-label": "Devices" }, h("thead", "", head), body);
  const element = h("div", "card flush device-table", grid);
  const showRows = keyed(body, signal, () => h("tr"));

  const draw = () => {
    const { value } = columns[sortedBy];
    const devices = ids.flatMap((id) => store.devices.get(id) ?? []);
    devices.sort((one, other) => {
      const [a, b] = [value(one), value(other)];
      if (a === null || b === null) return Number(a === null) - Number(b === null); // unknown comes last
      return direction * (typeof a === "number" ? a - Number(b) : ORDER.compare(a, String(b)));
    });
    swap(head, columns.map(heading));
    showRows(devices.map((device) => device.id));
    devices.forEach((device, index) => {
      const cells = columns.map(({ value, show = String }) => {
        const known = value(device);
        return h("td", "", known === null ? h("span", "muted", "–") : show(known, device));
      });
      swap(body.children[index], cells);
    });
  };
  /** @param {Column} column @param {number} index */
  const heading = ({ name }, index) => {
    const sort = () => {
      [sortedBy, direction] = [index, index === sortedBy ? -direction : 1];
      draw();
    };
    const order = index === sortedBy && (direction > 0 ? "ascending" : "descending");
    return h(
      "th",
      { scope: "col", "aria-sort": order },
      button(name, sort, { class: "quiet", "data-key": name }),
    );
  };
  const loadWear = async () => {
    const url = `/v1/study?${query({ by: "device", since: dayAt(store.api.now()), tz: ZONE })}`;
    const study = await store.api.get(url).catch(() => null);
    if (study)
      wornToday = new Map(study.rows.map((/** @type {Json} */ row) => [row.device, row.worn_s.at(-1)]));
    draw();
  };
  whileVisible(element, signal, (visible) => {
    loadWear();
    every(WEAR_MS, visible, loadWear);
    every(REDRAW_MS, visible, draw);
  });
  /** @param {string[]} wanted */
  const show = (wanted) => {
    ids = wanted;
    element.hidden = ids.length === 0;
    draw();
  };
  return { element, show };
}

/** @param {Store} store @param {(id: string) => number | null} wornToday @returns {Column[]} */
function columnsOf(store, wornToday) {
  /** @param {Device} device */
  const worn = (device) => (isLive(store, device) ? device.wear?.worn : null);
  return [
    {
      name: "Device",
      value: ({ id }) => store.deviceName(id),
      show: (name, { id }) => h("a", { href: `#/devices/${id}`, "data-key": id }, named(name)),
    },
    {
      name: "State",
      value: (device) => {
        if (store.trouble !== null || store.isDoubtful) return "Unknown";
        return isLive(store, device) ? wornText(worn(device)) : spelled(device.status.state);
      },
      show: (text, device) => pill(wornTone(worn(device)), text),
    },
    {
      name: "Heart rate",
      value: (device) =>
        (isLive(store, device) && store.seesVitals(device) && device.heart_rate?.bpm) || null,
      show: (bpm) => `${bpm.toFixed(0)} bpm`,
    },
    { name: "User", value: ({ user }) => user && store.userName(user), show: named },
    {
      name: "Last seen",
      value: (device) => (isLive(store, device) ? 0 : device.last_seen && store.api.now() - device.last_seen),
      show: (seconds) => (seconds ? `${duration(seconds)} ago` : "Now"),
    },
    { name: "Battery", value: (device) => device.status.battery, show: (percent) => `${percent}%` },
    { name: "Worn today", value: ({ id }) => wornToday(id), show: duration },
  ];
}
