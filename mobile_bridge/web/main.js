// Gets a token, from the link, from storage or from the user, and runs the app for as long as it holds.

import { Api, ApiError, path } from "./gateway/api.js";
import { Store } from "./gateway/store.js";
import { sleep } from "./gateway/waiting.js";
import { shell } from "./shell.js";
import { toast } from "./ui/forms.js";
import { connectingView, replaceView, signInView, unreachableView } from "./views/welcome.js";

const STORAGE_KEY = "pulsegate.token.v1";
const SCOPES = ["admin", "phone", "read", "homeassistant"];
const RETRY_MS = 3000;
const root = /** @type {HTMLElement} */ (document.getElementById("app"));
let life = new AbortController();

/** A browser may forbid storage, and then the token lasts as long as the page. */
const storage = {
  read() {
    try {
      return localStorage.getItem(STORAGE_KEY);
    } catch {
      return null;
    }
  },
  /** @param {string | null} token */
  write(token) {
    try {
      if (token === null) localStorage.removeItem(STORAGE_KEY);
      else localStorage.setItem(STORAGE_KEY, token);
    } catch {}
  },
  /** Another tab may have stored another token since. @param {string} token */
  forget(token) {
    if (this.read() === token) this.write(null);
  },
};

/** Ends whatever was on screen. */
function begin() {
  life.abort();
  life = new AbortController();
  return life.signal;
}

/** @param {import("./views/welcome.js").Why} [why] */
function askForToken(why) {
  begin();
  document.title = "Sign in · Pulsegate";
  root.replaceChildren(signInView(why, async (text) => run(await credentials(secretIn(text) ?? text))));
}

/** @param {string} text */
function secretIn(text) {
  const found = /#(?:token|join)=([^&\s]+)/.exec(text);
  return found && new URLSearchParams(`secret=${found[1].replaceAll("+", "%2B")}`).get("secret");
}

/** Trades a join code for a token. @param {string} secret @returns {Promise<{token: string, me: Me}>} */
async function credentials(secret, isCode = false) {
  if (!/^[\x20-\x7e]+$/.test(secret)) {
    throw new ApiError(401, "bad_token", "That is no token. Copy it again, with nothing around it.");
  }
  const api = new Api(secret);
  /** @type {Me | null} Only a join code may not ask what it is. */
  const me = isCode
    ? null
    : await api.get("/v1/me").catch((e) => (e.status === 403 ? null : Promise.reject(e)));
  if (me === null) {
    const kind = /iPhone|iPad|Android/.exec(navigator.userAgent)?.[0] ?? "Browser";
    const { token } = await api.call("POST", "/v1/join", { name: kind });
    storage.write(token); // at once, since the code is spent
    location.hash = "#/identity";
    return credentials(token);
  }
  if (!SCOPES.includes(me.scope)) {
    const detail = `A token of scope ${me.scope} is for programs. The app needs admin, phone or read.`;
    throw new ApiError(403, "scope", detail);
  }
  return { token: secret, me };
}

/** @param {{token: string, me: Me}} holder */
async function run({ token, me }) {
  const signal = begin();
  const api = new Api(token);
  /** @param {import("./views/welcome.js").Why} [why] */
  const leave = (why) => {
    if (signal.aborted) return;
    storage.forget(token);
    askForToken(why);
  };
  api.onRefused = () => leave("revoked");
  const signOut = async () => {
    api.onRefused = () => {};
    // Any other token may serve other browsers and programs too, so only a phone's ends here.
    if (me.scope === "phone") await api.call("DELETE", path`/v1/tokens/${me.id}`).catch(warnOfLiveToken);
    leave();
  };
  storage.write(token);
  const store = new Store(api, me, signal);
  await store.start();
  if (!signal.aborted) root.replaceChildren(shell(store, signOut));
}

/** @param {ApiError} error */
function warnOfLiveToken({ status }) {
  if (status !== 401)
    toast("warn", "The gateway could not be told. Ask an admin to revoke this phone's token.");
}

/** Whether a link may take the place of the sign-in that this browser has. It asks if that still works.
 * @param {string} linked @param {boolean} isCode */
async function mayReplace(linked, isCode) {
  const stored = storage.read();
  if (!stored || stored === linked) return true;
  const isRefused = await new Api(stored).get("/v1/me").then(
    () => false,
    (error) => error.status === 401,
  );
  return isRefused || new Promise((answer) => root.replaceChildren(replaceView(isCode, answer)));
}

/** @returns {Promise<void>} */
async function open() {
  const linked = secretIn(location.hash);
  const isCode = location.hash.startsWith("#join=");
  if (linked) history.replaceState(null, "", "/#/");
  const secret = linked ?? storage.read();
  if (!secret) return askForToken();
  const signal = begin();
  root.replaceChildren(connectingView());
  if (linked && !(await mayReplace(linked, isCode))) return open();
  for (let tries = 0; !signal.aborted; tries++) {
    try {
      return await run(await credentials(secret, isCode));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.status === 401 || error.status === 403) {
        storage.forget(secret);
        if (!storage.read()) return askForToken(isCode ? "bad_code" : linked ? "bad_link" : "revoked");
        toast("warn", "That link no longer works. You are signed in as before.");
        return open();
      }
      if (tries === 0) root.replaceChildren(unreachableView(error.status ? error.message : ""));
      await sleep(RETRY_MS, signal);
    }
  }
}

addEventListener("hashchange", () => secretIn(location.hash) && open());
// Another tab has signed in or out.
addEventListener("storage", ({ key }) => (key ?? STORAGE_KEY) === STORAGE_KEY && open());
open();

// A browser refuses this on a certificate that it does not trust. The app then works, but only online.
const policy = window.trustedTypes?.createPolicy("worker", { createScriptURL: () => "/worker.js" });
navigator.serviceWorker?.register(policy?.createScriptURL("") ?? "/worker.js").catch(() => {});
