// The raw recordings on the gateway's disk.

import { path } from "../../gateway/api.js";
import { empty, messageOf, named, pageHead, table, waiting } from "../../ui/blocks.js";
import { confirm } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { download } from "../../ui/download.js";
import { button, field, filterSelect } from "../../ui/forms.js";
import { count, moment, size } from "../../ui/words.js";

/** @typedef {{device: string, name: string, bytes: number, modified: number, user: string | null}} Recording */

const PAGE = 100;

/** @param {import("../../shell.js").Context} context */
export function recordingsView({ store, signal }) {
  const body = h("div", "card flush recordings", waiting("Loading…"));
  const summary = h("span", "", "Raw signal on the gateway's disk");
  const device = filterSelect(store, signal, () => store.deviceOptions());
  /** @type {Recording[]} */
  let all = [];
  let most = PAGE;

  /** @param {Recording} recording */
  const row = ({ device, name, bytes, modified, user }) => {
    const url = path`/v1/recordings/${device}/${name}`;
    const erase = () =>
      confirm(signal, "Delete this recording?", [named(name), " is gone for good."], "Delete", async () => {
        await store.api.call("DELETE", url);
        await load();
      });
    /** @param {string} verb @param {() => unknown} act */
    const action = (verb, act) =>
      button(verb, act, { class: "small", "aria-label": `${verb}: ${name}`, "data-key": `${verb} ${url}` });
    const actions = [
      action("Download", () => download(store.api, url, `${device}-${name}`)),
      action("Delete", erase),
    ];
    return [
      named(name),
      named(store.deviceName(device)),
      user && named(store.userName(user)),
      moment(modified),
      size(bytes),
      h("div", "actions", actions),
    ];
  };
  const draw = () => {
    const found = all.filter((each) => !device.value || each.device === device.value);
    const total = size(found.reduce((sum, each) => sum + each.bytes, 0));
    swap(summary, `${count(found.length, "file")} of raw signal, ${total}`);
    more.hidden = found.length <= most;
    const headings = ["File", "Device", "User", "Last written", "Size", ""];
    const help = "To keep a device's raw signal, open the device, press Edit, and switch recording on.";
    swap(
      body,
      found.length
        ? table("Recordings", headings, found.slice(0, most).map(row))
        : empty("folder", "There are no recordings", help),
    );
  };
  const showMore = () => {
    most += PAGE;
    draw();
  };
  const more = button("Show older files", showMore, { hidden: true });
  const load = async () => {
    try {
      all = await store.api.get("/v1/recordings");
    } catch (error) {
      return swap(body, empty("plug", "The recordings cannot be listed", messageOf(error)));
    }
    all.sort((a, b) => b.modified - a.modified);
    draw();
  };
  device.addEventListener("change", draw);
  store.follow(["link"], signal, load);
  return [
    pageHead("Recordings", summary),
    h("div", "filters", field("Device", device)),
    body,
    h("div", "centered", more),
  ];
}
