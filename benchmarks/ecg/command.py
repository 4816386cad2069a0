"""`pulsegate analyze` from start to exit, beside NeuroKit2: `python -m benchmarks.ecg.command`.

NeuroKit2 finds only the R peaks, and is timed without its import and without reading a file.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.ecg.rivals import neurokit_beats, rival
from datasets.ecg import MITDB, mitdb
from processors.blocks import BLOCK_S, Floats

_RATE_HZ = 360
_RECORDS = 12  # of half an hour each
_HOUR = 3600 * _RATE_HZ
_WINDOW = 10 * _RATE_HZ
_TIMED_WINDOWS = 1000  # the rival does the same work for each block


def _best_s(work: Callable[[], object]) -> float:
    taken_s = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        taken_s.append(time.perf_counter() - started)
    return min(taken_s)


def _analyze_s(path: Path, *flags: str) -> float:
    command = [sys.executable, "-m", "pulsegate", "analyze", str(path), "--json", *flags]
    return _best_s(lambda: subprocess.run(command, capture_output=True, check=True))


def _wfdb(folder: Path, name: str, mv: Floats) -> Path:
    np.rint(mv * 200).astype("<i2").tofile(folder / f"{name}.dat")
    (folder / f"{name}.hea").write_text(f"{name} 1 {_RATE_HZ}\n{name}.dat 16 200/mV 16 0 0 0 0 ECG\n")
    return folder / f"{name}.hea"


def main() -> None:
    if (neurokit := rival("neurokit2")) is None:
        return
    mv = np.concatenate([mitdb(name).leads[:, 0] for name in MITDB.split()[:_RECORDS]])
    windows = mv[: _TIMED_WINDOWS * _WINDOW].reshape(-1, _WINDOW)
    with TemporaryDirectory() as name:
        folder = Path(name)
        ours = _analyze_s(_wfdb(folder, "hour", mv[:_HOUR]), "--block-ms", "200")
        theirs = _best_s(lambda: [neurokit_beats(neurokit, each, _RATE_HZ) for each in windows])
        theirs *= 3600 / BLOCK_S / _TIMED_WINDOWS
        print(f"An hour in 200 ms blocks: {ours:.1f} s to {theirs:.1f} s, {theirs / ours:.1f} times as fast")
        theirs = _best_s(lambda: neurokit_beats(neurokit, mv, _RATE_HZ))
        rows = np.column_stack((np.arange(len(mv)) / _RATE_HZ, mv))
        np.savetxt(folder / "night.csv", rows, ("%.4f", "%.3f"), ",", header="time,ecg_mV", comments="")
        for path in (_wfdb(folder, "night", mv), folder / "night.csv"):
            ours = _analyze_s(path)
            print(f"{path.name}: {ours:.1f} s to {theirs:.1f} s, {ours / theirs:.1f} times as slow")


if __name__ == "__main__":
    main()
