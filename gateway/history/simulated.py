"""A made-up past, for the demo and the benchmark. It is stored as simulated."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import insert
from sqlalchemy.orm import Session

from gateway.history import packing, totals
from gateway.history.days import Calendar
from gateway.history.packing import DAY_MINUTES
from gateway.history.totals import SCALE, Totals
from gateway.store.tables import Track, TrackDay, TrackHour
from processors.blocks import Floats


def simulate_past(
    db: Session, device: str, user: str | None, since: float, until: float, seed: int, lapses: float = 0.1
) -> int:
    """Store the whole minutes of a wearer who leaves the sensor off for a share `lapses` of their days.

    Gives the id of the new track.
    """
    first = int(since // 86400) * DAY_MINUTES
    numbers = np.arange(first, (int(until // 86400) + 1) * DAY_MINUTES)
    midnight = Calendar.covering(until, until, None).midnights()[0]
    minutes = _minutes(numbers - midnight, np.random.default_rng(seed), lapses)
    minutes[(numbers < since // 60) | (numbers >= until // 60)] = 0
    db.add(track := Track(device=device, user=user, simulated=True))
    db.flush()
    hours = [
        {"hour": hour, "minutes": packing.pack_hour(np.repeat(each[:, totals.SAMPLED_S] > 0, 60), each)}
        for hour, each in enumerate(minutes.reshape(-1, 60, totals.COLUMNS), first // 60)
        if each.any()
    ]
    worn = minutes[:, totals.WORN_S].astype(np.uint8).reshape(-1, DAY_MINUTES)
    days = [
        {"day": day, "worn": packing.pack_worn(each)} for day, each in enumerate(worn, first // DAY_MINUTES)
    ]
    db.execute(insert(TrackHour), [{"track": track.id, **row} for row in hours])
    db.execute(insert(TrackDay), [{"track": track.id, **row} for row in days])
    return track.id


def _minutes(since_midnight: NDArray[np.int64], chance: np.random.Generator, lapses: float) -> Totals:
    count, hour = len(since_midnight), since_midnight % DAY_MINUTES / 60
    day = since_midnight // DAY_MINUTES - since_midnight[0] // DAY_MINUTES

    def daily(low: float, high: float) -> Floats:
        return np.asarray(chance.uniform(low, high, int(day[-1]) + 1)[day], np.float64)

    def wander(over: int) -> Floats:
        window = np.hanning(over)
        return np.asarray(np.convolve(chance.normal(size=count), window / np.linalg.norm(window), "same"))

    awake = np.clip(np.minimum(hour - daily(6, 7.5), daily(22.5, 23.8) - hour) * 2, 0, 1)
    effort = np.exp(-(((hour - daily(12, 19)) / 0.4) ** 4)) * daily(-30, 70).clip(0)
    bpm = chance.uniform(50, 62) + daily(-2, 2) + awake * (17 + 4 * wander(25)) + 1.5 * wander(70) + effort
    rmssd_ms = chance.uniform(35, 70) * (55 / bpm) ** 2 * np.exp(0.12 * wander(15))
    off_at = np.where(daily(0, 1) < lapses, daily(0, 8), daily(19, 21))
    off_for = np.where(off_at < 19, daily(15, 24), daily(0.5, 1.5))
    worn = (hour < off_at) | (hour > off_at + off_for)
    sampled = np.abs(hour - daily(8, 60)) > daily(0.2, 1)  # out of range, on some days
    spread = (2 + 3 * awake) * chance.uniform(0.6, 1.4, count)
    worn &= sampled
    minutes = totals.empty(count)
    for column, value in {
        totals.WORN_S: 60,
        totals.GOOD_S: 60,
        totals.BPM_COUNT: 30,
        totals.BPM_SUM: 30 * SCALE * bpm,
        totals.BPM_MAX: totals.GOOD_LIFT + SCALE * (bpm + spread),
        totals.BPM_DEPTH: totals.GOOD_LIFT + totals.TOP - SCALE * (bpm - spread),
        totals.HRV_COUNT: 2,
        totals.RMSSD_SUM: 2 * SCALE * rmssd_ms,
        totals.SDNN_SUM: 2 * SCALE * rmssd_ms * (1.25 + 0.1 * wander(15)),
        totals.LF_COUNT: 2,
        totals.LF_SUM: 2 * SCALE * 0.5 * rmssd_ms**2,
        totals.HF_COUNT: 2,
        totals.HF_SUM: 2 * SCALE * 0.4 * rmssd_ms**2,
        totals.BEATS: bpm,
    }.items():
        minutes[:, column] = worn * value
    minutes[:, totals.SAMPLED_S], minutes[:, totals.NOT_WORN_S] = 60 * sampled, 60 * (sampled & ~worn)
    return minutes
