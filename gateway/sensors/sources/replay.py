"""Streams a recording in real time."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import TableFlags
from gateway.sensors.ingest import Ingest
from gateway.sensors.spec import DeviceConfigError, DeviceSpec
from gateway.sensors.timing.stamper import WallClock
from processors.blocks import Block, Signal

if TYPE_CHECKING:
    from gateway.recordings.reader import Recording

TABLE_OPTIONS = tuple(field.name for field in fields(TableFlags))
_BLOCKS_AT_ONCE = 100
_PAUSE_BEFORE_LOOP_S = 0.2
_opening = threading.Lock()


def _open(spec: DeviceSpec) -> "Recording":
    """One at a time, and once for each state of a file: threads that parse keep the event loop waiting."""
    path, version = Path(spec.address), None
    with suppress(OSError):  # the reader says what is wrong
        version = path.stat().st_mtime_ns, path.stat().st_ctime_ns, path.stat().st_size
    table = TableFlags(*map(spec.options.get, TABLE_OPTIONS))
    try:
        with _opening:
            return _opened(path, version, table, *map(spec.options.get, ("signal", "rate", "column")))
    except RecordingError as error:
        raise DeviceConfigError(f"{spec.address}: {error}") from error


@lru_cache(maxsize=64)
def _opened(
    path: Path, _version: object, table: TableFlags, signal: Any, rate_hz: Any, column: Any
) -> "Recording":
    from gateway.recordings.reader import open_recording

    return open_recording(path, signal=signal, rate_hz=rate_hz, column=column, table=table)


def _take(spec: DeviceSpec, blocks: Iterator[Block]) -> list[Block]:
    try:
        return list(islice(blocks, _BLOCKS_AT_ONCE))
    except RecordingError as error:
        raise DeviceConfigError(f"{spec.address}: {error}") from error


def check(spec: DeviceSpec) -> DeviceSpec:
    """Notes the recording's signal and profile in the options, so that no one else has to open it."""
    if not spec.address:
        raise DeviceConfigError(
            "The address of a replay is the path of a recording on the gateway's machine."
        )
    with suppress(RuntimeError):  # the home of an unknown user
        spec = replace(spec, address=str(Path(spec.address).expanduser().absolute()))
    recording = _open(spec)
    if not _take(spec, recording.blocks(spec.id)):
        raise DeviceConfigError(f"{spec.address} holds no samples.")
    return replace(spec, options={"signal": recording.signal, "profile": recording.profile, **spec.options})


def signals(spec: DeviceSpec) -> tuple[Signal, ...]:
    return (spec.options.get("signal") or _open(spec).signal,)


async def stream(current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
    spec, wall = current(), WallClock()
    recording = await asyncio.to_thread(_open, spec)
    while True:
        # Each pass numbers its blocks from 0, so the processors see a gap and never join end to start.
        blocks, start_t = recording.blocks(ingest.device), None
        while taken := await asyncio.to_thread(_take, spec, blocks):
            start_t = time.monotonic() if start_t is None else start_t
            for block in taken:
                await asyncio.sleep(start_t + block.t + _wait_s(block) - time.monotonic())
                ingest.block(replace(block, t=start_t + block.t + wall.offset_s()))
        if not spec.options.get("loop", True):
            ingest.offline("The recording has ended.")
            await asyncio.Event().wait()
        await asyncio.sleep(_PAUSE_BEFORE_LOOP_S)


def _wait_s(block: Block) -> float:
    """A block is due with its last sample."""
    return (len(block.values) - 1) / block.rate_hz
