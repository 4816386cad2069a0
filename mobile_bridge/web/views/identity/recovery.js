// The way back for an owner who was refused, and the codes that their phone needs for it.

import { path } from "../../gateway/api.js";
import { named, note } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, codeInput, copyable, field, form, select, submit, toast } from "../../ui/forms.js";
import { clock, count } from "../../ui/words.js";

/** @typedef {import("../../shell.js").Context} Context */
/** @typedef {{codes_left: number, rejections: {id: string, device: string, created_at: number}[]}} Recovery */

const WRONG_CONFIRMATION =
  "Confirm only if you are sure who wore the sensor at that time. A stranger is often a near miss too, " +
  "and can then log in as this user until an admin removes the entry.";

/** @param {Context} context @param {string} user @param {string} device On which to measure next. */
export async function openRecovery({ store, measurement, signal }, user, device) {
  /** @type {Recovery} */
  const { codes_left: left, rejections } = await store.api.call("GET", path`/v1/users/${user}/recovery`);
  openDialog(signal, "Get back in", (close) => {
    if (!store.isAdmin && !left) {
      const text =
        "You have no recovery codes. Ask an admin to confirm that it was you, or to give you codes.";
      return form(close, [note("warn", text)], [submit("Done")]);
    }
    const code = codeInput({ required: true, class: "mono", autocomplete: "one-time-code" });
    const which = select(
      rejections.map((each) => [each.id, `${clock(each.created_at)}, ${store.deviceName(each.device)}`]),
      measurement.capture?.id,
    );
    const confirmer = rejections.length > 0 && submit("Confirm it");
    const enroller = submit("Enroll anew", confirmer ? "" : "primary");

    /** @param {Element | null} pressed */
    const act = async (pressed) => {
      const proof = store.isAdmin ? {} : { recovery_code: code.value };
      if (pressed === enroller) await measurement.start("enrollment", device, user, proof);
      else {
        const url =
          pressed === confirmer
            ? path`/v1/captures/${which.value}/confirmation`
            : path`/v1/users/${user}/unlock`;
        await store.api.call("POST", url, proof);
        toast(
          "good",
          pressed === confirmer ? "That heartbeat is learned." : "Unlocked.",
          " Now log in again.",
        );
        measurement.dismiss();
        await store.refresh();
      }
      close();
    };
    const name = h("strong", "", named(store.userName(user)));
    const text = confirmer
      ? [
          "If it was ",
          name,
          " who was rejected, confirm it, and a near miss is learned. If it was too far off, enroll anew.",
        ]
      : [
          "If ",
          name,
          " is rejected again and again, enroll anew. Unlocking only ends the wait between tries.",
        ];
    const fields = [
      h("p", "", text),
      confirmer && note("warn", WRONG_CONFIRMATION),
      confirmer && field("Rejection", which),
      !store.isAdmin &&
        field("Recovery code", code, `Each works once. You have ${count(left, "code")} left.`),
    ];
    // Enter presses the first button, which must be the one that is shown as the main one.
    return form(act, fields, [confirmer, enroller, submit("Unlock", "")]);
  });
}

/** @param {Context} context @param {string} user */
export async function openCodes({ store, signal }, user) {
  /** @type {Recovery} */
  const { codes_left: left } = await store.api.call("GET", path`/v1/users/${user}/recovery`);
  openDialog(signal, "Recovery codes", (close) => {
    const name = () => h("strong", "", named(store.userName(user)));
    const body = h("div", "stack");
    const make = async () => {
      /** @type {{codes: string[]}} */
      const { codes } = await store.api.call("POST", path`/v1/users/${user}/recovery-codes`);
      const text = "They are shown once. Keep them away from the phone: together, the two let anybody in.";
      const fields = [note("warn", text), copyable("The new codes", codes.join("\n"))];
      swap(body, form(close, fields, [submit("Done")]));
      body.querySelector("textarea")?.setAttribute("rows", String(codes.length));
    };
    const text = [
      ["With a code, ", name(), " can get back in after a rejection, with no admin. "],
      left ? `New codes replace the ${left} that are left.` : "There are none yet.",
    ];
    swap(body, form(make, [h("p", "", text)], [button("Cancel", close), submit("Make new codes")]));
    return body;
  });
}
