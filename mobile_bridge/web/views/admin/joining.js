// The dialog with the one-time QR code that gives a phone its token.

import { path } from "../../gateway/api.js";
import { onAbort, sleep } from "../../gateway/waiting.js";
import { empty, messageOf, named, note, waiting } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, copyable } from "../../ui/forms.js";

/** @typedef {import("../../gateway/store.js").Store} Store */
/** @typedef {{id: string, expires_at: number, link: string, picture: string, reachable: boolean, certificate: string | null}} Code */

/** @param {Store} store @param {string} user @param {AbortSignal} signal */
export function openJoining(store, user, signal) {
  const { api } = store;
  openDialog(signal, "Join a phone", (close, life) => {
    const body = h("div", "stack");
    const show = async () => {
      swap(body, waiting("Making a code…"));
      /** @type {Code} */
      const code = await api.call("POST", "/v1/join-codes", { user });
      const clock = h("p", "muted");
      swap(body, picture(store, user, code, clock));
      const withdraw = () => api.call("DELETE", path`/v1/tokens/${code.id}`).catch(() => {});
      let outcome = "";
      onAbort(life, () => outcome || withdraw());
      outcome = await watch(store, user, code, clock, life);
      if (outcome === "used") {
        store.refresh();
        const text = ["It can now enroll and log in as ", named(store.userName(user)), "."];
        swap(body, empty("check", "The phone has joined", text, button("Done", close, "primary")));
      } else {
        const again = button("Make a new code", show, "primary");
        const title = outcome === "expired" ? "The code has expired" : "The code was withdrawn";
        swap(body, empty("clock", title, "Nobody used it.", again));
      }
      body.querySelector("button")?.focus();
    };
    show().catch((error) => swap(body, note("bad", messageOf(error))));
    return body;
  });
}

/** @param {Store} store @param {string} user @param {Code} code @param {HTMLElement} clock */
function picture(store, user, code, clock) {
  const local = [
    "A phone cannot reach this gateway. Start it with ",
    h("code", "", "pulsegate serve --lan"),
    ".",
  ];
  const trust = [
    "If the phone warns of the certificate, install ",
    h("code", "", code.certificate),
    " on it.",
  ];
  return [
    h(
      "p",
      "",
      "Scan this with the phone of ",
      named(store.userName(user)),
      ". Closing this withdraws the code.",
    ),
    h("div", "qr", h("img", { src: code.picture, alt: "QR code of the link below" }), clock),
    copyable("Join link", code.link),
    code.reachable ? code.certificate && note("idle", trust) : note("warn", local),
  ];
}

/** Counts down until the code has gone. A code that is used turns into a phone token in one step.
 * @param {Store} store @param {string} user @param {Code} code @param {HTMLElement} clock @param {AbortSignal} signal */
async function watch({ api }, user, code, clock, signal) {
  /** @type {Token[]} */
  let before = [];
  while (!signal.aborted) {
    const leftS = Math.floor(code.expires_at - api.now());
    if (leftS < 2) break;
    swap(clock, `It works once, for ${Math.floor(leftS / 60)}:${String(leftS % 60).padStart(2, "0")} more`);
    /** @type {Token[] | null} */
    const tokens = await api.get("/v1/tokens").catch(() => null);
    if (tokens && !tokens.some(({ id }) => id === code.id) && api.now() < code.expires_at - 1) {
      const phones = tokens.filter((token) => token.scope === "phone" && token.user === user);
      const isNew = (/** @type {Token} */ { id }) =>
        before.length > 0 && !before.some((old) => old.id === id);
      return phones.some(isNew) ? "used" : "withdrawn";
    }
    before = tokens ?? before;
    await sleep(1000, signal);
  }
  return "expired";
}
