"""The route that takes a recording from before, and answers with its progress into a person's timeline.

One request does it all, so any copy of the API can serve it, and nothing is left when the client goes.
"""

import asyncio
import json
import multiprocessing
import pickle
import shutil
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import ClientDisconnect

from api.bodies import BODY_S
from api.gate import Admin
from api.problems import documented
from api.schemas.fields import Id, PathId
from gateway.common.errors import GatewayError, InvalidError, TooSoonError, UnavailableError
from gateway.history import imports
from gateway.recordings.recording import LATEST_START_S, TableFlags
from gateway.roles.api import Service
from gateway.store.database import fetch
from gateway.store.disk import RESERVE_BYTES
from gateway.store.tables import User
from processors.profiles import WearMethod, parse_profile

if TYPE_CHECKING:
    from pulsegate.analysis.importing import Job, Outcome

AT_ONCE = 2  # for one process
_LINES = "application/x-ndjson"
_READING_SHARE = 0.9  # of the progress; storing is the rest
_LOOK_S = 0.25
_WRITE_BYTES = 1 << 20
_ABANDONED_S = 86400

_Text = Annotated[str | None, Field(max_length=256)]
_FileName = Annotated[str, Field(max_length=200, pattern=r"^[^/\\:\x00-\x1f]*[^/\\:\x00-\x1f.]$")]


class HowToImport(BaseModel):
    """The fields from `signal` on are the flags of `pulsegate analyze`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: _FileName = Field("recording", description="The file's name, which tells some formats apart.")
    entry: _FileName | None = Field(None, description="The file to read in a zip, where that is not plain.")
    device: Id | None = Field(None, description="Its name in the timeline. By default `USER-files`.")
    start: float | None = Field(
        None, ge=0, le=LATEST_START_S, description="Unix seconds. It wins over what the file says."
    )
    signal: Literal["ecg", "ppg", "rr"] | None = None
    rate: float | None = Field(None, gt=0)
    column: _Text = None
    profile: str | None = Field(None, max_length=8192, description="A name, or a calibrated profile's JSON.")
    wear_method: WearMethod | None = None
    time_column: _Text = None
    time_unit: _Text = None
    unit: _Text = None
    lead_off: _Text = None
    rows: _Text = None
    separator: _Text = None
    header_lines: int | None = Field(None, ge=0)


async def _until_answered() -> AsyncIterator[AsyncExitStack]:
    async with AsyncExitStack() as stack:
        yield stack


def install(app: FastAPI, service: Service, folder: Path) -> None:
    """Files wait in `folder` while they are read."""
    router, running = APIRouter(), set[Path]()
    _clear_abandoned(folder)

    @router.post(
        "/v1/users/{id}/imports",
        tags=["History"],
        response_class=StreamingResponse,
        responses={200: {"content": {_LINES: {"schema": {"type": "string"}}}}, **documented(404, 408)},
        openapi_extra={
            "requestBody": {
                "required": True,
                "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
            }
        },
    )
    async def import_recording(
        _: Admin,
        id: PathId,
        how: Annotated[HowToImport, Query()],
        request: Request,
        stack: Annotated[AsyncExitStack, Depends(_until_answered)],
    ) -> StreamingResponse:
        """Puts the file in the body into the user's timeline. Several files of one recording go as a zip.

        The answer is lines of JSON, each with `state` and `progress`. The last one's state is `done`, or
        `failed` with a `reason` and a `detail`.
        """
        from pulsegate.analysis.importing import MAX_FILE_BYTES, Job  # which loads the file readers
        from pulsegate.analysis.run import Options

        user = await service.database.read(fetch, User, id, "user")
        try:
            if how.profile:
                parse_profile(how.profile, how.wear_method)
        except ValueError as error:
            raise InvalidError("invalid_request", f"profile: {error}") from None
        if len(running) >= AT_ONCE:
            raise TooSoonError("rate_limit", f"{AT_ONCE} imports are running. Try again after them.", 10)
        own = _new_folder(folder)
        running.add(own)
        stack.callback(running.remove, own)
        stack.push_async_callback(asyncio.to_thread, shutil.rmtree, own, ignore_errors=True)
        file = own / "sent" / how.name
        await _receive(request, file, MAX_FILE_BYTES)
        table = TableFlags(**{each.name: getattr(how, each.name) for each in fields(TableFlags)})
        options = Options(how.signal, how.rate, how.column, how.profile, how.wear_method, table=table)
        job = Job(own, file, how.entry, options, how.start, service.policy.timezone, time.time())
        steps = _steps(service, job, user, how.device or imports.usual_device(id), stack)
        return StreamingResponse(_lines(steps), media_type=_LINES, headers={"X-Accel-Buffering": "no"})

    app.include_router(router, responses=documented(400, 401, 403, 413, 422, 429, 503))


def _new_folder(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        return Path(tempfile.mkdtemp(dir=folder))
    except OSError as error:
        raise _cannot_keep(error) from None


def _cannot_keep(error: OSError) -> UnavailableError:
    return UnavailableError("cannot_write", f"The gateway cannot keep the file: {error.strerror}.")


def _clear_abandoned(folder: Path) -> None:
    """A killed gateway may have left a file. A newer one may be that of another copy of the API."""
    for path in folder.glob("*/"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(path)


async def _receive(request: Request, path: Path, max_bytes: int) -> None:
    def check(size_bytes: int, unwritten_bytes: int) -> None:
        if size_bytes > max_bytes:
            raise HTTPException(413, f"A file for import may have at most {max_bytes >> 30} GB.")
        if unwritten_bytes > shutil.disk_usage(path.parent).free - 2 * RESERVE_BYTES:
            raise UnavailableError("disk_full", "The gateway's disk has no room for this file.")

    path.parent.mkdir()
    if (length := request.headers.get("content-length", "")).isdecimal():
        check(int(length), int(length))
    pieces, held = request.stream(), bytearray()
    try:
        with path.open("wb") as file:
            while True:
                async with asyncio.timeout(BODY_S):
                    piece = await anext(pieces, b"")
                held += piece
                if len(held) >= _WRITE_BYTES or not piece:
                    check(file.tell() + len(held), len(held))
                    await asyncio.to_thread(file.write, held)
                    held.clear()
                if not piece:
                    return
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(
            408, f"No more of the file came for {BODY_S} s.", {"Connection": "close"}
        ) from None
    except OSError as error:
        raise _cannot_keep(error) from None


async def _lines(steps: AsyncIterator[dict[str, Any]]) -> AsyncIterator[str]:
    try:
        async for step in steps:
            yield json.dumps(step) + "\n"
    except GatewayError as error:
        yield (
            json.dumps({"state": "failed", "progress": 1, "reason": error.reason, "detail": str(error)})
            + "\n"
        )


async def _steps(
    service: Service, job: "Job", user: User, device: str, stack: AsyncExitStack
) -> AsyncIterator[dict[str, Any]]:
    database = service.database
    async for news in _reading(job, stack):
        await database.read(imports.require_user, user)
        if isinstance(news, float):
            yield {"state": "reading", "progress": round(_READING_SHARE * news, 3)}
        else:
            outcome = news
    await database.read(imports.require_device, user.id, device, outcome.since, outcome.until)
    new_s = 0
    for done, path in enumerate(outcome.hours):
        share = _READING_SHARE + (1 - _READING_SHARE) * done / len(outcome.hours)
        yield {"state": "storing", "progress": round(share, 3)}
        seconds = pickle.loads(await asyncio.to_thread(path.read_bytes))  # written by our own process
        new_s += await database.write(imports.store, user, device, seconds, job.now_t)
    yield {
        "state": "done",
        "progress": 1,
        "user": user.id,
        "device": device,
        "since": outcome.since,
        "until": outcome.until,
        "seconds": outcome.seconds,
        "new_s": new_s,
        "worn_s": outcome.worn_s,
        "notes": outcome.notes,
    }


async def _reading(job: "Job", stack: AsyncExitStack) -> "AsyncIterator[float | Outcome]":
    """Gives the share that is done a few times a second, and last the outcome."""
    from pulsegate.analysis.importing import work

    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    stack.enter_context(ours)
    process = context.Process(target=work, args=(job, theirs), daemon=True)
    with theirs:
        process.start()
    stack.push_async_callback(asyncio.to_thread, process.join)
    stack.callback(process.kill)
    news: float | Outcome | str = 0.0
    while isinstance(news, float):
        yield news
        await asyncio.sleep(_LOOK_S)
        try:
            while isinstance(news, float) and ours.poll():
                news = ours.recv()
        except (EOFError, OSError):
            news = "reading it failed, perhaps for lack of memory or room; the gateway's log may say more"
    if isinstance(news, str):
        raise InvalidError("bad_recording", f"{job.entry or job.file.name}: {news}")
    yield news
