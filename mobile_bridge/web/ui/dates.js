// Local days and clock times, which daylight saving time makes uneven.

export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The given hour of the local day that lies `days` after the one of `t`. @param {number} t */
export function dayAt(t, days = 0, hour = 0) {
  const date = new Date(t * 1000);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + days, hour).getTime() / 1000;
}

/** When a local date such as `2026-03-29` begins. @param {string} date */
export function startOf(date) {
  return new Date(`${date}T00:00`).getTime() / 1000;
}

/** The local date of `t`, as a date input wants it. @param {number} t */
export function dateOf(t) {
  const date = new Date(t * 1000);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 10);
}

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];
const TIME = new Intl.DateTimeFormat(undefined, { hour: "numeric", minute: "2-digit" });
const DATE = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const MONTH = new Intl.DateTimeFormat(undefined, { month: "short" });

/** @param {number} t */
export const shortDate = (t) => DATE.format(t * 1000);

/**
 * Round local times between two moments, with their labels. Midnight is labelled with its date.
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
      const date = new Date(t * 1000);
      const minute = 60 * date.getHours() + date.getMinutes();
      if (minute % minutes === 0) ticks.push([t, (minute ? TIME : DATE).format(date)]);
    }
    return ticks;
  }
  const byMonth = roughS > 14 * 86_400;
  const each = Math.ceil(roughS / (byMonth ? 30.5 * 86_400 : 86_400));
  for (let t = dayAt(since - 1, 1); t <= until; t = dayAt(t, byMonth ? 1 : each)) {
    const date = new Date(t * 1000);
    if (!byMonth) ticks.push([t, DATE.format(date)]);
    else if (date.getDate() === 1 && date.getMonth() % each === 0) {
      ticks.push([t, date.getMonth() ? MONTH.format(date) : String(date.getFullYear())]);
    }
  }
  return ticks;
}
