"""Turns a file that was sent for import into seconds of the timeline, in a process of its own.

There, neither a long recording nor a damaged one can hold up the live devices. The seconds wait in files, an
hour in each, so that a recording that fails near its end leaves nothing in the timeline.
"""

import os
import pickle
import shutil
import signal
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from multiprocessing.connection import Connection
from pathlib import Path, PurePosixPath
from zoneinfo import ZoneInfo

from gateway.history.seconds import Second
from gateway.recordings.errors import RecordingError
from gateway.recordings.reader import Recording
from gateway.store.disk import RESERVE_BYTES
from processors.chain import SignalRefusedError
from pulsegate.analysis import exports
from pulsegate.analysis.run import Options, seconds_of
from pulsegate.errors import CommandError

MAX_FILE_BYTES = 4 << 30  # also for what a zip holds
MAX_ENTRIES = 10_000
MAX_DAYS = 92  # of signal
_REPORT_S = 0.25
_NICENESS = 10


@dataclass(frozen=True, slots=True)
class Job:
    """`file` is in a folder of its own inside `folder`, where all else that the work needs is put too."""

    folder: Path
    file: Path
    entry: str | None  # the file to read, if `file` is a zip
    options: Options
    start_t: float | None
    zone: ZoneInfo | None  # of a start that the file gives in local time
    now_t: float


@dataclass(slots=True)
class Outcome:
    hours: list[Path] = field(default_factory=list)  # each holds a pickled list of seconds
    seconds: int = 0
    worn_s: int = 0
    since: int = 0
    until: int = 0
    notes: list[str] = field(default_factory=list)


def work(job: Job, parent: "Connection[float | Outcome | str, None]") -> None:
    """Sends the share that is done as it goes, and last the outcome or the text of an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    tempfile.tempdir = str(job.folder)
    outcome, reported_s = Outcome(), 0.0
    try:
        try:
            for share in read(job, outcome):
                if time.monotonic() - reported_s > _REPORT_S:
                    parent.send(float(share))
                    reported_s = time.monotonic()
        except (RecordingError, SignalRefusedError, CommandError) as error:
            parent.send(str(error).replace(f"{job.file.parent}{os.sep}", ""))
        else:
            parent.send(outcome)
    except BrokenPipeError:  # the gateway is gone, and cannot clear up
        shutil.rmtree(job.folder, ignore_errors=True)


def read(job: Job, outcome: Outcome) -> Iterator[float]:
    """Fills in `outcome`, and gives the share that is done after each step."""
    with ExitStack() as stack:
        paths = _recordings(job, stack)
        if len(paths) > 1 and job.start_t is not None:
            raise RecordingError(f"one start cannot fit the zip's {len(paths)} recordings; leave out --start")
        for number, path in enumerate(paths):
            recording = job.options.open(str(path))
            seconds = seconds_of(recording, job.options, _start_t(job, recording))
            for _, of_hour in groupby(seconds, lambda second: second.t // 3600):
                hour = []
                for second in of_hour:
                    hour.append(second)
                    yield (number + recording.progress) / len(paths)
                _keep(job, hour, outcome)
            outcome.notes += [*recording.decisions, *recording.warnings]
    if not outcome.seconds:
        raise RecordingError("there is not one second of a heart's signal in this file")


def _start_t(job: Job, recording: Recording) -> float:
    if job.start_t is not None:
        return job.start_t
    if (start := recording.start) is None:
        raise RecordingError("the file does not say when it was recorded; give its start (--start)")
    if start.year <= 1970:
        raise RecordingError(f"the file's date, {start:%Y-%m-%d}, cannot be right; give its start (--start)")
    return start.replace(tzinfo=start.tzinfo or job.zone).timestamp()


def _keep(job: Job, hour: list[Second], outcome: Outcome) -> None:
    first_t, last_t = min(second.t for second in hour), max(second.t for second in hour)
    if last_t > job.now_t:  # a live device's own seconds would later be taken for repeats
        when = f"{datetime.fromtimestamp(min(last_t, 1e11), UTC):%Y-%m-%d %H:%M} UTC"
        raise RecordingError(f"the recording would reach {when}, which is in the future; correct its start")
    outcome.since = min(outcome.since, first_t) if outcome.seconds else first_t
    outcome.until = max(outcome.until, last_t + 1)
    outcome.seconds += len(hour)
    outcome.worn_s += sum(second.worn is True for second in hour)
    if outcome.seconds > MAX_DAYS * 86400:
        raise RecordingError(f"at most {MAX_DAYS} days of signal can be imported at once; split the file")
    outcome.hours.append(job.folder / f"{len(outcome.hours)}.seconds")
    outcome.hours[-1].write_bytes(pickle.dumps(hour))


def _recordings(job: Job, stack: ExitStack) -> list[Path]:
    """A zip may be a workbook, NumPy's arrays, a person's export, or the files of one recording."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(job.file))
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return [job.file]
    size_bytes = sum(entry.file_size for entry in archive.infolist())
    if size_bytes > MAX_FILE_BYTES or len(archive.infolist()) > MAX_ENTRIES:
        raise RecordingError(f"a zip may hold at most {MAX_FILE_BYTES >> 30} GB, in {MAX_ENTRIES:,} files")
    if size_bytes > shutil.disk_usage(job.folder).free - RESERVE_BYTES:
        raise RecordingError("the gateway's disk has no room to unpack this zip")
    if places := exports.expanded([str(job.file)], stack)[1]:
        return list(places.values())
    names = archive.namelist()
    if "xl/workbook.xml" in names or all(name.endswith(".npy") for name in names):
        return [job.file]
    folder = job.folder / "unpacked"
    files = _unpack(archive, folder)
    if job.entry is not None:
        if job.entry not in files:
            raise RecordingError(f"the zip has no file '{job.entry}'")
        return [folder / job.entry]
    headers = [name for name in files if name.lower().endswith(".hea")]
    return [folder / name for name in headers or (files if len(files) == 1 else [""])]


def _unpack(archive: zipfile.ZipFile, folder: Path) -> list[str]:
    """Every file goes straight into `folder`, whatever path the zip gives it. Gives their names."""
    folder.mkdir()
    files: list[str] = []
    for entry in archive.infolist():
        name = PurePosixPath(entry.filename.replace("\\", "/").replace(":", "/")).name
        if entry.is_dir() or not name or name.startswith("."):
            continue
        try:
            with archive.open(entry) as packed, (folder / name).open("xb") as file:
                shutil.copyfileobj(packed, file)
        except FileExistsError:
            raise RecordingError(
                f"the zip has two files named '{name}'; send one recording at a time"
            ) from None
        except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise RecordingError(f"cannot unpack '{name}' from the zip: {error}") from error
        files.append(name)
    return files
