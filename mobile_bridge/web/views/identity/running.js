// The measurements that go on though this page does not follow them, as after a reload.

import { path } from "../../gateway/api.js";
import { named, note } from "../../ui/blocks.js";
import { h, swap } from "../../ui/dom.js";
import { button } from "../../ui/forms.js";

/** @param {import("../../shell.js").Context} context */
export function runningElsewhere({ store, measurement, signal }) {
  const element = h("div", { class: "stack", role: "status", "aria-label": "Running", hidden: true });
  /** @param {Capture} capture */
  const line = (capture) => {
    const { id, kind, user, device } = capture;
    const cancel = async () => {
      await store.api.call("DELETE", path`/v1/captures/${id}`);
      await load();
    };
    const text = [
      kind === "enrollment" ? "An enrollment" : "A login",
      user && [" of ", named(store.userName(user))],
      [" is running on ", named(store.deviceName(device)), "."],
    ];
    const opener = button("Show it", () => measurement.adopt(capture), {
      class: "small",
      "data-key": `show ${id}`,
    });
    const canceler = button("Cancel it", cancel, { class: "small", "data-key": id });
    return note("idle", h("div", "row wraps", h("span", "", text), opener, canceler));
  };
  const load = async () => {
    /** @type {Capture[]} */
    const running = await store.api.get("/v1/captures").catch(() => []);
    const others = running.filter(({ id }) => id !== measurement.capture?.id);
    element.hidden = others.length === 0;
    swap(element, others.map(line));
  };
  store.follow(["link"], signal, load);
  return element;
}
