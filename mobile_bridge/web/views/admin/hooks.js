// Who is told: notifications for people, and webhooks for other services.

import { path } from "../../gateway/api.js";
import { messageOf, named, note, pageHead, panel, pill, table, waiting } from "../../ui/blocks.js";
import { confirm, openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, codeInput, copyable, field, form, input, select, submit, toast } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { moment } from "../../ui/words.js";
import { delaysPanel } from "./delays.js";

/**
 * @typedef {import("../../gateway/store.js").Store} Store
 * @typedef {keyof typeof KINDS} Kind
 * @typedef {{id: string, name: string | null, target: string, types: string[], user: string | null,
 *   device: string | null, waiting: number, delivered_at: number | null, failed_at: number | null,
 *   last_failure: string | null}} Hook
 */

const TEST_PATIENCE_S = 45;
const KINDS = {
  notification: {
    title: "Notifications",
    about: "A person gets one sentence when an alert begins, and one when it ends.",
    example: "ntfys://ntfy.sh/a-secret-topic",
    help: "Any Apprise URL, such as mailtos://user:password@example.org or tgram://bot-token/chat-id.",
  },
  webhook: {
    title: "Webhooks",
    about: "Another service gets each event as a signed request.",
    example: "https://example.org/pulsegate",
    help: "Only its host is shown again. Redirects are not followed.",
  },
};
/** @type {Record<string, string>} */
const TYPES = { alert: "Alerts", auth: "Logins", wear: "Changes of wear" };

/** @param {import("../../shell.js").Context} context */
export function hooksView({ store, signal }) {
  return [
    pageHead("Alerts", "Who is told, and how soon"),
    hooksPanel(store, "notification", signal),
    delaysPanel(store, signal),
    hooksPanel(store, "webhook", signal),
  ];
}

/** @param {Store} store @param {Kind} kind @param {AbortSignal} signal */
function hooksPanel(store, kind, signal) {
  const { title, about } = KINDS[kind];
  const body = h("div", "", waiting("Loading…"));
  let shown = "";
  store.follow(["link"], signal, async () => {
    try {
      /** @type {Hook[]} */
      const hooks = await store.api.get(`/v1/${kind}s`);
      if (shown === JSON.stringify(hooks)) return; // a test that is under way keeps its busy button
      shown = JSON.stringify(hooks);
      const rows = hooks.map((hook) => row(store, kind, hook, signal));
      swap(body, rows.length > 0 && table(title, ["Goes to", "About", "State", ""], rows));
    } catch (error) {
      if (!shown) swap(body, note("bad", messageOf(error)));
    }
  });
  const adder = button([icon("plus"), `Add a ${kind}`], () => add(store, kind, signal));
  return panel(title, h("p", "muted", about), body, h("div", "actions", adder));
}

/** @param {Store} store @param {Kind} kind @param {Hook} hook @param {AbortSignal} signal */
function row(store, kind, hook, signal) {
  const [url, label] = [path`/v1/${`${kind}s`}/${hook.id}`, hook.name ?? hook.target];
  const test = async () => {
    const { failure } = await store.api.call("POST", `${url}/test`, undefined, TEST_PATIENCE_S);
    toast(failure ? "bad" : "good", failure ?? "The test message was delivered.");
    await store.refresh();
  };
  const text = [named(label), " is told nothing more, not even what is still waiting."];
  const remove = () =>
    confirm(signal, `Remove this ${kind}?`, text, "Remove", async () => {
      await store.api.call("DELETE", url);
      await store.refresh();
    });
  const subjects = [hook.user && store.userName(hook.user), hook.device && store.deviceName(hook.device)];
  const buttons = Object.entries({ Test: test, Remove: remove }).map(([verb, act]) =>
    button(verb, act, { class: "small", "data-key": verb + hook.id, "aria-label": `${verb}: ${label}` }),
  );
  return [
    h("div", "", h("strong", "", named(label)), hook.name && h("p", "muted", hook.target)),
    h(
      "div",
      "",
      subjects.some(Boolean) ? named(subjects.filter(Boolean).join(", ")) : "Everybody",
      kind === "webhook" && h("p", "muted", hook.types.map((type) => TYPES[type]).join(", ")),
    ),
    state(hook),
    h("div", "actions", buttons),
  ];
}

/** @param {Hook} hook */
function state({ waiting, delivered_at, failed_at, last_failure }) {
  const failing = (failed_at ?? 0) > (delivered_at ?? 0);
  const well = delivered_at ? [pill("good", "Delivered"), ` ${moment(delivered_at)}`] : "Nothing sent yet";
  return h(
    "div",
    "",
    failing ? pill("bad", "Failing") : well,
    waiting > 0 && h("p", "", `${waiting} waiting`),
    failed_at !== null && h("p", "muted", `Last failure, ${moment(failed_at)}: ${last_failure}`),
  );
}

/** @param {Store} store @param {Kind} kind @param {AbortSignal} signal */
function add(store, kind, signal) {
  openDialog(signal, `Add a ${kind}`, (close) => {
    const name = input({ placeholder: "Who or what it is for" });
    const url = codeInput({ required: true, maxlength: 2000, placeholder: KINDS[kind].example });
    const user = select([["", "Everybody"], ...store.users.map(({ id }) => [id, store.userName(id)])]);
    const device = select([
      ["", "Any"],
      ...[...store.devices.keys()].map((id) => [id, store.deviceName(id)]),
    ]);
    const types = Object.keys(TYPES).map((value) => h("input", { type: "checkbox", value, checked: true }));
    const fields = [
      field("Name", name),
      field("URL", url, KINDS[kind].help),
      field("Person", user),
      field("Device", device),
      kind === "webhook" && types.map((box) => h("label", "check", box, TYPES[box.value])),
    ];
    const save = async () => {
      const chosen = types.filter((box) => box.checked).map((box) => box.value);
      if (!chosen.length) throw new Error("Choose at least one kind of event.");
      const { secret } = await store.api.call("POST", `/v1/${kind}s`, {
        name: name.value.trim() || null,
        url: url.value.trim(),
        user: user.value || null,
        device: device.value || null,
        types: kind === "webhook" ? chosen : undefined,
      });
      store.refresh();
      if (!secret) return close();
      swap(
        body,
        note(
          "warn",
          "The receiver checks signatures with this secret. Copy it now. It cannot be shown again.",
        ),
        copyable("The signing secret", secret),
        h("div", "actions", button("Done", close, "primary")),
      );
      body.querySelector("input")?.focus();
    };
    const body = h("div", "stack", form(save, fields, [button("Cancel", close), submit("Add")]));
    return body;
  });
}
