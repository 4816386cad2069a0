// The dialog that puts a recording from before into a user's timeline.

import { path, query } from "../../gateway/api.js";
import { facts, named, note } from "../../ui/blocks.js";
import { dateOf, startOf, ZONE } from "../../ui/dates.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, codeInput, field, form, input, select, submit } from "../../ui/forms.js";
import { duration, moment } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

const SIGNALS = [
  ["", "Find out"],
  ["ecg", "ECG"],
  ["ppg", "Pulse (PPG)"],
  ["rr", "Beat intervals"],
];
// The flags of `pulsegate analyze`, by which the gateway's errors name them.
const FLAGS = [
  ["rate", "Samples a second."],
  ["column", "The signal's column: its name, or its place from 0."],
  ["time-column", "The clock's column, or none."],
  ["time-unit", "s, ms, us, ns or min."],
  ["unit", "V, mV, uV or counts for an ECG; s, ms or 1/1024 for beat intervals."],
  ["lead-off", "The lead-off flag's column, or none."],
  ["rows", "The kind of row to read, where several take turns."],
  ["separator", "A character, or tab, space or none."],
  ["header-lines", "How many lines stand above the values."],
  ["profile", "The kind of sensor, such as galaxy-watch."],
];

/** @param {Store} store @param {string} id @param {AbortSignal} signal */
export function openImport(store, id, signal) {
  openDialog(signal, "Import a recording", (close, life) => {
    const file = h("input", { type: "file", required: true });
    const start = input({ type: "datetime-local", step: 1 });
    const device = codeInput({ placeholder: `${id}-files` });
    const kind = select(SIGNALS);
    const flags = FLAGS.map(([name, help]) => ({ name, help, box: codeInput() }));
    const status = h("div", { class: "stack", role: "status" });

    /** @param {string} label @param {number} share */
    const show = (label, share) => swap(status, field(label, h("progress", { value: share })));
    const send = async () => {
      const chosen = /** @type {FileList} */ (file.files)[0];
      const how = query({
        name: chosen.name.replaceAll(/[:\\]/g, "-"),
        start: start.value && startOf(start.value),
        device: device.value.trim(),
        signal: kind.value,
        ...Object.fromEntries(flags.map(({ name, box }) => [name.replace("-", "_"), box.value])),
      });
      show("Sending", 0);
      const last = await store.api
        .upload(`${path`/v1/users/${id}/imports`}?${how}`, chosen, life, {
          sent: (share) => show("Sending", share),
          line: (step) => show("Importing", step.progress),
        })
        .finally(() => swap(status));
      if (last?.state !== "done")
        throw new Error(last?.detail ?? "The import was cut short. Start it again.");
      swap(status, outcome(last));
      status.scrollIntoView({ block: "nearest" });
    };

    const more = h(
      "details",
      "",
      h("summary", "", "How the file is read"),
      h(
        "div",
        "stack",
        field("--signal", kind),
        flags.map(({ name, help, box }) => field(`--${name}`, box, help)),
      ),
    );
    const fields = [
      h("p", "", "It goes into the timeline of ", named(store.userName(id)), ", whatever its age."),
      field("File", file, "Up to 4 GB. If the recording has several files, zip them."),
      field("Start", start, `In ${ZONE}. Needed only if the file does not say when it began.`),
      field("Device", device, "The name that it has in the timeline."),
      more,
      status,
    ];
    return form(send, fields, [button("Close", close), submit("Import")]);
  });
}

/** @param {Json} done */
function outcome({ user, since, until, seconds, new_s, worn_s, notes }) {
  return [
    new_s
      ? note("good", "The recording is in the timeline.")
      : note("idle", "That device had all of this time."),
    facts([
      ["From", moment(since)],
      ["To", moment(until)],
      ["Worn", duration(worn_s)],
      ["Already there", seconds > new_s && duration(seconds - new_s)],
    ]),
    h("a", { href: `#/study/user/${user}/${dateOf(since)}` }, "Show that day"),
    notes.map((/** @type {string} */ each) => h("small", "muted", `Note: ${each}.`)),
  ];
}
