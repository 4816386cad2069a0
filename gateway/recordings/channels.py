"""Chooses among the labelled channels of a WFDB or EDF file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Span, Track, Wanted
from processors.blocks import Signal


@dataclass(frozen=True, slots=True)
class Channel:
    label: str
    unit: str
    rate_hz: float
    damaged: bool = False


# Reads some channels of one rate, a column each, in their own units.
ReadChannels = Callable[[Sequence[int], Notes], Iterator[Span]]


def choose_tracks(
    channels: Sequence[Channel], read: ReadChannels, wanted: Wanted, notes: Notes
) -> list[Track]:
    """The main signal, then those that go with it."""
    labels = [channel.label for channel in channels]
    roles = [names.role_of(label) for label in labels]
    main = _main_channel(labels, roles, wanted)
    if channels[main].damaged:
        raise RecordingError(f"the header is damaged: channel '{labels[main]}' has no samples or no range")
    roles = ["other" if channel.damaged else role for channel, role in zip(channels, roles, strict=True)]
    signal: Signal = wanted.signal or ("ppg" if roles[main] == "ppg" else "ecg")
    chosen: dict[Signal, list[int]] = {signal: [main]}
    companions: tuple[Signal, ...] = ("resp",) if signal == "ecg" else ("acc", "temp", "eda")
    for companion in companions:
        count = 3 if companion == "acc" else 1
        found = [index for index, role in enumerate(roles) if role == companion and index != main][:count]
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


def _main_channel(labels: Sequence[str], roles: Sequence[names.Role], wanted: Wanted) -> int:
    if wanted.column is not None:
        return names.find_column(labels, wanted.column)
    for role in (wanted.signal, "unknown") if wanted.signal else ("ecg", "ppg", "unknown"):
        if role in roles:
            return roles.index(role)
    kind = wanted.signal.upper() if wanted.signal else "ECG or PPG"
    raise RecordingError(
        f"no channel is labelled as {kind}. Choose with --column: {names.list_columns(labels)}"
    )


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
