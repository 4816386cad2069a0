"""Pulse and wear from a Bangle.js that drops samples: `python -m benchmarks.bangle`.

Real recordings of other sensors are sampled as the watch would, and go through its decoder, the clock and the
processors. "Counted" joins the samples that remain, as a receiver without the watch's times would have to.
"""

from collections.abc import Iterable

import numpy as np

from datasets.bangle import BANGLE_PERIOD_S, bangle_events, bangle_line
from datasets.ppg import Record, bidmc, e4, galaxy, troika
from gateway.common.readings import Samples
from gateway.sensors.protocols.bangle import BangleDecoder
from gateway.sensors.timing.stamper import Stamper, WallClock
from processors.blocks import Block, Signal
from processors.events import Event, HeartRate, Wear
from processors.ppg.chain import PpgChain
from processors.profiles import parse_profile

_SPAN_S = 300
_RECORDS = 6


def events_of(record: Record, missing: float, counted: bool = False) -> list[Event]:
    """On the record's own time, by the networks that have not seen its person."""
    lines = [*_lines(record, "ppg", missing, counted), *_lines(record, "acc", missing, counted)]
    blocks: list[Block] = []
    decoder, stamper = BangleDecoder(), Stamper("watch", blocks.append, WallClock(lambda: 0.0))
    for sent_ms, line in sorted(lines):
        stamper.feed([run for run in decoder.feed(line) if isinstance(run, Samples)], sent_ms / 1000)
    chain = PpgChain(parse_profile("bangle-js"), (record.fold,))
    return [event for block in blocks for event in chain.feed(block)]


def _lines(record: Record, kind: Signal, missing: float, counted: bool) -> Iterable[tuple[int, bytes]]:
    period_s, size = (BANGLE_PERIOD_S, 5) if kind == "ppg" else (0.08, 3)
    if kind not in record.signals:
        return []
    rate_hz, values = record.signals[kind]
    values = np.nan_to_num(values.reshape(len(values), -1), nan=float(np.nanmedian(values)))
    scale = 1000 if kind == "acc" else 1000 / values.std() if values.std() < 1000 else 1
    count = int(min(record.duration_s, _SPAN_S) / period_s)
    indices, stamps_ms = np.array(list(bangle_events(count, missing, period_s))).T
    if counted:
        stamps_ms = np.linspace(0, stamps_ms[-1], len(stamps_ms)).round()
    columns = [np.interp(indices * period_s * rate_hz, range(len(values)), scale * each) for each in values.T]
    rows = np.column_stack([stamps_ms, *columns]).round().astype(int).tolist()
    return [
        (rows[at + size - 1][0], bangle_line(kind, rows[at : at + size]))
        for at in range(0, len(rows) - size, size)
    ]


def _row(records: list[Record], missing: float, counted: bool) -> str:
    misses, worn = [], []
    for record in records[:_RECORDS]:
        events = events_of(record, missing, counted)
        worn += [event.worn is True for event in events if isinstance(event, Wear)]
        rates = {round((event.t - 8) / 2): event.bpm for event in events if isinstance(event, HeartRate)}
        misses += [
            abs((rates[at] or np.nan) - reference)
            for at, reference in enumerate(record.reference_bpm)
            if at in rates and np.isfinite(reference)
        ]
    pulse = f"{np.nanmean(misses):.1f} bpm off, {np.isfinite(misses).mean():.0%} answered, " if misses else ""
    return f"{pulse}{np.mean(worn):.0%} worn"


def main() -> None:
    sets = {
        "bidmc": bidmc(),
        "galaxy": galaxy(),
        "troika": troika(),
        "e4 seated": e4("seated"),
        "e4 off": e4("covered"),
    }
    print("| Set | None missing | 15% missing | 15% missing, counted |\n|---|---|---|---|")
    for name, records in sets.items():
        cells = (_row(records, *case) for case in ((0.0, False), (0.15, False), (0.15, True)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
