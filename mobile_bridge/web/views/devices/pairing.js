// The dialog that scans for sensors and pairs one.

import { onAbort, within } from "../../gateway/waiting.js";
import { messageOf, named, note, pill, waiting } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, codeInput, field, form, idInput, input, select, submit, toast } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { DRIVERS } from "../../ui/words.js";
import { SENDERS, setupLines } from "./senders.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

const SCAN_S = 30;
const LISTEN_S = 65;
const PORT = "A port such as /dev/ttyUSB0 or COM3, or socket://HOST:PORT, rfcomm://MAC or ble://ADDRESS.";
const BLE = "Its Bluetooth address, as a scan shows it.";
/** @type {Record<string, string | null>} Null where a driver takes no address. */
const ADDRESSES = {
  "polar-h10": BLE,
  "polar-verity": BLE,
  "ble-heart-rate": BLE,
  "bangle-js": BLE,
  "polar-recorder": "The id that is printed on the sensor, such as A1B2C3D4.",
  camera: "A webcam's number, such as 0, or a video file on the gateway's machine.",
  replay: "A recording on the gateway's machine.",
  simulator: "ecg or ppg",
  phone: null,
  push: null,
  mqtt: null,
  "galaxy-watch": null,
};

/** @param {Store} store @param {string} value */
export function ownerSelect(store, value) {
  return select([["", "Nobody: it is shared"], ...store.userOptions()], value);
}

/** @param {Store} store @param {AbortSignal} signal */
export function openPairing(store, signal) {
  openDialog(signal, "Pair a sensor", (close, life) => {
    const results = h("div", { class: "stack", "aria-live": "polite" });
    /** @param {Candidate | null} candidate */
    const choose = (candidate) => {
      const step = within(life);
      onAbort(step.signal, back);
      body.replaceChildren(pairingForm(store, candidate, close, step));
      body.querySelector("input")?.focus();
    };
    const back = () => {
      body.replaceChildren(results, actions);
      actions.querySelector("button")?.focus();
    };
    const scan = async () => {
      swap(results, waiting("Looking for serial ports and Bluetooth sensors…"));
      try {
        swap(
          results,
          findings(await store.api.call("GET", "/v1/discovery", undefined, SCAN_S, life), choose),
        );
      } catch (error) {
        swap(results, note("bad", messageOf(error)));
      }
    };
    const rescan = button("Scan again", scan);
    const actions = h(
      "div",
      "actions",
      button("Enter it by hand", () => choose(null)),
      rescan,
    );
    const body = h("div", "stack", results, actions);
    rescan.click();
    return body;
  });
}

/** @param {{devices: Candidate[], notices: string[]}} found @param {(candidate: Candidate) => void} choose */
function findings({ devices, notices }, choose) {
  const rows = devices.map((candidate) => {
    const { link, name, address, paired_as } = candidate;
    const words = h("span", "grow", h("strong", "", named(name || address)), h("small", "muted", address));
    const label = [icon(link === "ble" ? "bluetooth" : "plug"), words, paired_as && pill("idle", "Paired")];
    return button(label, () => choose(candidate), { class: "choice", disabled: paired_as !== null });
  });
  const none = "No sensor was found. Plug it into the gateway's machine, or wake it and bring it near.";
  return [rows.length ? rows : h("p", "", none), notices.map((notice) => note("idle", notice))];
}

/** @param {Store} store @param {Candidate | null} candidate @param {() => void} close @param {AbortController} step Ends when the user goes back. */
function pairingForm(store, candidate, close, step) {
  const name = input({ value: candidate?.name, placeholder: "Front desk" });
  const id = idInput(name, (each) => store.devices.has(each), "sensor");
  // A wearable's name says what it is. A board can run any sketch, so the gateway listens to it.
  const guess = candidate?.driver && candidate.driver in ADDRESSES ? candidate.driver : "";
  const driver = select([["", "Find out by listening"], ...Object.entries(DRIVERS)], guess);
  const address = codeInput({ value: candidate?.address, maxlength: 1000 });
  const addressField = field("Address", address, PORT);
  const owner = ownerSelect(store, "");
  const progress = h("div", { role: "status" });

  const explain = () => {
    const help = ADDRESSES[driver.value];
    addressField.hidden = help === null;
    address.required = help !== null;
    addressField.lastElementChild?.replaceChildren(help ?? PORT);
  };
  driver.addEventListener("change", explain);
  explain();

  const pair = async () => {
    const where = { address: address.required ? address.value.trim() : "", gateway: candidate?.gateway };
    let format = { driver: driver.value };
    if (!format.driver) {
      swap(
        progress,
        waiting("Listening to find its format. Put the sensor on, and keep still for up to 40 s…"),
      );
      format = await store.api
        .call("POST", "/v1/discovery/probes", where, LISTEN_S, step.signal)
        .finally(() => swap(progress));
    }
    const names = { id: id.value, name: name.value.trim() || null, user: owner.value || null };
    await store.api.call("POST", "/v1/devices", { ...names, ...where, ...format });
    await store.refresh();
    if (SENDERS.includes(format.driver)) {
      const lines = await setupLines(store, names.id, close);
      element.replaceWith(lines);
      lines.querySelector("button")?.focus();
    } else close();
    toast("good", "Paired ", named(names.name ?? names.id), ".");
  };
  const fields = [
    h("div", "pair", field("Name", name), field("Id", id, "For topics. It never changes.")),
    field("Kind of sensor", driver),
    addressField,
    field("Belongs to", owner),
    progress,
  ];
  const element = form(pair, fields, [button("Back", () => step.abort()), submit("Pair")]);
  return element;
}
