// Days and clock times in the gateway's time zone, so that every viewer sees the same ones.

export let ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

const DAY_S = 86_400;
/** @type {Map<Intl.DateTimeFormatOptions, Intl.DateTimeFormat>} */
const formats = new Map();
/** @type {Intl.DateTimeFormatOptions} */
const WALL = { dateStyle: "short", timeStyle: "medium" };

/** A zone that has no name, or none that this browser knows, leaves the browser's own. @param {string | null} name */
export function useZone(name) {
  try {
    ZONE = Intl.DateTimeFormat(undefined, { timeZone: name ?? undefined }).resolvedOptions().timeZone;
    formats.clear();
  } catch {}
}

/** @param {Intl.DateTimeFormatOptions} options @param {string} [locale] @returns {(t: number) => string} */
export function formatter(options, locale) {
  return (t) => {
    const format = formats.get(options) ?? Intl.DateTimeFormat(locale, { ...options, timeZone: ZONE });
    formats.set(options, format);
    return format.format(t * 1000);
  };
}

const isoText = formatter(WALL, "sv"); // Swedish writes `2026-03-29 14:05:00`

/** A date whose UTC fields are what the zone's clocks show at `t`. @param {number} t */
function wall(t) {
  return new Date(`${isoText(t).replace(" ", "T")}Z`);
}

/** When the zone's clocks show this. Of an hour that repeats it gives the first, and one that is skipped moves on.
 * @param {number} wallMs */
function fromWall(wallMs) {
  const shown = wallMs / 1000;
  if (Number.isNaN(shown)) return Number.NaN;
  const guesses = [shown - DAY_S, shown + DAY_S].map((t) => shown - (wall(t).getTime() / 1000 - t));
  return guesses.find((t) => wall(t).getTime() === wallMs) ?? guesses[0];
}

/** The given hour of the day that lies `days` after the one of `t`. @param {number} t */
export function dayAt(t, days = 0, hour = 0) {
  return fromWall(wall(t).setUTCHours(24 * days + hour, 0, 0));
}

/** The time of a date input's `2026-03-29` or `2026-03-29T14:05`. NaN if it is neither. @param {string} text */
export function startOf(text) {
  const isDate = /^\d{4}-\d\d-\d\d(T|$)/.test(text);
  return fromWall(isDate ? Date.parse(`${text}${text.includes("T") ? "" : "T00:00"}Z`) : Number.NaN);
}

/** The date of `t`, as a date input wants it. @param {number} t */
export function dateOf(t) {
  return isoText(t).slice(0, 10);
}

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];
const time = formatter({ hour: "numeric", minute: "2-digit" });
const month = formatter({ month: "short" });
export const shortDate = formatter({ month: "short", day: "numeric" });

/**
 * Round times between two moments, with their labels. Midnight is labelled with its date.
 * @param {number} since @param {number} until @param {number} most @returns {[number, string][]}
 */
export function clockTicks(since, until, most) {
  const roughS = (until - since) / most;
  const minutes = TICK_MINUTES.find((each) => 60 * each >= roughS);
  /** @type {[number, string][]} */
  const ticks = [];
  if (minutes) {
    const strideS = 60 * (minutes < 15 ? 1 : 15);
    for (let t = Math.ceil(since / strideS) * strideS; t <= until; t += strideS) {
      const date = wall(t);
      const minute = 60 * date.getUTCHours() + date.getUTCMinutes();
      if (minute % minutes === 0) ticks.push([t, (minute ? time : shortDate)(t)]);
    }
    return ticks;
  }
  const byMonth = roughS > 14 * DAY_S;
  const each = Math.ceil(roughS / (byMonth ? 30.5 * DAY_S : DAY_S));
  for (let t = dayAt(since - 1, 1); t <= until; t = dayAt(t, byMonth ? 1 : each)) {
    const date = wall(t);
    if (!byMonth) ticks.push([t, shortDate(t)]);
    else if (date.getUTCDate() === 1 && date.getUTCMonth() % each === 0) {
      ticks.push([t, date.getUTCMonth() ? month(t) : String(date.getUTCFullYear())]);
    }
  }
  return ticks;
}
