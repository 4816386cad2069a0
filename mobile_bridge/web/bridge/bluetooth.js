// A sensor over Web Bluetooth.

import { every, onAbort, sleep } from "../gateway/waiting.js";

/** @param {string} short */
const standard = (short) => `0000${short}-0000-1000-8000-00805f9b34fb`;

const HEART_RATE = standard("180d");
const BATTERY_LEVEL = standard("2a19");
const NORDIC_UART = "6e400001-b5a3-f393-e0a9-e50e24dcca9e";
const HM10 = standard("ffe0");
const POLAR = "fb005c80-02e7-f387-1cad-8acd2d8df0c8";
const SERVICES = [HEART_RATE, standard("180f"), NORDIC_UART, HM10, POLAR];
const UART_CHANNELS = [standard("ffe1"), "6e400003-b5a3-f393-e0a9-e50e24dcca9e"];
const CONNECT_MS = 90_000; // leaves time for the system's pairing prompt
const BATTERY_EVERY_MS = 300_000;

/** @type {Record<string, BluetoothLEScanFilter[]>} Polar does not advertise its own service. */
const FILTERS = {
  "polar-h10": [{ namePrefix: "Polar H10" }],
  "polar-verity": [{ namePrefix: "Polar" }],
  "ble-heart-rate": [{ services: [HEART_RATE] }],
  "bangle-js": [{ namePrefix: "Bangle.js" }],
};
const BOARD_FILTERS = [{ services: [NORDIC_UART] }, { services: [HM10] }];

export function bluetoothProblem() {
  if (!isSecureContext) return "A browser allows Bluetooth only over HTTPS. Start the gateway with --lan.";
  if (navigator.bluetooth) return null;
  return "This browser has no Web Bluetooth. Chrome and Edge have it on Android, Windows and macOS.";
}

/** @param {string} decoder @returns {Promise<Source | null>} */
export async function chooseBluetooth(decoder) {
  if ((await navigator.bluetooth.getAvailability?.()) === false) {
    throw new Error("This device has no Bluetooth, or the browser may not use it.");
  }
  const device = await navigator.bluetooth
    .requestDevice({ filters: FILTERS[decoder] ?? BOARD_FILTERS, optionalServices: SERVICES })
    .catch((error) => (error.name === "NotFoundError" ? null : Promise.reject(error)));
  return device && new BluetoothSource(device);
}

/** @implements {Source} */
class BluetoothSource {
  #device;
  /** @type {Map<string, BluetoothRemoteGATTCharacteristic>} */ #found = new Map();
  /** @type {Promise<unknown>} */ #turn = Promise.resolve();

  /** @param {BluetoothDevice} device */
  constructor(device) {
    this.#device = device;
    this.name = device.name ?? "Bluetooth sensor";
  }

  /** @param {Outlet} outlet @param {AbortSignal} signal */
  async run(outlet, signal) {
    const device = this.#device;
    onAbort(signal, () => device.gatt?.disconnect());
    const lost = new Promise((resolve) => {
      device.addEventListener("gattserverdisconnected", resolve, { signal });
      onAbort(signal, () => resolve(undefined));
    });
    const subscribed = await Promise.race([this.#connect(outlet, signal), sleep(CONNECT_MS, signal)]);
    if (!subscribed) throw new Error("The sensor does not answer. Wake it, and bring it closer.");
    outlet.connected(subscribed);
    this.#readBattery(outlet);
    every(BATTERY_EVERY_MS, signal, () => this.#readBattery(outlet));
    await lost;
  }

  /** @param {string} channel @param {Uint8Array<ArrayBuffer>} bytes */
  async write(channel, bytes) {
    const target = this.#characteristic(channel);
    await this.#inTurn(() =>
      target.properties.write
        ? target.writeValueWithResponse(bytes)
        : target.writeValueWithoutResponse(bytes),
    );
  }

  /** @param {Outlet} outlet @param {AbortSignal} signal */
  async #connect(outlet, signal) {
    const server = await this.#device.gatt?.connect();
    this.#found.clear();
    this.#turn = Promise.resolve();
    for (const service of (await server?.getPrimaryServices()) ?? []) {
      for (const each of await service.getCharacteristics()) this.#found.set(each.uuid, each);
    }
    const isStream = outlet.channels.length === 0;
    const uart = UART_CHANNELS.find((channel) => this.#found.has(channel)) ?? "";
    const isOld = outlet.fallback.length > 0 && !outlet.channels.every((each) => this.#found.has(each));
    const channels = isOld ? outlet.fallback : outlet.channels;
    for (const channel of isStream ? [uart] : channels) {
      const source = this.#characteristic(channel);
      const pass = () => source.value && outlet.data(isStream ? "" : channel, bytesOf(source.value));
      source.addEventListener("characteristicvaluechanged", pass, { signal });
      await source.startNotifications();
    }
    return channels;
  }

  /** @param {Outlet} outlet */
  async #readBattery(outlet) {
    const battery = this.#found.get(BATTERY_LEVEL);
    const level = battery && (await this.#inTurn(() => battery.readValue()).catch(() => null));
    if (level) outlet.data(BATTERY_LEVEL, bytesOf(level));
  }

  /** @param {string} channel */
  #characteristic(channel) {
    const found = this.#found.get(channel);
    if (!found) throw new Error(`${this.name} is not the kind of sensor that was chosen.`);
    return found;
  }

  /** Android allows one operation at a time. @template T @param {() => Promise<T>} operation */
  #inTurn(operation) {
    const result = this.#turn.then(operation);
    this.#turn = result.catch(() => {});
    return result;
  }
}

/** @param {DataView} view */
function bytesOf(view) {
  return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}
