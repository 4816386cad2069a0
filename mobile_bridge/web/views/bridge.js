// Choosing a sensor or camera to relay, and how the relay is doing.

import { bluetoothProblem, chooseBluetooth } from "../bridge/bluetooth.js";
import { cameraProblem, chooseCamera } from "../bridge/camera.js";
import { chooseSerial, serialProblem } from "../bridge/serial.js";
import { trace } from "../charts/trace.js";
import { every } from "../gateway/waiting.js";
import { empty, facts, named, note, pageHead, pill } from "../ui/blocks.js";
import { h, keyed, swap } from "../ui/dom.js";
import { button, field, form, freeId, offer, select, submit } from "../ui/forms.js";
import { icon } from "../ui/icons.js";
import { DRIVERS, duration } from "../ui/words.js";
import { following, readout, statusPills } from "./devices/readout.js";

/** @typedef {import("../shell.js").Context} Context */

const BOARDS = ["ad8232", "ads1292r", "pulsegate"];
const WEARABLES = ["polar-h10", "polar-verity", "ble-heart-rate", "bangle-js"];
const BAUDS = ["9600", "19200", "38400", "57600", "115200", "230400"];
const CAMERAS = [
  ["finger-camera", "A fingertip on the lens"],
  ["face-camera", "My face"],
];

/** @param {Context} context */
export function bridgeView(context) {
  const { store, bridge, signal } = context;
  const body = h("div");
  const show = keyed(body, signal, (state, life) => {
    if (state === "relaying") return relaying({ ...context, signal: life });
    if (state === "choosing") return choices({ ...context, signal: life });
    const text = "It was removed from the gateway. Ask an admin for a new join code.";
    return h("div", "card", empty("bridge", "This phone has no device", text));
  });
  store.follow(["relay", "devices"], signal, () => {
    const hadFocus = body.contains(document.activeElement);
    show([bridge.source ? "relaying" : store.isAdmin || targets(store).length ? "choosing" : "none"]);
    if (hadFocus && !body.contains(document.activeElement)) {
      body.querySelector("button")?.focus({ preventScroll: true });
      scrollTo(0, 0);
    }
  });
  return [pageHead("Bridge", "Relay a sensor near you, or use the camera"), body];
}

/** @param {Context["store"]} store */
function targets(store) {
  return [...store.devices.values()].filter((device) =>
    store.isAdmin ? device.driver === "phone" : store.isOwnPhone(device),
  );
}

/** @param {string[]} names */
function driverSelect(names) {
  return select(names.map((name) => [name, DRIVERS[name]]));
}

/** @param {Context} context */
function choices({ store, bridge, signal }) {
  const target = select([]);
  let hasChosen = false;
  target.addEventListener("change", () => {
    hasChosen = true;
  });
  const list = () => {
    /** @param {Device} device */
    const isBusy = ({ status }) => status.state !== "offline";
    /** @param {Device} device */
    const option = (device) => [
      device.id,
      `${store.deviceName(device.id)}${isBusy(device) ? " (in use)" : ""}`,
    ];
    // Someone else's phone, or a device that another browser relays to, is never an admin's first choice.
    const free = targets(store).filter((device) => device.user === null && !isBusy(device));
    const rest = targets(store).filter((device) => !free.includes(device));
    const fresh = store.isAdmin ? [["", "A new device for this browser"]] : [];
    const options = [...free.map(option), ...fresh, ...rest.map(option)];
    offer(target, options, hasChosen ? target.value : options[0]?.[0]);
  };
  store.follow(["devices"], signal, list);

  const newDevice = async () => {
    const id = freeId("browser", (each) => store.devices.has(each));
    await store.api.call("POST", "/v1/devices", { id, driver: "phone" });
    await store.refresh();
    return id;
  };

  /**
   * @param {import("../ui/icons.js").IconName} name @param {string} title @param {string} text
   * @param {string | null} problem Why this browser cannot.
   * @param {HTMLSelectElement} decoder @param {Child[]} fields @param {string} verb
   * @param {() => Promise<Source | null>} choose Null if the user thought better of it.
   */
  const way = (name, title, text, problem, decoder, fields, verb, choose) => {
    const start = async () => {
      const source = await choose();
      if (!source) return;
      try {
        await store.refresh(); // the device may have been taken meanwhile
        bridge.start(target.value || (await newDevice()), decoder.value, source);
      } catch (error) {
        source.release?.();
        throw error;
      }
    };
    return h(
      "section",
      { class: "card stack way-card", "aria-label": title },
      h("header", "device-head", h("span", "emblem", icon(name)), h("h2", "grow", title)),
      h("p", "muted", text),
      problem ? note("idle", problem) : form(start, fields, [submit(verb)]),
    );
  };

  const wearable = driverSelect([...WEARABLES, ...BOARDS]);
  const board = driverSelect(BOARDS);
  const baud = select(BAUDS.map((each) => [each, each]));
  const camera = select(CAMERAS);
  board.addEventListener("change", () => {
    baud.value = board.value === "ads1292r" ? "57600" : "9600";
  });
  const ways = [
    way(
      "bluetooth",
      "Bluetooth",
      "A strap or a watch. Wake it first, and close other apps that use it.",
      bluetoothProblem(),
      wearable,
      [field("Sensor", wearable)],
      "Find the sensor",
      () => chooseBluetooth(wearable.value),
    ),
    way(
      "plug",
      "Cable",
      "A board on USB. With electrodes on, run this device on its battery.",
      serialProblem(),
      board,
      [field("Board", board), field("Baud rate", baud)],
      "Choose the port",
      () => chooseSerial(Number(baud.value)),
    ),
    way(
      "camera",
      "Camera",
      "Takes your pulse. Only a mean color for each frame is sent, never a picture.",
      cameraProblem(),
      camera,
      [field("Measure", camera)],
      "Start the camera",
      () => chooseCamera(camera.value === "face-camera"),
    ),
  ];
  const several = store.isAdmin || target.options.length > 1;
  return h(
    "div",
    "stack",
    bridge.failure &&
      h("div", { role: "alert" }, note("bad", h("strong", "", "The relay stopped. "), bridge.failure)),
    several && h("div", "filters", field("Relay to", target)),
    h("div", "grid thirds", ways),
  );
}

/** @param {Context} context */
function relaying({ store, bridge, signal }) {
  const { source, device } = bridge;
  const state = h("div", { class: "pills", role: "status" });
  const problem = h("div", { class: "stack", role: "status" });
  const numbers = h("div", "grow");
  const draw = () => {
    const lost = bridge.gatewayProblem ?? bridge.sensorProblem;
    swap(
      state,
      bridge.isFlowing ? pill("good", "Relaying") : pill("busy", lost ? "Reconnecting" : "Connecting"),
    );
    swap(
      problem,
      lost && note("warn", `${lost} Trying again…`),
      bridge.awake.held === false &&
        note("idle", "This browser will not keep the screen on. Do not let it lock."),
    );
    /** @type {[string, Child][]} */
    const counts = [
      ["Time", duration((performance.now() - bridge.startedMs) / 1000)],
      ["Sent", `${(bridge.sentBytes / 1000).toFixed(0)} kB`],
      ["Gaps", String(bridge.gaps)],
      ["Screen", bridge.awake.held && "Kept on"],
    ];
    swap(numbers, facts(counts));
  };
  store.follow(["relay"], signal, draw);
  every(1000, signal, draw);
  const link = h(
    "section",
    { class: "card stack", "aria-label": "Relay" },
    h("div", "row", h("h2", "grow", named(source?.name ?? "")), state),
    bridge.lendPreview(signal),
    source?.preview && readout(store, device, signal), // where someone who faces the camera can see it
    problem,
    h(
      "div",
      "row relay-foot",
      numbers,
      button("Stop", () => bridge.stop()),
    ),
  );
  const head = following(h("div", "row"), store, device, signal, (known) => [
    h("h2", "grow", "What the gateway sees"),
    h("div", "pills", statusPills(store, known)),
  ]);
  const seen = h(
    "section",
    { class: "card stack device", "aria-label": "What the gateway sees" },
    head,
    trace(store, device, signal),
    !source?.preview && readout(store, device, signal),
  );
  return h("div", "columns", link, seen);
}
