// A stand-in for a Bangle.js 2. Standard input is a JSON list of steps, and standard output says what came of them.
const { EventEmitter } = require("node:events");
const fs = require("node:fs");
const vm = require("node:vm");

const options = { hrmPollInterval: 20, hrmWearDetect: true, powerSave: true };
const sensorUsers = new Set();
const timers = new Set();
let printed = "";
let nowS = 1654529604.417;
let sensorIntervalMs = null;

const Bangle = Object.assign(new EventEmitter(), {
  getOptions: () => ({ ...options }),
  setOptions(changes) {
    for (const name in changes) if (!(name in options)) throw new Error(`Unknown option "${name}"`);
    Object.assign(options, changes);
  },
  setPollInterval: () => (options.powerSave = false),
  setHRMPower(on, app) {
    if (on && !sensorUsers.size) {
      sensorIntervalMs = options.hrmPollInterval;
      if ("hrmWearDetect" in options) options.hrmWearDetect = true;
    }
    sensorUsers[on ? "add" : "delete"](app);
    if (!sensorUsers.size) sensorIntervalMs = null;
  },
});
const NRF = new EventEmitter();

function crc32(text) {
  let crc = ~0;
  for (const byte of Buffer.from(text)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xedb88320 : crc >>> 1;
  }
  return ~crc >>> 0;
}

const watch = vm.createContext({
  Bangle,
  NRF,
  process: { version: "2v25" },
  getTime: () => nowS,
  Bluetooth: { println: (line) => (printed += line + "\r\n") },
  E: { CRC32: crc32, getBattery: () => 87 },
  setInterval: (job) => timers.add(job) && job,
  clearInterval: (job) => timers.delete(job),
});
watch.global = watch;

let typed = "";
function type(text) {
  for (const key of text) {
    if (key === "\x03") typed = "";
    else if (key !== "\n") typed += key;
    else {
      const quiet = typed.startsWith("\x10");
      if (!quiet) printed += typed + "\r\n";
      try {
        vm.runInContext(typed.slice(Number(quiet)), watch);
      } catch (error) {
        printed += `Uncaught ${error}\r\n`;
      }
      printed += ">";
      typed = "";
    }
  }
}

// Each event is a time in ms since the start, and then its values.
const startS = nowS;
const timed = (emit) => (events) => {
  for (const [ms, ...values] of events) {
    nowS = startS + ms / 1000;
    emit(...values);
  }
};

const steps = {
  type,
  firmware(version) {
    watch.process.version = version;
    if (parseFloat(version.slice(2)) < 19) delete options.hrmWearDetect;
  },
  light: timed((raw) => sensorUsers.size && Bangle.emit("HRM-raw", { raw })),
  motion: timed((x, y, z) => Bangle.emit("accel", { x, y, z })),
  minute: () => timers.forEach((job) => job()),
  disconnect: () => NRF.emit("disconnect"),
};
for (const [name, argument] of JSON.parse(fs.readFileSync(0, "utf8"))) steps[name](argument);

const pending = Bangle.eventNames().length + NRF.eventNames().length + timers.size;
console.log(JSON.stringify({ printed, options, sensorIntervalMs, pending }));
