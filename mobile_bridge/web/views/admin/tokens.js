// The tokens.

import { path } from "../../gateway/api.js";
import { empty, messageOf, named, note, pageHead, table, waiting } from "../../ui/blocks.js";
import { confirm, openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, copyable, field, form, input, select, submit } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { day, moment } from "../../ui/words.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

/** @type {Record<string, string>} */
const SCOPES = {
  read: "Reads status and events, over REST, WebSocket and MQTT. No waveforms, and no changes.",
  verify: "For a door or a login service: authenticates and identifies.",
  site: "For a website or another service: adds users, and manages and logs in those alone.",
  phone: "Enrolls and logs in as one user. A phone gets one more easily by code, under Users.",
  device: "Pushes the samples of one device.",
  homeassistant: "Reads events, and the discovery topics of Home Assistant.",
  admin: "May do everything, and sees every waveform.",
};

const LIFETIMES = [
  ["", "Never"],
  ["3600", "In an hour"],
  ["86400", "In a day"],
  ["604800", "In a week"],
  ["2592000", "In 30 days"],
  ["31536000", "In a year"],
];

/** @param {import("../../shell.js").Context} context */
export function tokensView({ store, signal }) {
  const body = h("div", "card flush", waiting("Loading…"));
  store.follow(["link"], signal, async () => {
    try {
      /** @type {Token[]} */
      const tokens = await store.api.get("/v1/tokens");
      const rows = tokens.reverse().map((token) => row(store, token, signal));
      const none = empty(
        "key",
        "No tokens are stored",
        "Make one for each program or person that needs access.",
      );
      swap(body, rows.length ? table("Tokens", ["Name", "Scope", "For", "Made", "Expires", ""], rows) : none);
    } catch (error) {
      if (!body.querySelector("table"))
        swap(body, empty("plug", "The tokens cannot be loaded", messageOf(error)));
    }
  });
  const maker = button([icon("plus"), "Make a token"], () => make(store, signal), "primary");
  return [pageHead("Tokens", "What may connect", maker), body];
}

/** @param {Store} store @param {Token} token @param {AbortSignal} signal */
function row(store, { id, name, scope, user, device, site, created_at, expires_at }, signal) {
  const text = [
    name ? named(name) : `This ${scope} token`,
    " stops working at once. Its connections close, and the sessions that it started end.",
    id === store.me.id && h("strong", "", " It is the token that you are using, so you will be signed out."),
  ];
  const revoke = () =>
    confirm(signal, "Revoke this token?", text, "Revoke", async () => {
      await store.api.call("DELETE", path`/v1/tokens/${id}`);
      await store.refresh();
    });
  const subject = user ? store.userName(user) : device ? store.deviceName(device) : site;
  const about = { class: "small", "data-key": id, "aria-label": `Revoke: ${name ?? scope}` };
  return [
    name ? h("strong", "", named(name)) : h("span", "muted", "Unnamed"),
    h("code", "", scope),
    subject && named(subject),
    day(created_at),
    expires_at === null ? h("span", "muted", "Never") : moment(expires_at),
    h("div", "actions", button("Revoke", revoke, about)),
  ];
}

/** @param {Store} store @param {AbortSignal} signal */
function make(store, signal) {
  openDialog(signal, "Make a token", (close) => {
    const name = input({ placeholder: "What it is for" });
    const scope = select(Object.keys(SCOPES).map((each) => [each, each]));
    const user = select(store.userOptions());
    const device = select(store.deviceOptions());
    const person = select([["", "Everybody"], ...store.userOptions()]);
    const site = input({ placeholder: "wiki" });
    const lifetime = select(LIFETIMES);
    const fields = [
      field("Name", name),
      field("Scope", scope, SCOPES.read),
      field("User", user),
      field("Device", device),
      field("Sees", person, "A carer's token sees one person, and knows of nobody else."),
      field("Site", site, "A short id. Tokens with the same one share their users."),
      field("Expires", lifetime),
    ];
    const explain = () => {
      fields[1].lastElementChild?.replaceChildren(SCOPES[scope.value]);
      user.required = scope.value === "phone";
      device.required = scope.value === "device";
      fields[2].hidden = !user.required;
      fields[3].hidden = !device.required;
      fields[4].hidden = scope.value !== "read";
      site.required = scope.value === "site";
      fields[5].hidden = !site.required;
    };
    scope.addEventListener("change", explain);
    explain();

    const issue = async () => {
      const { token } = await store.api.call("POST", "/v1/tokens", {
        scope: scope.value,
        name: name.value.trim() || null,
        user: user.required ? user.value : (scope.value === "read" && person.value) || null,
        expires_in_s: Number(lifetime.value) || null,
        device: device.required ? device.value : null,
        site: site.required ? site.value.trim() : null,
      });
      const warning = note("warn", "Copy it now. It cannot be shown again.");
      swap(
        body,
        warning,
        copyable("The new token", token),
        h("div", "actions", button("Done", close, "primary")),
      );
      body.querySelector("input")?.focus();
      store.refresh();
    };
    const body = h("div", "stack", form(issue, fields, [button("Cancel", close), submit("Make it")]));
    return body;
  });
}
