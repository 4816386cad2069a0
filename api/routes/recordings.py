"""The files of devices whose `record` setting is on, as far as they are in this gateway's data folder."""

import asyncio

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from api.gate import Admin, Gateway
from api.problems import documented
from api.schemas.fields import Id, PathId
from api.schemas.history import Recording
from gateway.history import recordings

router = APIRouter(prefix="/v1/recordings", tags=["History"])

_BYTES = "application/octet-stream"


@router.get("")
async def list_recordings(
    service: Gateway, _: Admin, device: Id | None = None, user: Id | None = None
) -> list[Recording]:
    """The newest comes first."""
    found = await asyncio.to_thread(recordings.listed, service.recordings, device)
    wearers = await service.database.read(recordings.wearers)
    views = [
        Recording(
            **{name: getattr(each, name) for name in ("device", "name", "bytes", "modified")},
            user=wearers.get(
                (each.device, each.name), service.roster.wearer(each.device, each.modified).user
            ),
        )
        for each in found
    ]
    return [view for view in views if user in (None, view.user)]


@router.get(
    "/{device}/{name}",
    response_class=StreamingResponse,
    responses={200: {"content": {_BYTES: {"schema": {"type": "string"}}}}, **documented(404)},
)
async def download_recording(service: Gateway, _: Admin, device: PathId, name: PathId) -> StreamingResponse:
    """A file that is still being written comes as far as it has got."""
    found = await asyncio.to_thread(recordings.find, service.recordings, device, name)
    headers = {
        "Content-Length": str(found.bytes),
        "Content-Disposition": f'attachment; filename="{found.device}-{found.name}"',
    }
    return StreamingResponse(recordings.content(found), media_type=_BYTES, headers=headers)


@router.delete("/{device}/{name}", status_code=204, responses=documented(404))
async def delete_recording(service: Gateway, _: Admin, device: PathId, name: PathId) -> None:
    """A device that is being recorded goes on in a new file."""
    found = await asyncio.to_thread(recordings.find, service.recordings, device, name)
    await asyncio.to_thread(found.path.unlink, missing_ok=True)
