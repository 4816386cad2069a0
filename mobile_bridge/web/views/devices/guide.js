// The first steps, for an admin: shown until somebody has enrolled, or it is put away.

import { note } from "../../ui/blocks.js";
import { h, swap } from "../../ui/dom.js";
import { button } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { openPairing } from "./pairing.js";

const MOST_DEVICES = 2;
const ELECTRODES = "RA and LA below the collarbones, RL below the right ribs; a strap just below the chest";
let putAway = false;

/** @param {import("../../gateway/store.js").Store} store @param {AbortSignal} signal */
export function guide(store, signal) {
  const element = h("section", { class: "card guide", "aria-label": "First steps" });
  const draw = () => {
    const devices = [...store.devices.values()];
    const sensors = devices.filter((device) => device.signals.includes("ecg") && device.driver !== "phone");
    const isNew = sensors.length > 0 && devices.length <= MOST_DEVICES && !putAway;
    element.hidden = devices.length > 0 && !(isNew && store.users.every((user) => !user.enrollments));
    if (element.hidden) return swap(element);
    const [paired, worn] = [devices.length > 0, sensors.some((device) => device.wear?.worn)];
    const hide = () => {
      putAway = true;
      draw();
    };
    const steps = [
      step(
        paired,
        "Pair a sensor",
        "Plug in a board, or wake a Bluetooth sensor near the gateway. Once paired, it connects by itself.",
        !paired && button([icon("plus"), "Pair a sensor"], () => openPairing(store, signal), "primary"),
      ),
      step(
        worn,
        "Put it on",
        "Go by the letters on the cable, since colors differ between makers. A watch sits snugly above the wrist bone.",
        !worn && note("warn", "Wire a body only to equipment that runs from a battery, or is isolated."),
      ),
      step(
        false,
        "Enroll, to be known by your ECG",
        "Sit still for 20 seconds. Heart rate and wear work without this.",
        paired && [
          h("a", { class: "button primary", href: "#/identity" }, "Enroll someone"),
          button("Not now", hide, { "data-key": "not now" }),
        ],
      ),
    ];
    swap(
      element,
      h("div", "stack", h("h2", "", paired ? "First steps" : "Nothing is paired yet"), h("ol", "", steps)),
      !worn && h("div", { class: "electrodes", role: "img", "aria-label": ELECTRODES }),
    );
  };
  store.follow(["devices"], signal, draw);
  return element;
}

/** @param {boolean} done @param {string} title @param {string} text @param {Child} actions */
function step(done, title, text, actions) {
  const heading = h("h3", "", title, done && [" ", icon("check"), h("span", "unseen", "Done")]);
  return h("li", done ? "done" : "", heading, !done && [h("p", "muted", text), h("div", "actions", actions)]);
}
