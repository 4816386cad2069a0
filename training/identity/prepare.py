"""Reduces each training record to the mean beats of its 5 or 6 s parts."""

from itertools import chain
from pathlib import Path

import numpy as np

from datasets import identity as corpus
from processors.ecg.offline import find_beats
from processors.identity.cleaning import clean
from processors.identity.heartbeat import MeanBeat, average

_LAST_S = 24  # a hand-held record is at its worst at the start
_PART_S = 6
_MAX_ERROR = 0.04
_RR_RANGE_S = (0.4, 1.6)


def prepare(path: Path) -> None:
    """Write `shapes` and `rr_s` with a row for each part, and `counts` with the parts of each record."""
    records = chain(corpus.cinc2017(), corpus.ptbxl(), corpus.ptbxl_filtered(), corpus.ludb())
    usable = [parts for record in records if not record.held_out and len(parts := _parts(record)) > 1]
    beats = list(chain.from_iterable(usable))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(
        path,
        shapes=np.array([beat.shape for beat in beats], np.float32),
        rr_s=np.array([beat.rr_s for beat in beats], np.float32),
        counts=[len(parts) for parts in usable],
    )


def _parts(record: corpus.Record) -> list[MeanBeat]:
    values = record.values[-round(_LAST_S * record.rate_hz) :]
    signal, beats_s = clean(values, record.rate_hz), find_beats(values, record.rate_hz)
    seconds = len(values) / record.rate_hz
    count = max(2, round(seconds / _PART_S))
    parts = (average(signal, beats_s[beats_s * count // seconds == part]) for part in range(count))
    return [beat for beat in parts if beat is not None and _is_clean(beat)]


def _is_clean(beat: MeanBeat) -> bool:
    steady = beat.used > 0.6 * len(beat.beats_s) and _RR_RANGE_S[0] < beat.rr_s < _RR_RANGE_S[1]
    return steady and beat.error < _MAX_ERROR
