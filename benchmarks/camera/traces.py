"""Heart rate from recorded color means, against a chest strap and a contact PPG.

python -m benchmarks.camera.traces
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import signal

from datasets.folder import data_folder
from gateway.camera.grid import RATE_HZ, ColorGrid
from gateway.common.readings import Samples
from processors.blocks import Block, Floats
from processors.camera.chain import CameraChain
from processors.events import HeartRate
from processors.profiles import PROFILES

WINDOW_S = 8.0


def heart_rates(source: Iterable[Samples]) -> Floats:
    """Rows of time and rate from the first full window on, under the `generic` profile. NaN is no answer."""
    chain = CameraChain(PROFILES["generic"])
    events = []
    for seq, samples in enumerate(source):
        t = samples.device_t or 0.0
        block = Block("camera", "rgb", seq, t, RATE_HZ, samples.unit, samples.values, fault=samples.fault)
        events += (chain.interrupt(block) if samples.lost else []) + chain.feed(block)
    rates = [event for event in events + chain.finish() if isinstance(event, HeartRate)]
    return np.array([(rate.t, rate.bpm or np.nan) for rate in rates if rate.t >= WINDOW_S])


def _table(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=1)


def _score(name: str, rows: Floats, beats_s: Floats, dropped: float) -> tuple[float, float, float]:
    """The share of windows answered, their mean error, and the error of their median."""
    grid = ColorGrid()
    kept = rows[np.random.default_rng(0).random(len(rows)) >= dropped]
    t, bpm = heart_rates([s for row in kept for s in grid.add(row[0], row[1:])] + grid.flush()).T
    truth = [60 / np.diff(beats_s[(beats_s > end - WINDOW_S) & (beats_s <= end)]).mean() for end in t]
    scores = (
        float(np.isfinite(bpm).mean()),
        float(np.nanmean(abs(bpm - truth))),
        float(abs(np.nanmedian(bpm) - np.median(truth))),
    )
    _print(name, scores)
    return scores


def _print(name: str, scores: Iterable[float]) -> None:
    print(
        "{:16} answered {:4.0%}   each 8 s off by {:.1f} bpm   their median by {:.1f}".format(name, *scores)
    )


def main() -> None:
    folder = data_folder("camera")
    times, contact = _table(folder / "face_trace_truth.csv").T
    even = np.arange(0, times[-1], 0.01)
    pulse = signal.sosfiltfilt(
        signal.butter(2, (0.7, 3), "band", fs=100, output="sos"), np.interp(even, times, contact)
    )
    face_beats_s = even[signal.find_peaks(pulse, distance=35, prominence=0.3)[0]]
    for dropped in (0.0, 0.3):
        print(f"With {dropped:.0%} of the frames dropped at random:")
        _score("face_trace", _table(folder / "face_trace.csv"), face_beats_s, dropped)
        scores = []
        for record in sorted((folder / "finger").iterdir()):
            rows = _table(record / "PPG.csv") * [0.001, 1, 1, 1]
            scores.append(
                _score(f"finger/{record.name}", rows, np.loadtxt(record / "RR.txt").cumsum() / 1000, dropped)
            )
        _print("finger, mean", np.mean(scores, axis=0))
    for name, color in (("face", (190, 140, 120)), ("finger", (215, 22, 40))):
        noise = np.random.default_rng(1).normal(color, 0.2, (round(3600 * RATE_HZ), 3))
        bpm = heart_rates([Samples("rgb", noise, "counts")])[:, 1]
        print(f"An hour of {name}-colored noise: a number in {np.isfinite(bpm).sum()} of {len(bpm)} windows")


if __name__ == "__main__":
    main()
