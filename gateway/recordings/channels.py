"""Chooses among the labelled channels of a file such as EDF or WFDB."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from gateway.recordings import names, shape
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import SLOWEST_PULSE_HZ, Notes, Span, Track, Wanted
from processors.blocks import Signal


@dataclass(frozen=True, slots=True)
class Channel:
    label: str
    unit: str
    rate_hz: float
    damaged: bool = False
    stream: int = 0  # only channels of one stream share their first moment


# Reads some channels of one rate, a column each, in their own units.
ReadChannels = Callable[[Sequence[int], Notes], Iterator[Span]]


def choose_tracks(
    channels: Sequence[Channel], read: ReadChannels, wanted: Wanted, notes: Notes
) -> list[Track]:
    """The main signal, then those that go with it."""
    roles = names.roles_of([channel.label for channel in channels])
    main, signal = _main_channel(channels, roles, read, wanted, notes)
    chosen: dict[Signal, list[int]] = {signal: [main]}
    others = [
        at
        for at, channel in enumerate(channels)
        if at != main and not channel.damaged and channel.stream == channels[main].stream
    ]
    companions: tuple[Signal, ...] = ("resp",) if signal == "ecg" else ("acc", "temp", "eda")
    for companion in companions:
        count = 3 if companion == "acc" else 1
        found = [at for at in others if roles[at] == companion][:count]
        if len(found) == count and len({channels[index].rate_hz for index in found}) == 1:
            chosen[companion] = found
    declared_hz = channels[main].rate_hz
    speed = (notes.choose_rate(declared_hz, wanted.rate_hz) or declared_hz) / declared_hz
    tracks = []
    for kind, indexes in chosen.items():
        channel = channels[indexes[0]]
        unit, scale = _unit(kind, channel.unit)
        if kind == "acc" and unit != "g":
            notes.warnings["acc"] = f"the acceleration is left out: its unit '{channel.unit}' is unknown"
        else:
            tracks.append(
                Track(kind, unit, channel.rate_hz * speed, partial(_read, read, indexes, scale, speed))
            )
    return tracks


def _main_channel(
    channels: Sequence[Channel], roles: Sequence[names.Role], read: ReadChannels, wanted: Wanted, notes: Notes
) -> tuple[int, Signal]:
    labels = [channel.label for channel in channels]
    if wanted.signal == "rr":
        raise RecordingError("this file holds sampled signals, and no beat intervals; leave out --signal")
    usable = [at for at, one in enumerate(channels) if not one.damaged]
    waves = [at for at in usable if (wanted.rate_hz or channels[at].rate_hz) >= SLOWEST_PULSE_HZ]
    waves = [at for at in waves if not re.search("bpm|/min", channels[at].unit.lower())]
    waves.sort(key=lambda at: names.may_be_pulse_rate(labels[at]))
    kinds: tuple[Signal, ...] = (wanted.signal,) if wanted.signal else ("ecg", "ppg")
    if wanted.column is not None:
        only: int | None = names.find_column(labels, wanted.column)
    else:
        only = next((at for kind in kinds for at in waves if roles[at] == kind), None)
    if only is None:
        only = next((at for at, role in enumerate(roles) if role in kinds and at not in usable), None)
    if only is not None:
        if only not in usable:
            raise RecordingError(
                f"the header is damaged: channel '{labels[only]}' has no samples or no range"
            )
        if signal := wanted.signal or next((kind for kind in kinds if kind == roles[only]), None):
            return only, signal
        unnamed = [only]
    else:
        unnamed = [at for at in waves if roles[at] in ("unknown", "counter")]
        only = unnamed[0] if unnamed and len(channels) == 1 else None
    rates_hz = {at: wanted.rate_hz or channels[at].rate_hz for at in unnamed}
    streams = [shape.stretches((span.values for span in read([at], Notes())), rates_hz[at]) for at in unnamed]
    stretches = (
        {at: values[:, 0] for at, values in zip(unnamed, found, strict=True) if values is not None}
        for found in zip_longest(*streams)
    )
    return shape.choose(shape.Candidates("channel", labels, rates_hz, stretches, only), wanted, notes)


def _unit(signal: Signal, text: str) -> tuple[str, float]:
    if signal == "ecg" and (scale := names.millivolts_per_unit(text)):
        return "mV", scale
    if signal == "acc" and (scale := names.g_per_unit(text)):
        return "g", scale
    return {"temp": "degC", "eda": "uS"}.get(signal, "counts"), 1.0


def _read(
    read: ReadChannels, indexes: Sequence[int], scale: float, speed: float, notes: Notes
) -> Iterator[Span]:
    for span in read(indexes, notes):
        values = np.multiply(span.values[:, 0] if len(indexes) == 1 else span.values, scale)
        yield replace(span, t=span.t / speed, rate_hz=span.rate_hz * speed, values=values)
