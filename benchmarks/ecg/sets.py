"""The sets of records on which beats are scored. Each holds one lead of each record."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from datasets.ecg import MITDB, Record, ludb, mitdb, with_motion

_FIRST_S = 600.0
_VENTRICULAR_GAIN = 4.0
_LEAST_VENTRICULAR = 20


def scored_records() -> Iterator[tuple[str, Record]]:
    """Each record with the name of its set."""
    for record in map(mitdb, MITDB.split()):
        yield "mitdb", record
        yield "motion", with_motion(record)
        start = _first_minutes(record)
        yield "second_lead", replace(start, leads=start.leads[:, 1:])
        if start.symbols.count("V") >= _LEAST_VENTRICULAR:
            yield "tall_ventricular", with_tall_ventricular_beats(start)
    for record in ludb():
        yield "ludb", record
        for lead in range(1, record.leads.shape[1]):
            yield "ludb_other", replace(record, leads=record.leads[:, lead:])


def _first_minutes(record: Record) -> Record:
    count = int(record.beats_s.searchsorted(_FIRST_S))
    leads = record.leads[: round(_FIRST_S * record.rate_hz)]
    return replace(record, leads=leads, beats_s=record.beats_s[:count], symbols=record.symbols[:count])


def with_tall_ventricular_beats(record: Record) -> Record:
    """Each ventricular beat is made four times as tall, so that the normal ones are as low as P waves."""
    lead = record.leads[:, 0].copy()
    ends_s = np.minimum(record.beats_s + 0.45, np.append(record.beats_s[1:], np.inf) - 0.12)
    for beat_s, end_s, symbol in zip(record.beats_s, ends_s, record.symbols, strict=False):
        span = lead[max(0, round((beat_s - 0.12) * record.rate_hz)) : round(end_s * record.rate_hz)]
        if symbol == "V":
            span += (_VENTRICULAR_GAIN - 1) * (span - np.linspace(span[0], span[-1], len(span)))
    return replace(record, leads=lead[:, None])
