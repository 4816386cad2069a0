// The frame around the views: navigation, routing, and the state of the link to the gateway.

import { Bridge } from "./bridge/bridge.js";
import { Measurement } from "./gateway/measurement.js";
import { within } from "./gateway/waiting.js";
import { brand, empty, named, note, pageHead } from "./ui/blocks.js";
import { confirm } from "./ui/dialog.js";
import { h, swap } from "./ui/dom.js";
import { button, toast } from "./ui/forms.js";
import { icon } from "./ui/icons.js";
import { clock, whyEnded } from "./ui/words.js";
import { auditView } from "./views/admin/audit.js";
import { hooksView } from "./views/admin/hooks.js";
import { recordingsView } from "./views/admin/recordings.js";
import { tokensView } from "./views/admin/tokens.js";
import { usersView } from "./views/admin/users.js";
import { bridgeView } from "./views/bridge.js";
import { dashboardView } from "./views/devices/dashboard.js";
import { deviceView } from "./views/devices/detail.js";
import { historyView } from "./views/history/events.js";
import { studyView } from "./views/history/study.js";
import { identityView } from "./views/identity/identity.js";
import { pressureView } from "./views/pressure.js";

/**
 * @typedef {import("./gateway/store.js").Store} Store
 * @typedef {{store: Store, measurement: Measurement, bridge: Bridge, signal: AbortSignal}} Context
 * @typedef {{path: string, label: string, icon: import("./ui/icons.js").IconName, scopes?: string[],
 *   view: (context: Context, place: string[]) => Child, tab?: string}} Page
 */

const ADMINS = ["admin"];
const WEARERS = ["admin", "phone"];
const READERS = ["admin", "read", "homeassistant"];

/** @type {Page[]} On a phone, the pages that name the same `tab` share it. */
const PAGES = [
  { path: "", label: "Devices", icon: "pulse", view: dashboardView },
  { path: "history", label: "History", icon: "clock", view: historyView, tab: "History" },
  { path: "study", label: "Study", icon: "calendar", scopes: READERS, view: studyView, tab: "History" },
  { path: "identity", label: "Identity", icon: "shield", scopes: WEARERS, view: identityView },
  { path: "bridge", label: "Bridge", icon: "bridge", scopes: WEARERS, view: bridgeView },
  { path: "pressure", label: "Pressure", icon: "gauge", view: pressureView },
  { path: "users", label: "Users", icon: "users", scopes: ADMINS, view: usersView, tab: "Admin" },
  { path: "alerts", label: "Alerts", icon: "alert", scopes: ADMINS, view: hooksView, tab: "Admin" },
  { path: "tokens", label: "Tokens", icon: "key", scopes: ADMINS, view: tokensView, tab: "Admin" },
  {
    path: "recordings",
    label: "Recordings",
    icon: "folder",
    scopes: ADMINS,
    view: recordingsView,
    tab: "Admin",
  },
  { path: "audit", label: "Audit log", icon: "book", scopes: ADMINS, view: auditView, tab: "Admin" },
];

/** @param {Store} store @param {() => void} signOut */
export function shell(store, signOut) {
  const { signal } = store;
  const pages = PAGES.filter(
    (page) =>
      (page.scopes?.includes(store.me.scope) ?? true) && (page.path !== "pressure" || store.hasPressure),
  );
  const dock = h("a", { class: "dock", href: "#/bridge", "aria-label": "The camera is on" });
  const shared = { store, measurement: new Measurement(store), bridge: new Bridge(store, dock) };
  const nav = h("nav", { class: "tabs", "aria-label": "Main" });
  const banner = h("div", { class: "banner", role: "alert" });
  const main = h("main", "stack");
  let life = within(signal);

  const where = () => location.hash.replace(/^#\/?/, "").split("/");
  const current = () => pages.find((page) => page.path === (where()[0] === "devices" ? "" : where()[0]));

  /** @param {Page} page */
  const link = (page, label = page.label, here = page === current(), kind = "") => {
    const live = page.path === "bridge" && shared.bridge.source !== null;
    const attributes = {
      href: `#/${page.path}`,
      class: kind,
      "aria-current": here && "page",
      "data-key": `${label} ${kind}`,
    };
    return h("a", attributes, icon(page.icon), label, live && h("i", { role: "img", "aria-label": "on" }));
  };

  /** The pages that share this one's tab, if there are several. @param {Page | undefined} page */
  const group = (page) => {
    const sharing = pages.filter((other) => other.tab && other.tab === page?.tab);
    return sharing.length > 1 ? sharing : [];
  };
  const drawNav = () =>
    swap(
      nav,
      pages.map((page) => [
        link(page, page.label, page === current(), group(page).length ? "wide" : ""),
        group(page)[0] === page && link(page, page.tab, current()?.tab === page.tab, "narrow"),
      ]),
    );

  const entitle = () => {
    document.title = `${main.querySelector("h1")?.textContent} · Pulsegate`;
  };
  const route = () => {
    life.abort();
    life = within(signal);
    const [first, ...place] = where();
    const page = current();
    const context = { ...shared, signal: life.signal };
    const view =
      first === "devices" && place[0]
        ? deviceView(context, place[0])
        : (page?.view(context, place) ?? notFound());
    const tabs = group(page).map((each) => link(each));
    main.replaceChildren();
    swap(main, tabs.length > 0 && h("nav", { class: "subtabs narrow", "aria-label": page?.tab }, tabs), view);
    entitle();
    drawNav();
  };

  const focusView = () => main.querySelector("h1")?.focus({ preventScroll: true });
  const onHashChange = () => {
    route();
    scrollTo(0, 0);
    focusView();
  };
  addEventListener("hashchange", onHashChange, { signal });
  route();
  store.follow(["relay"], signal, drawNav);
  store.follow(["link"], signal, () => {
    swap(banner, troubleNote(store));
    queueMicrotask(entitle); // once the view has followed too
  });
  if (store.isPhone) {
    shared.measurement.adoptOthers(() => {
      const show = h("a", { href: "#/identity" }, "Show it");
      if (current()?.path !== "identity") toast("idle", "Your heartbeat is being measured. ", show);
    });
  }
  store.onSessionEnded = ({ user, reason }) => {
    if (reason === "logged_out") return;
    toast("warn", "The session of ", named(store.userName(user)), ` ended. ${whyEnded(reason)}`);
  };

  const skip = button("Skip to content", focusView, "skip");
  const side = h("header", "side", skip, brand(), nav, account(store, signOut));
  return h("div", "shell", side, h("div", "content", banner, main, dock));
}

/** @param {Store} store @param {() => void} signOut */
function account(store, signOut) {
  const who = h("span");
  store.follow(["link"], store.signal, () => {
    const { user } = store.me;
    swap(who, user ? named(store.userName(user)) : store.isAdmin ? "Admin" : "Read only");
  });
  const again = store.isPhone
    ? "Your session ends. To sign in again you will need a new join code."
    : "This signs out every tab. To sign in again you will need the token or its link.";
  const leave = () => confirm(store.signal, "Sign out?", again, "Sign out", signOut);
  return h(
    "div",
    "account",
    h("a", { href: "/docs", class: "wide" }, icon("book"), "API reference"),
    h(
      "div",
      "who",
      who,
      button(icon("leave"), leave, { class: "quiet square", "aria-label": "Sign out", title: "Sign out" }),
    ),
  );
}

/** @param {Store} store */
function troubleNote({ trouble, storeTrouble, heardT }) {
  if (trouble === null) {
    return (
      storeTrouble !== null && note("bad", h("strong", "", "History is being lost."), ` ${storeTrouble}`)
    );
  }
  const age = heardT ? ` The last news came at ${clock(heardT)}.` : "";
  const title = trouble ? "The gateway is in trouble." : "The gateway is unreachable.";
  return note("bad", h("strong", "", title), ` ${trouble} Nothing here is live.${age} Trying again…`);
}

function notFound() {
  const home = h("a", { class: "button", href: "#/" }, "Go to the devices");
  const text = "It does not exist, or this token may not see it.";
  return [pageHead("Not found", ""), h("div", "card", empty("info", "There is no such page", text, home))];
}
