// How soon an alert comes, for a person or a device.

import { messageOf, named, note, panel, table, waiting } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, changes, field, form, offer, select, submit } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { duration } from "../../ui/words.js";

/**
 * @typedef {import("../../gateway/store.js").Store} Store
 * @typedef {Record<string, number | null>} Delays
 * @typedef {{default: Delays, users: Record<string, Delays>, devices: Record<string, Delays>}} AllDelays
 */

const DELAYS = { alert_not_worn_s: "Not worn for", alert_silent_s: "Silent for" };
const CHOICES_S = [60, 300, 900, 3600, 14400, 43200, 86400, 0];
const ABOUT =
  "One minute suits a carer, and four hours a study. A device's own delay comes before its owner's.";

/** @param {number | null} seconds */
const words = (seconds) => (seconds === null ? "Default" : seconds ? duration(seconds) : "No alert");

/** Each person and device, with its part of the route. @param {Store} store @param {AllDelays} all */
function subjects(store, all) {
  const [users, devices] = [all.users, all.devices].map((each) => new Map(Object.entries(each)));
  return [
    ...store.users.map(({ id }) => ({ route: `users/${id}`, name: store.userName(id), own: users.get(id) })),
    ...[...store.devices.keys()].map((id) => ({
      route: `devices/${id}`,
      name: `${store.deviceName(id)} (device)`,
      own: devices.get(id),
    })),
  ];
}

/** @param {Store} store @param {AbortSignal} signal */
export function delaysPanel(store, signal) {
  const body = h("div", "", waiting("Loading…"));
  /** @param {Delays} delays */
  const cells = (delays) =>
    h(
      "div",
      "",
      Object.entries(DELAYS).map(([name, label]) => h("p", "", `${label}: ${words(delays[name])}`)),
    );
  store.follow(["link"], signal, async () => {
    try {
      /** @type {AllDelays} */
      const all = await store.api.get("/v1/alert-delays");
      const rows = subjects(store, all).flatMap(({ route, name, own }) => {
        const about = { class: "small", "data-key": route, "aria-label": `Change: ${name}` };
        const changer = button("Change", () => change(store, signal, route), about);
        return own ? [[h("strong", "", named(name)), cells(own), h("div", "actions", changer)]] : [];
      });
      const usual = [h("strong", "", "Default"), cells(all.default), ""];
      swap(body, table("Delays", ["For", "An alert comes when", ""], [usual, ...rows]));
    } catch (error) {
      if (!body.querySelector("table")) swap(body, note("bad", messageOf(error)));
    }
  });
  const setter = button([icon("clock"), "Set a delay"], () => change(store, signal));
  return panel("Delays", h("p", "muted", ABOUT), body, h("div", "actions", setter));
}

/** @param {Store} store @param {AbortSignal} signal @param {string} [route] */
async function change(store, signal, route) {
  const known = subjects(store, await store.api.get("/v1/alert-delays"));
  openDialog(signal, "Set a delay", (close) => {
    const subject = select(
      known.map((each) => [each.route, each.name]),
      route,
    );
    subject.required = true;
    const choices = Object.entries(DELAYS).map(([name, label]) => ({ name, label, control: select([]) }));
    const read = () =>
      Object.fromEntries(choices.map(({ name, control }) => [name, JSON.parse(control.value)]));
    let changed = read;
    const fill = () => {
      for (const { name, control } of choices) {
        const present = known.find((each) => each.route === subject.value)?.own?.[name] ?? null;
        const options = [...new Set([null, ...CHOICES_S, present])].map((s) => [`${s}`, words(s)]);
        offer(control, options, `${present}`);
      }
      changed = changes(read);
    };
    subject.addEventListener("change", fill);
    fill();
    const save = async () => {
      await store.api.call("PATCH", `/v1/${subject.value}/alert-delays`, changed());
      await store.refresh();
      close();
    };
    const fields = [
      field("Person or device", subject),
      choices.map((each) => field(each.label, each.control)),
    ];
    return form(save, fields, [button("Cancel", close), submit("Save")]);
  });
}
