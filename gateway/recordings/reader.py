"""Opens a recording of any supported kind."""

import math
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from gateway.camera.video import VIDEO_SUFFIXES
from gateway.recordings import e4
from gateway.recordings.edf.header import is_edf
from gateway.recordings.edf.reader import is_native_edf, open_edf
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import find_in, open_file, plain_name
from gateway.recordings.folder import join
from gateway.recordings.formats import apps, arrays, instruments, tables, watches
from gateway.recordings.formats.variables import open_variables
from gateway.recordings.native_csv import native_separator, open_native_csv
from gateway.recordings.recording import Notes, Recording, TableFlags, Wanted
from gateway.recordings.table.source import open_grid, open_table
from gateway.recordings.table.text import Text, head_lines, open_text
from gateway.recordings.video import open_video
from gateway.recordings.wfdb import open_wfdb
from processors.blocks import Signal

__all__ = ["Recording", "open_recording"]

_FOLDER_FILES = (e4.PULSE_FILE, "PPG.csv")
_POLAR_RECORDER_FILE = re.compile(r"(ecg|ppg|hr|ppi)(?:_part(\d{1,6}))?\.jsonl")
_POLAR_RECORDER_KINDS = {"ecg": "ecg", "ppg": "ppg", "hr": "rr", "ppi": "rr"}
_LOADERS: dict[bytes, Callable[[Path], arrays.Variables]] = {
    b"\x93NUMPY": arrays.load_numpy,
    b"MATLAB 7.3": arrays.load_hdf5,
    b"\x89HDF": arrays.load_hdf5,
    b"MATLAB 5": arrays.load_matlab,
}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "this is an old Excel workbook; save it as .xlsx, or save the sheet as CSV",
    b"%PDF": "this is a PDF, which holds only a picture of the signal; export the recording as CSV",
    b"\x80\x04\x95": "this is a Python pickle, which is not safe to load; save it with numpy.save, or as CSV",
    b"\x80\x05\x95": "this is a Python pickle, which is not safe to load; save it with numpy.save, or as CSV",
    b"SQLite format": "this is a database; export the signal as CSV",
    b"<?xml": "this is XML, which Pulsegate does not read; export the signal as CSV",
}


def open_recording(
    path: str | Path,
    *,
    signal: Signal | None = None,
    rate_hz: float | None = None,
    column: str | int | None = None,
    finger: bool = False,
    table: TableFlags | None = None,
    shared_rate: bool = False,
) -> Recording:
    """Read enough of `path` to know what it holds. Raises `RecordingError`, which does not name the file.

    `rate_hz` wins over a header, and over timestamps unless `shared_rate` says that it is for several files.
    `column` is a name or a position from 0.
    `finger` says that a video shows a fingertip on the lens, so that no face is looked for.
    """
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise RecordingError(f"the rate must be a positive number of Hz, not {rate_hz:g}")
    column = None if column is None else str(column)
    wanted = Wanted(signal, rate_hz and float(rate_hz), column, table or TableFlags(), shared_rate)
    try:
        recording = _open(Path(path), wanted, finger)
    except OSError as error:
        raise RecordingError((error.strerror or str(error)).lower()) from error
    if wanted.table != TableFlags() and not recording.layout:
        recording.decisions.append(
            "the flags for tables are not used, since this format states its own layout"
        )
    return recording


def _open(path: Path, wanted: Wanted, finger: bool) -> Recording:
    if path.is_dir():
        return _open_folder(path, wanted)
    path = header_for(path) or path
    if plain_name(path).endswith(".hea"):
        return open_wfdb(path, wanted)
    with open_file(path) as file:
        start = file.stream.read(256)
    if path.suffix.lower() in VIDEO_SUFFIXES:
        return open_video(path, finger=finger)
    return _open_binary(path, start, wanted) or _open_text(open_text(path), wanted)


def _open_binary(path: Path, start: bytes, wanted: Wanted) -> Recording | None:
    """By its first bytes, or for formats that have no mark by its name."""
    if is_edf(start):
        return open_edf(path, wanted)
    for magic, load in _LOADERS.items():
        if start.startswith(magic):
            return open_variables(load(path), wanted, path.name)
    if start.startswith(b"PK\x03\x04"):
        return _open_zip(path, wanted)
    if start.startswith(b"PAR1"):
        return open_grid(tables.parquet_grid(path), wanted, path.name)
    if start.startswith(b"fLaC") or start[8:12] == b"WAVE":
        return instruments.open_sound(path, wanted)
    if start.startswith(b"XDF:"):
        return instruments.open_xdf(path, wanted)
    if start[8:12] == b".FIT":
        return watches.open_fit(path)
    if plain_name(path).endswith(".acq") and b"\0" in start[:8]:
        return instruments.open_acq(path, wanted)
    if plain_name(path).endswith(".mat") and b"\0" in start[:4]:
        return open_variables(arrays.load_matlab(path), wanted, path.name)
    for magic, reason in _REFUSED.items():
        if start.startswith(magic):
            raise RecordingError(reason)
    return None


def _open_zip(path: Path, wanted: Wanted) -> Recording:
    try:
        with open_file(path) as file:
            entries = zipfile.ZipFile(file.stream).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        entries = []
    if entries and all(entry.endswith(".npy") for entry in entries):
        return open_variables(arrays.load_numpy(path), wanted, path.name)
    if "xl/workbook.xml" not in entries:
        raise RecordingError(
            "this is a zip archive, or a workbook that cannot be read; unpack it, or save the sheet as CSV"
        )
    text, sheet = tables.workbook_text(path)
    recording = _open_text(text, wanted)
    if sheet:
        recording.decisions.append(f"the largest sheet, '{sheet}', is read")
    return recording


def _open_text(text: Text, wanted: Wanted, folder: Path | None = None) -> Recording:
    lines = head_lines(text)
    if wanted.table.separator or wanted.table.header_lines is not None:
        return open_table(text, lines, wanted)
    if separator := native_separator(lines):
        return open_native_csv(text, separator, wanted)
    if watches.is_hrm(lines):
        return watches.open_hrm(text)
    if apps.is_json(lines):
        return apps.open_json([text], wanted)
    if heading := e4.find_heading(lines, named="bvp" in plain_name(text.path)):
        return e4.open_e4(text, lines, heading, wanted, folder)
    return open_table(text, lines, wanted)


def _open_folder(folder: Path, wanted: Wanted) -> Recording:
    for name in _FOLDER_FILES:
        if path := find_in(folder, name):
            return _open_text(open_text(path), wanted, folder)
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if parts := _polar_recorder_parts(paths, wanted):
        return apps.open_json([open_text(path) for path in parts], wanted)
    notes, own = Notes(), {}
    for path in paths:
        try:
            if not is_native_edf(path) and not native_separator(head_lines(open_text(path))):
                raise RecordingError("Pulsegate did not record it")
            own[path.name] = _open(path, wanted, finger=False)
        except RecordingError as error:
            notes.warnings[path.name] = f"{path.name} is left out: {error}"
    if not own:
        raise RecordingError(
            f"this folder holds no recordings that Pulsegate made, and no {' or '.join(_FOLDER_FILES)}; "
            "name the files in it instead"
        )
    return join(own, notes)


def _polar_recorder_parts(paths: list[Path], wanted: Wanted) -> list[Path]:
    """That app writes a file for each signal, and begins a further part when one is large."""
    found = [(match, path) for path in paths if (match := _POLAR_RECORDER_FILE.fullmatch(plain_name(path)))]
    for kind, signal in _POLAR_RECORDER_KINDS.items():
        parts = sorted((int(match[2] or 1), path) for match, path in found if match[1] == kind)
        if parts and wanted.signal in (None, signal):
            return [path for _, path in parts]
    return []


def header_for(path: Path) -> Path | None:
    """The header of a WFDB record that is named by its signal file, or without a suffix."""
    if path.suffix.lower() in (".dat", ".mat"):
        return find_in(path.parent, f"{path.stem}.hea")
    return None if path.exists() else find_in(path.parent, f"{path.name}.hea")
