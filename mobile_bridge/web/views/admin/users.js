// The users.

import { path } from "../../gateway/api.js";
import { empty, named, pageHead, pill, table } from "../../ui/blocks.js";
import { openDialog } from "../../ui/dialog.js";
import { h, swap } from "../../ui/dom.js";
import { button, changes, field, form, idInput, input, submit } from "../../ui/forms.js";
import { icon } from "../../ui/icons.js";
import { count } from "../../ui/words.js";
import { openEntries } from "../identity/entries.js";
import { lockoutPill } from "../identity/lockout.js";
import { openImport } from "./importing.js";
import { openJoining } from "./joining.js";
import { exportUser, openLeaving } from "./leaving.js";

/** @typedef {import("../../gateway/store.js").Store} Store */

/** @param {import("../../shell.js").Context} context */
export function usersView({ store, signal }) {
  const body = h("div", "card flush");
  store.follow(["users"], signal, () => {
    const rows = store.users.map((user) => row(store, user, signal));
    const help = "A user is someone who can enroll a heartbeat and log in with it.";
    swap(
      body,
      rows.length ? table("Users", ["Name", "Id", "State", ""], rows) : empty("users", "No users yet", help),
    );
  });
  const adder = button([icon("plus"), "Add a user"], () => openNewUser(store, signal), "primary");
  return [pageHead("Users", "Who may enroll and log in", adder), body];
}

/** @param {Store} store @param {User} user @param {AbortSignal} signal */
function row(store, user, signal) {
  const { id, site, enrollments, learned, resembles, failures } = user;
  /** @param {string} url */
  const erase = async (url) => {
    await store.api.call("DELETE", url);
    await store.refresh();
  };
  /** @param {string} label */
  const about = (label) => ({
    class: "small",
    "data-key": `${label} ${id}`,
    "aria-label": `${label}: ${store.userName(id)}`,
  });
  const state = [
    enrollments ? pill("good", count(enrollments, "enrollment")) : pill("idle", "Not enrolled"),
    site && pill("idle", "Of the site ", named(site)),
    learned > 0 && pill("idle", `${learned} learned`),
    resembles.map((other) => pill("warn", "Same heart as ", named(store.userName(other)))),
    lockoutPill(store, user),
    [...store.sessions.values()].some((each) => each.active && each.user === id) && pill("good", "Logged in"),
  ];
  const actions = [
    failures > 0 && button("Unlock", () => erase(path`/v1/users/${id}/lockout`), about("Unlock")),
    enrollments > 0 && button("Enrollments", () => openEntries(store, id, signal), about("Enrollments")),
    button([icon("qr"), "Join a phone"], () => openJoining(store, id, signal), about("Join a phone")),
    button("Rename", () => rename(store, user, signal), about("Rename")),
    button("Import", () => openImport(store, id, signal), about("Import")),
    button("Export", () => exportUser(store, id), about("Export")),
    button("Delete", () => openLeaving(store, id, signal), about("Delete")),
  ];
  return [
    h("strong", "", named(store.userName(id))),
    h("code", "", id),
    h("div", "pills", state),
    h("div", "actions", actions),
  ];
}

/** @param {Store} store @param {User} user @param {AbortSignal} signal */
function rename(store, user, signal) {
  openDialog(signal, "Rename the user", (close) => {
    const name = input({ value: user.name });
    const changed = changes(() => ({ name: name.value.trim() || null }));
    const save = async () => {
      await store.api.call("PATCH", path`/v1/users/${user.id}`, changed());
      await store.refresh();
      close();
    };
    return form(
      save,
      [field("Name", name, "Their id stays as it is.")],
      [button("Cancel", close), submit("Save")],
    );
  });
}

/** @param {Store} store @param {AbortSignal} signal */
export function openNewUser(store, signal) {
  openDialog(signal, "Add a user", (close) => {
    const name = input();
    const id = idInput(name, (each) => store.users.some((user) => user.id === each), "user");
    const save = async () => {
      await store.api.call("POST", "/v1/users", { id: id.value, name: name.value.trim() || null });
      await store.refresh();
      close();
    };
    const fields = [field("Name", name), field("Id", id, "For events and topics. It never changes.")];
    return form(save, fields, [button("Cancel", close), submit("Add")]);
  });
}
