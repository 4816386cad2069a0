"""Peak memory and CPU time of `pulsegate analyze --report` on a day of ECG, in each format.

python -m benchmarks.long_file [--hours 24] [csv wfdb edf]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gateway.recordings.recorder import Recorder
from gateway.sensors.simulation.ecg import EcgGenerator
from processors.blocks import Block, Floats

RATE_HZ = 250
LIMIT_MB = 400
_PIECE_S = 600


def _pieces(hours: float) -> Iterator[tuple[int, Floats]]:
    """The start in seconds and the samples of each piece. One is made and repeated, since making is slow."""
    mv = np.round(EcgGenerator("benchmark", rate_hz=RATE_HZ, seed=1).read(_PIECE_S * RATE_HZ), 3)
    return ((start_s, mv) for start_s in range(0, round(hours * 3600), _PIECE_S))


def _write_csv(folder: Path, hours: float) -> Path:
    with (folder / "day.csv").open("w") as file:
        file.write("time,ecg_mV\n")
        seconds: list[str] = []  # the rows of each second, with "@" for its number
        for start_s, mv in _pieces(hours):
            seconds = seconds or [
                "".join(f"@.{1000 * at // RATE_HZ:03},{value}\n" for at, value in enumerate(values))
                for values in mv.reshape(-1, RATE_HZ).tolist()
            ]
            file.writelines(rows.replace("@", str(second)) for second, rows in enumerate(seconds, start_s))
    return folder / "day.csv"


def _write_wfdb(folder: Path, hours: float) -> Path:
    with (folder / "day.dat").open("wb") as file:
        file.writelines(np.rint(mv * 1000).astype("<i2").tobytes() for _, mv in _pieces(hours))
    (folder / "day.hea").write_text(f"day 1 {RATE_HZ}\nday.dat 16 1000/mV 16 0 0 0 0 ECG\n")
    return folder / "day.hea"


def _write_edf(folder: Path, hours: float) -> Path:
    recorder = Recorder(folder / "day.edf", max_bytes=10**10)
    for seq, (start_s, mv) in enumerate(_pieces(hours)):
        recorder.write(Block("benchmark", "ecg", seq, start_s, RATE_HZ, "mV", mv))
    recorder.close()
    return recorder.path


_WRITERS: dict[str, Callable[[Path, float], Path]] = {
    "csv": _write_csv,
    "wfdb": _write_wfdb,
    "edf": _write_edf,
}


def _measure(path: Path) -> tuple[int, float, float]:
    """Beats, peak resident memory in MB, and CPU seconds."""
    command = [
        sys.executable,
        "-m",
        "pulsegate",
        "analyze",
        path,
        "--json",
        "--report",
        path.with_suffix(".html"),
    ]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout and process.stderr
        beats = sum(line.startswith(b'{"type":"beat"') for line in process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(process.stderr.read().decode())
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return beats, peak_bytes / 1e6, usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "formats", nargs="*", metavar="FORMAT", help=f"of {', '.join(_WRITERS)}; all by default"
    )
    parser.add_argument("--hours", type=float, default=24)
    arguments = parser.parse_args()
    if unknown := set(arguments.formats) - set(_WRITERS):
        parser.error(f"unknown format: {', '.join(unknown)}")
    print(f"{arguments.hours:g} hours of ECG at {RATE_HZ} Hz\n")
    print("| Format | Size (MB) | Beats | Peak memory (MB) | CPU (s) |\n|---|---|---|---|---|")
    worst_mb = 0.0
    for name in arguments.formats or _WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            path = _WRITERS[name](Path(folder), arguments.hours)
            size_mb = sum(part.stat().st_size for part in Path(folder).iterdir()) / 1e6
            beats, peak_mb, cpu_s = _measure(path)
        print(f"| {name} | {size_mb:.0f} | {beats:,} | {peak_mb:.0f} | {cpu_s:.0f} |", flush=True)
        worst_mb = max(worst_mb, peak_mb)
    if worst_mb >= LIMIT_MB:
        raise SystemExit(f"The limit is {LIMIT_MB} MB.")


if __name__ == "__main__":
    main()
