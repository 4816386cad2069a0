"""A webcam or a video file. OpenCV is loaded only once one is opened."""

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing
from dataclasses import replace
from pathlib import Path

from gateway.camera.errors import CameraError
from gateway.camera.live import camera_samples, check_address
from gateway.sensors.ingest import Ingest
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSpec


def check(spec: DeviceSpec) -> DeviceSpec:
    spec = replace(spec, address=spec.address or "0")
    try:
        check_address(spec.address)
    except CameraError as error:
        raise DeviceConfigError(str(error)) from error
    return (
        spec if _is_webcam(spec) else replace(spec, address=str(Path(spec.address).expanduser().absolute()))
    )


async def stream(current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
    spec = current()
    finger, loop = spec.options.get("profile") == "finger-camera", spec.options.get("loop", True)
    try:
        async with aclosing(camera_samples(spec.address, finger=finger, loop=loop)) as colors:
            async for samples in colors:
                ingest.readings([samples], time.monotonic())
    except CameraError as error:
        raise DeviceError(str(error)) from error
    if not (loop or _is_webcam(spec)):
        ingest.offline("The video has ended.")
        await asyncio.Event().wait()


def _is_webcam(spec: DeviceSpec) -> bool:
    return spec.address.isdecimal() or spec.address.startswith(("/dev/video", "/dev/v4l/"))
