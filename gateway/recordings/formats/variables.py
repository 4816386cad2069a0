"""Finds the signal, its names and its rate among the variables of a NumPy, MATLAB or HDF5 file."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.formats.arrays import Variables
from gateway.recordings.formats.library import worded
from gateway.recordings.recording import Recording, Wanted
from gateway.recordings.table.grid import array_grid
from gateway.recordings.table.header import Header
from gateway.recordings.table.source import open_grid
from gateway.recordings.table.syntax import MAX_COLUMNS

_LEAST_SAMPLES = 16
_LABELS = re.compile(r"label|name|title|channel|lead|column")


@dataclass(frozen=True, slots=True, eq=False)
class _Series:
    variable: str
    label: str
    values: np.ndarray
    rate_hz: float | None = None


def open_variables(variables: Variables, wanted: Wanted, file_name: str) -> Recording:
    """The series that are as long as the wanted one make a table."""
    if {"data", "datastart", "dataend", "titles", "samplerate"} <= set(variables):
        with worded("LabChart export"):
            found = _labchart(variables)
    else:
        found = [series for name in variables for series in _series_of(name, variables)]
    if not found:
        shapes = ", ".join(
            f"{name[:40]} {array.shape}".strip() for name, array in list(variables.items())[:10]
        )
        raise RecordingError(
            f"there is no signal here: that is a vector, or a matrix of up to {MAX_COLUMNS} channels. "
            f"The file holds {shapes or 'no arrays of numbers'}"
        )
    main = _main(found, wanted)
    alike = [one for one in found if len(one.values) == len(main.values) and one.rate_hz == main.rate_hz]
    alike = alike[:MAX_COLUMNS] if main in alike[:MAX_COLUMNS] else [main]
    if wanted.column is not None:
        wanted = replace(wanted, column=str(alike.index(main)))
    header = Header(tuple(one.label for one in alike), main.rate_hz or _rate_hz(variables, main.variable))
    recording = open_grid(array_grid(header, [one.values for one in alike]), wanted, file_name)
    if wanted.column is None and (others := [at for at, one in enumerate(found) if one not in alike]):
        recording.decisions.append(
            f"'{main.variable[:60]}' is read, with the variables of its length; --column chooses another: "
            f"{names.list_columns([one.label for one in found], others[:8])}"
        )
    return recording


def _main(found: list[_Series], wanted: Wanted) -> _Series:
    if wanted.column is not None:
        return found[names.find_column([one.label for one in found], wanted.column)]
    if wanted.signal == "rr":
        return next((one for one in found if names.is_intervals(one.label)), found[0])
    longest = max(found, key=lambda one: len(one.values))
    # "ecg_beats" may be named as the signal too, but is far shorter.
    long = [one for one in found if len(one.values) > len(longest.values) / 50]
    kinds = (wanted.signal,) if wanted.signal else ("ecg", "ppg")
    return next((one for kind in kinds for one in long if names.role_of(one.label) == kind), longest)


def _series_of(name: str, variables: Variables) -> list[_Series]:
    array = variables[name]
    if array.dtype.kind == "U" or array.ndim not in (1, 2) or max(array.shape) < _LEAST_SAMPLES:
        return []
    if array.ndim == 1:
        labels = _texts(variables, _LABELS, 1) if name == "data" else None
        return [_Series(name, labels[0] if labels else name, array)]
    rows = array if array.shape[0] <= array.shape[1] else array.T
    if len(rows) > MAX_COLUMNS:
        return []
    labels = _texts(variables, _LABELS, len(rows))
    units = _texts(variables, re.compile("^units?$"), len(rows)) or [""] * len(rows)
    # The name of a matrix says little of each row: "ecg" may begin with its times.
    stem = "" if name == "" else f"{name}_"
    return [
        _Series(name, f"{labels[at]} {units[at]}".strip() if labels else f"{stem}{at}" if stem else "", row)
        for at, row in enumerate(rows)
    ]


def _texts(variables: Variables, pattern: re.Pattern[str], count: int) -> list[str] | None:
    for name, array in variables.items():
        if array.dtype.kind == "U" and array.size == count and pattern.search(names.fold(name)):
            return [str(text).strip() for text in array.ravel()]
    return None


def _rate_hz(variables: Variables, signal: str) -> float | None:
    """Of several rates, the one whose name shares the most words with the signal's."""
    numbers = {
        name: float(one.item()) for name, one in variables.items() if one.size == 1 and one.dtype.kind != "U"
    }
    if numbers.get("isi", 0) > 0 and "isi_units" in variables:  # BIOPAC's export has the interval
        return 1 / (numbers["isi"] * (names.seconds_per_unit(str(variables["isi_units"])) or 1e-3))
    words = set(names.fold(signal).split())
    rates: dict[int, set[float]] = {}
    for name, value in numbers.items():
        if value > 0 and names.is_sampling_rate(name):
            rates.setdefault(len(words & set(names.fold(name).split())), set()).add(value)
    nearest = rates[max(rates)] if rates else set()
    return nearest.pop() if len(nearest) == 1 else None


def _labchart(variables: Variables) -> list[_Series]:
    """One vector holds each channel of each block in turn. Places count from 1, and -1 means none."""
    titles = [str(title).strip() for title in variables["titles"].ravel()]
    starts, ends, rates = (
        np.broadcast_to(
            one.reshape(len(titles) if one.ndim else 1, -1),
            (len(titles), variables["datastart"].size // len(titles)),
        )
        for one in (variables["datastart"], variables["dataend"], variables["samplerate"])
    )
    found = []
    for block, channel in np.argwhere(starts.T > 0).tolist():
        label = titles[channel] + (f" block {block + 1}" if starts.shape[1] > 1 else "")
        values = variables["data"][int(starts[channel, block]) - 1 : int(ends[channel, block])]
        found.append(_Series(label, label, values, float(rates[channel, block])))
    return found
