// The gateway's codes and numbers, as words for a person.

import { formatter } from "./dates.js";

/** @type {Record<string, string>} */
export const DRIVERS = {
  ad8232: "AD8232 board",
  ads1292r: "ADS1292R board",
  pulsegate: "Board with Pulsegate firmware",
  text: "Board that prints text",
  "polar-h10": "Polar H10",
  "polar-verity": "Polar Verity Sense or OH1",
  "ble-heart-rate": "Heart rate strap",
  "bangle-js": "Bangle.js 2",
  camera: "Webcam or video",
  replay: "Replayed recording",
  simulator: "Simulator",
  phone: "Phone bridge",
  "polar-recorder": "Polar Recorder app",
  push: "Pushed samples",
  mqtt: "Board or app over MQTT",
  "galaxy-watch": "Galaxy Watch",
};

/** @type {Record<string, string>} */
const SESSION_ENDS = {
  enrollment_removed: "An enrollment of its user was removed.",
  device_reassigned: "The sensor was given to another user.",
  device_removed: "The sensor was removed from the gateway.",
  expired: "Its time ran out.",
  gateway_lost: "The gateway that watched it was lost.",
  gateway_stopped: "The gateway was stopped.",
  logged_out: "Logged out.",
  not_monitored: "The gateway stopped judging the signal.",
  not_worn: "The sensor came off.",
  other_person: "The heart on the sensor no longer matched.",
  replaced: "Newer logins on the same sensor took its place.",
  samples_late: "The sensor's samples came too late. Check its link and its clock.",
  sensor_silent: "The sensor stopped sending.",
  signal_lost: "There was a break in the signal.",
  token_revoked: "The token that started it was revoked.",
  unconfirmed: "The signal was too poor to recognize its user for two minutes.",
  user_deleted: "The user was deleted.",
  wear_unknown: "The gateway could no longer tell that the sensor was worn.",
};

/** @type {Record<Alert["reason"], string>} */
export const ALERTS = {
  low_battery: "The battery is low",
  not_worn: "It has not been worn for a long time",
  recording_nearly_full: "Its recordings are near their size cap: download and delete some",
  recording_stopped:
    "Its recording has stopped, and goes on once there is room on the disk and under the cap",
  silent: "It has sent nothing for a long time",
};

/** @param {string | null} reason */
export function whyEnded(reason) {
  return SESSION_ENDS[reason ?? ""] ?? `${spelled(reason ?? "unknown")}.`;
}

/** `lead_off` as `Lead off`. @param {string} code */
export function spelled(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/** @param {boolean | null | undefined} worn */
export function wornText(worn) {
  return worn ? "Worn" : worn === false ? "Not worn" : "Wear unknown";
}

/** @param {boolean | null | undefined} worn @returns {Tone} */
export function wornTone(worn) {
  return worn ? "good" : worn === false ? "warn" : "idle";
}

/** @param {number} bytes */
export function size(bytes) {
  if (bytes < 1e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

export const clock = formatter({ timeStyle: "short" });
export const moment = formatter({ dateStyle: "medium", timeStyle: "medium" });
export const day = formatter({ dateStyle: "medium" });

/** Rounded down, so that a day just short of valid never reads as if it were. @param {number} seconds */
export function duration(seconds) {
  if (seconds < 60) return `${Math.max(0, Math.floor(seconds))} s`;
  const minutes = Math.floor(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  return minutes % 60 ? `${hours} h ${minutes % 60} min` : `${hours} h`;
}

/** @param {number} number @param {string} noun */
export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
}
