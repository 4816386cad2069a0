// The dialog that changes a device.

import { path } from "../../gateway/api.js";
import { startOf, ZONE } from "../../ui/dates.js";
import { openDialog } from "../../ui/dialog.js";
import { h } from "../../ui/dom.js";
import { button, changes, codeInput, field, form, input, submit } from "../../ui/forms.js";
import { ownerSelect } from "./pairing.js";

const CORRECT_S = 90;

/** @param {import("../../gateway/store.js").Store} store @param {Device} device @param {AbortSignal} signal */
export function openEditing(store, device, signal) {
  openDialog(signal, "Edit the device", (close) => {
    const name = input({ value: device.name });
    const owner = ownerSelect(store, device.user ?? "");
    const record = h("input", { type: "checkbox", checked: device.record });
    const since = h("input", { type: "datetime-local" });
    const address = codeInput({ value: device.address, maxlength: 1000, required: Boolean(device.address) });
    const options = h("textarea", { class: "mono", rows: 3, spellcheck: "false" }, asLines(device.options));
    const changedFields = changes(() => ({
      name: name.value.trim() || null,
      user: owner.value || null,
      record: record.checked,
      address: address.value.trim(),
    }));
    const changedOptions = changes(() => fromLines(options.value));
    const save = async () => {
      const correction = since.value && { since: startOf(since.value), user: owner.value || null };
      const body = { ...changedFields(), options: changedOptions(), ...correction };
      await store.api.call("PATCH", path`/v1/devices/${device.id}`, body, CORRECT_S);
      await store.refresh();
      close();
    };
    const sinceHelp = `If empty, a change counts from now. To correct a mistake, give a time in ${ZONE}: the history and recordings from then on move to them.`;
    const fields = [
      field("Name", name, "Its id and topics stay as they are."),
      field("Belongs to", owner),
      field("Worn by them since", since, sinceHelp),
      address.required && field("Address", address),
      field("Options", options, "One on each line, such as signal=ppg or column=2."),
      h("label", "check", record, "Record its raw signal on the gateway's disk"),
    ];
    return form(save, fields, [button("Cancel", close), submit("Save")]);
  });
}

/** JSON if the text is that, and else the text. @param {string} text @returns {unknown} */
function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** @param {Device["options"]} options */
function asLines(options) {
  const lines = Object.entries(options ?? {}).map(([name, value]) => {
    const isPlain = typeof value === "string" && /^\S(.*\S)?$/.test(value) && parsed(value) === value;
    return `${name}=${isPlain ? value : JSON.stringify(value)}`;
  });
  return lines.join("\n");
}

/** @param {string} text */
function fromLines(text) {
  const lines = text.split("\n").filter((line) => line.trim());
  const pairs = lines.map((line) => {
    const [name, ...value] = line.split("=");
    if (value.length === 0) throw new Error(`Write the option '${line.trim()}' as name=value.`);
    return [name.trim(), parsed(value.join("=").trim())];
  });
  return Object.fromEntries(pairs);
}
