"""Logins through the ECG-SIGN server's own measuring, on ECG-ID: `python -m benchmarks.ecg_sign`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import wfdb
from scipy.signal import butter, sosfilt

from datasets.folder import data_folder
from mobile_bridge.ecg_sign.measuring import SAMPLES, Measurement, SampleBuffer, measure
from processors.blocks import Floats
from processors.identity.matcher import Gallery

_RECORD_HZ = 500
_PROBES = 2  # of each person, so that the two with twenty records do not decide the result
_COUNTS_PER_MV = 200
_FRONT_END = butter(2, 40, fs=_RECORD_HZ, output="sos")  # the AD8232 board's low-pass


def record(person: str, number: int) -> Floats:
    path = data_folder("ecgid") / person / f"rec_{number}"
    return np.asarray(wfdb.rdrecord(str(path), channels=[0]).p_signal[:, 0])


def as_sketch(ecg_mv: Floats, rate_hz: float) -> list[int]:
    """The last 3,000 ADC counts at this rate; under 150 Hz a record of 20 s gives fewer."""
    smooth = sosfilt(_FRONT_END, ecg_mv - ecg_mv[0])
    taken = np.interp(np.arange(0, len(smooth) - 0.5, _RECORD_HZ / rate_hz), np.arange(len(smooth)), smooth)
    return [int(count) for count in np.round(512 + _COUNTS_PER_MV * (taken - np.median(taken)))[-SAMPLES:]]


def arriving(samples: Sequence[int], rate_hz: float | None, seed: int = 0) -> SampleBuffer:
    """In bursts of 100 ms that are each up to 300 ms late; with no rate, all at once."""
    capture, random, arrival_s = SampleBuffer(), np.random.default_rng(seed), 0.0
    size = round(rate_hz / 10) if rate_hz else len(samples)
    for start in range(0, len(samples), size):
        burst = samples[start : start + size]
        if rate_hz:
            arrival_s = max(arrival_s, (start + len(burst)) / rate_hz + min(random.exponential(0.05), 0.3))
        for sample in burst:
            capture.add(sample, arrival_s)
    return capture


def _measured(ecg_mv: Floats, rate_hz: float, paced: bool) -> Measurement | None:
    found = measure(arriving(as_sketch(ecg_mv, rate_hz), rate_hz if paced else None))
    return found if isinstance(found, Measurement) else None


def _with_pauses(ecg_mv: Floats) -> Measurement | None:
    """The sketch takes no samples while it redraws its display. Here that is a third of every 100 ms."""
    samples = [count for index, count in enumerate(as_sketch(ecg_mv, 135)) if index / 135 % 0.1 < 0.1 * 2 / 3]
    found = measure(arriving(samples, len(samples) * _RECORD_HZ / len(ecg_mv)))
    return found if isinstance(found, Measurement) else None


def _row(
    name: str, enrolled: dict[str, Measurement | None], probes: Iterable[tuple[str, Measurement | None]]
) -> None:
    gallery = Gallery([(person, each.features.vector) for person, each in enrolled.items() if each])
    owners, strangers = [], []
    for person, probe in probes:
        accepted = {
            user
            for user in gallery.users
            if probe and gallery.judge(probe.features, user, probe.level("default"), True).verdict == "accept"
        }
        owners.append(person in accepted)
        strangers += [user in accepted for user in gallery.users if probe and user != person]
    refused = f"{owners.count(False)} of {len(owners)}"
    print(f"| {name} | {refused} | {100 * np.mean(strangers):.2f}% of {len(strangers):,} |", flush=True)


def main() -> None:
    people = {
        folder.name: [
            record(folder.name, n + 1) for n in range(min(1 + _PROBES, len(list(folder.glob("*.hea")))))
        ]
        for folder in sorted(data_folder("ecgid").glob("Person_*"))
    }
    print("| Samples | Owners refused | Strangers let in |\n|---|---|---|")
    ways: dict[str, Callable[[Floats], Measurement | None]] = {
        **{f"{hz} Hz": partial(_measured, rate_hz=hz, paced=True) for hz in (90, 135, 190, 500)},
        "135 Hz, with a pause of 33 ms in every 100": _with_pauses,
        "135 Hz, sent all at once": partial(_measured, rate_hz=135, paced=False),
    }
    enrolled = {}
    for name, way in ways.items():
        enrolled[name] = {person: way(own[0]) for person, own in people.items()}
        probes = [(person, way(each)) for person, own in people.items() for each in own[1:]]
        _row(name, enrolled[name], probes)
    _row("135 Hz, with only the login sent all at once", enrolled["135 Hz"], probes)


if __name__ == "__main__":
    main()
