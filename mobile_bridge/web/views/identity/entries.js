// A user's enrollments, and what was learned of them in sessions and from confirmed rejections.

import { path } from "../../gateway/api.js";
import { named, table } from "../../ui/blocks.js";
import { confirm, openDialog } from "../../ui/dialog.js";
import { h } from "../../ui/dom.js";
import { button, form, submit } from "../../ui/forms.js";
import { moment } from "../../ui/words.js";
import { distinctiveness, sameHeart } from "./heart.js";

/** @param {import("../../gateway/store.js").Store} store @param {string} id @param {AbortSignal} signal */
export async function openEntries(store, id, signal) {
  /** @type {Heart} */
  const heart = await store.api.call("GET", path`/v1/users/${id}/enrollments`);
  const needs = heart.threshold === null ? "" : `needs a score of ${heart.threshold.toFixed(2)} to log in. `;
  openDialog(signal, "Enrollments", (close) => {
    const rows = heart.entries.map((entry) => {
      const when = moment(entry.created_at);
      const text = [
        ["The entry of ", named(store.userName(id)), ` from ${when} is erased for good.`],
        (entry.learned_from === null || entry.confirmed) &&
          " What was learned from it goes too, and their sessions since then end.",
      ];
      const remove = () =>
        confirm(signal, "Remove this entry?", text, "Remove", async () => {
          await store.api.call("DELETE", path`/v1/users/${id}/enrollments/${String(entry.id)}`);
          await store.refresh();
          close();
        });
      return [
        entry.learned_from === null ? "Enrolled" : entry.confirmed ? "Confirmed" : "Learned",
        when,
        named(store.deviceName(entry.device)),
        h("div", "actions", button("Remove", remove, { class: "small", "aria-label": `Remove: ${when}` })),
      ];
    });
    const erase = async () => {
      await store.api.call("DELETE", path`/v1/users/${id}/learned`);
      await store.refresh();
      close();
    };
    const body = [
      h("p", "", named(store.userName(id)), " ", needs, distinctiveness(heart.distinctiveness)),
      sameHeart(store, heart.resembles),
      table("Entries", ["Kind", "When", "Sensor", ""], rows),
    ];
    const anyLearned = heart.entries.some((entry) => entry.learned_from !== null);
    return form(erase, body, [button("Done", close), anyLearned && submit("Erase the learned", "danger")]);
  });
}
