"""Analyzes several files at once, a process for each core, and gives their results in order."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from pulsegate.analysis.run import Options, Outputs, Result, analyze_file, printable

_WORTH_BYTES = 4_000_000  # less is done sooner than a process starts
_BYTES_A_FILE = 200_000  # opening a file costs as much as reading this much
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def workers_for(paths: Sequence[str]) -> int:
    """How many processes are worth starting. 1 means none."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    sizes = [_BYTES_A_FILE + _size_bytes(Path(path)) for path in paths]
    return min(cores, len(paths), 61) if sum(sizes) - max(sizes) > _WORTH_BYTES else 1  # Windows allows 61


def _size_bytes(path: Path) -> int:
    """As text, roughly: the other formats hold several times as many samples in a byte."""
    with suppress(OSError, ValueError):
        if path.is_dir():
            return sum(_size_bytes(inner) for inner in path.iterdir() if inner.is_file())
        stored = path.with_suffix(".dat") if path.suffix == ".hea" else path
        return stored.stat().st_size * (1 if path.suffix.lower() in (".csv", ".txt", ".tsv") else 6)
    return 0


def analyze_all(paths: Sequence[str], options: Options, outputs: Outputs, workers: int) -> Generator[Result]:
    """Each file's events wait on disk, and go to standard output just before its result is given."""
    for name in _THREAD_SETTINGS:
        os.environ.setdefault(name, "1")
    # A forked worker has the libraries loaded already, which takes as long as analyzing half an hour of ECG.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    lifeline, held = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory(prefix="pulsegate-", ignore_cleanup_errors=True) as folder:
        pool = ProcessPoolExecutor(workers, context, _end_with, (lifeline, held))
        try:
            spools = [Path(folder, str(at)) for at in range(len(paths))]
            pending = [
                pool.submit(_analyze, path, options, outputs, spool)
                for path, spool in zip(paths, spools, strict=True)
            ]
            for path, spool in zip(paths, spools, strict=True):
                try:
                    result = pending.pop(0).result()
                except BrokenProcessPool:
                    yield Result(printable(path), error="its process was ended, perhaps for lack of memory")
                    continue
                with spool.open(encoding="utf-8") as events:
                    shutil.copyfileobj(events, sys.stdout)
                spool.unlink()
                yield result
        finally:
            held.close()
            pool.shutdown()


def _end_with(lifeline: "Connection[None, None]", held: "Connection[None, None]") -> None:
    """A worker ends when the command lets go of its end of the pipe, however that comes about."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    held.close()  # this worker's copy of the command's end
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _analyze(path: str, options: Options, outputs: Outputs, spool: Path) -> Result:
    with spool.open("w", encoding="utf-8") as events:
        return analyze_file(path, options, outputs, events.write)
