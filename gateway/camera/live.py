"""The mean colors of a webcam, or of a video file played in real time."""

import asyncio
import re
from collections.abc import AsyncGenerator, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from gateway.camera.errors import CameraError, require_opencv
from gateway.camera.grid import RATE_HZ
from gateway.common.readings import Samples

_DEADLINE_S = 30.0  # for one block; the first also has to load OpenCV and wake the camera


def check_address(address: str) -> None:
    """Raise `CameraError` for an address that can never work. A webcam need not be plugged in yet."""
    require_opencv(load=False)
    _source(address)


async def camera_samples(
    address: str, *, finger: bool = False, loop: bool = False
) -> AsyncGenerator[Samples, None]:
    """Samples from a webcam (`0`, `/dev/video0`) or a file, which with `loop` starts again at its end.

    Frames are read and measured on a thread of this camera's own, and only on demand: nothing queues here,
    and the frames that a webcam drops for a slow consumer show in the timestamps.
    """
    source = _source(address)
    blocks = _blocks(source, finger, loop)
    events = asyncio.get_running_loop()
    thread = ThreadPoolExecutor(1, thread_name_prefix="camera")
    started: float | None = None
    try:
        while True:
            try:
                async with asyncio.timeout(_DEADLINE_S):
                    samples = await events.run_in_executor(thread, lambda: next(blocks, None))
            except TimeoutError:
                raise CameraError(f"Camera {address} sent no frames for {_DEADLINE_S:.0f} s.") from None
            if samples is None:
                return
            if isinstance(source, Path):
                started = events.time() if started is None else started
                due = started + (samples.device_t or 0.0) + len(samples.values) / RATE_HZ
                await asyncio.sleep(due - events.time())
            yield samples
    finally:
        thread.submit(blocks.close)
        thread.shutdown(wait=False)


def _source(address: str) -> int | str | Path:
    if re.fullmatch(r"[0-9]{1,2}", address):
        return int(address)
    if re.fullmatch(r"/dev/(video[0-9]+|v4l/by-(id|path)/[^/]+)", address):
        return address
    try:
        if (path := Path(address).expanduser()).is_file():
            return path
    except (OSError, RuntimeError):
        pass  # such as a name that is too long, or the home of an unknown user
    raise CameraError(
        f"'{address}' is neither a webcam (0, 1, /dev/video0) nor a video file on the gateway's machine. "
        "Network streams are not supported."
    )


def _blocks(source: int | str | Path, finger: bool, loop: bool) -> Generator[Samples, None, None]:
    require_opencv()
    from gateway.camera.frames import FrameReader
    from gateway.camera.meter import measure

    with closing(FrameReader(source, loop=loop)) as capture:
        yield from measure(capture, finger=finger)
