// What is shown while there is no token, or no gateway.

import { brand, empty, note, waiting } from "../ui/blocks.js";
import { h } from "../ui/dom.js";
import { button, codeInput, field, form, submit } from "../ui/forms.js";

const WHY = {
  revoked: [
    "Your token no longer works.",
    "It was revoked or has expired, or it came from a link that lasted only until the gateway stopped. Ask for a new one.",
  ],
  bad_code: ["This code no longer works.", "A code works once, within five minutes. Ask for a new one."],
  bad_link: ["This link no longer works.", "The gateway does not accept its token for the app."],
};

/** @typedef {keyof typeof WHY} Why */

/** @param {Child[]} children */
function frame(...children) {
  return h("main", "welcome", brand(), h("div", "card stack", children));
}

/** @param {Why | undefined} why @param {(text: string) => Promise<void>} signIn */
export function signInView(why, signIn) {
  const token = codeInput({ type: "password", required: true, maxlength: 2000 });
  /** @param {string} title @param {string} text @param {string} command */
  const way = (title, text, command) =>
    h(
      "div",
      "way",
      h("h2", "", title),
      h("p", "muted", text),
      h(
        "code",
        "",
        command.split(/(?= --)/).map((part) => [h("span", "", part.trim()), " "]),
      ),
    );
  return frame(
    h("h1", "", "Sign in"),
    why && h("div", { role: "alert" }, note("warn", h("strong", "", WHY[why][0]), ` ${WHY[why][1]}`)),
    form(() => signIn(token.value.trim()), [field("Token or join link", token)], [submit("Sign in")]),
    h("hr"),
    way(
      "On a phone",
      "Scan the code that an admin shows under Users, or with this command:",
      "pulsegate token --scope join --user NAME",
    ),
    way("As an admin", "Make a token on the gateway's machine:", "pulsegate token --scope admin"),
  );
}

/** @param {boolean} isCode @param {(replace: boolean) => void} answer */
export function replaceView(isCode, answer) {
  const effect = isCode
    ? "This link is for a phone. It would make this browser that phone, which sees one user alone."
    : "This link has another token. If 'pulsegate serve' printed it, it may last only until the gateway stops.";
  return frame(
    h("h1", "", "You are already signed in"),
    h("p", "", `${effect} Your present sign-in would be forgotten.`),
    h(
      "div",
      "actions",
      button("Use the link", () => answer(true)),
      button("Stay signed in", () => answer(false), "primary"),
    ),
  );
}

export function connectingView() {
  return frame(h("h1", "unseen", "Pulsegate"), waiting("Connecting to the gateway…"));
}

/** @param {string} trouble What the gateway said, if it answered at all. */
export function unreachableView(trouble) {
  const advice = trouble || `Check that it is running, and that this device can reach ${location.host}.`;
  return frame(
    h("h1", "unseen", "Pulsegate"),
    h(
      "div",
      { role: "alert" },
      empty("plug", "The gateway is unreachable", advice, waiting("Trying again…")),
    ),
  );
}
