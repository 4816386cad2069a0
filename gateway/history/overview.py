"""One span of the timeline in a few figures. They come from its minutes, so no chart's step changes them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy.orm import Session

from gateway.history import timeline, totals
from gateway.history.totals import MINUTE_S
from gateway.sensors import uploads
from gateway.store.tables import Track

_MINUTES_AT_ONCE = 31 * 24 * 60
_LIVE_S = 75  # newer points are played at once, and are no backlog


@dataclass(frozen=True, slots=True)
class Overview:
    total: totals.Row
    median_rmssd_ms: float | None


def overview(db: Session, tracks: Sequence[Track], since: float, until: float) -> Overview:
    first, end = int(since // MINUTE_S), math.ceil(until / MINUTE_S)
    sums, rmssd_ms = totals.empty(1), [np.empty(0)]
    for start in range(first, end, _MINUTES_AT_ONCE):
        minutes, _ = timeline.minutes_between(db, tracks, start, min(end, start + _MINUTES_AT_ONCE))
        totals.add(sums, np.zeros(len(minutes), np.int64), minutes)
        with_hrv = minutes[minutes[:, totals.HRV_COUNT] > 0]
        rmssd_ms.append(totals.mean(with_hrv, totals.RMSSD_SUM, totals.HRV_COUNT))
    known = np.concatenate(rmssd_ms)
    median = round(float(np.median(known)), 1) if len(known) else None
    return Overview(totals.rows([first * MINUTE_S], sums)[0], median)


def awaits_upload(db: Session, devices: Collection[str], since: float, until: float, now: float) -> bool:
    """Whether one of these devices has uploaded a part of the span that is not in the timeline yet."""
    return any(
        each.device in devices and each.since < min(until, now - _LIVE_S) and each.until >= since
        for each in uploads.backlog(db)
    )
