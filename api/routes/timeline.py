"""What happened: the timeline, its days, a study's wear, and the alerts that are active."""

import time
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import msgspec
from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from sqlalchemy import select
from sqlalchemy.orm import Session

from api.gate import Gateway, Observer
from api.openapi import AnyEvent
from api.problems import documented
from api.schemas.fields import Id
from api.schemas.history import Days, Overview, Study, Timeline
from gateway.access.tokens import Caller
from gateway.common.errors import InvalidError, NotFoundError
from gateway.common.policy import zone_named
from gateway.history import alerts, days, export, overview, timeline, totals
from gateway.people import visibility
from gateway.roles.api import Service
from gateway.store.database import fetch
from gateway.store.tables import Device, Track, User

router = APIRouter(prefix="/v1", tags=["History"])

_DAY_S = 86400
_Time = Annotated[float | None, Query(ge=0, le=1e11, description="Unix seconds.")]
_Step = Annotated[int, Query(ge=60, le=366 * _DAY_S, multiple_of=60, description="Seconds for each row.")]
_Zone = Annotated[
    str | None, Query(max_length=64, description="Such as `Europe/Paris`. By default the gateway's own.")
]


@router.get("/timeline", response_model=Timeline, responses=documented(404))
async def get_timeline(
    service: Gateway,
    caller: Observer,
    device: Id | None = None,
    user: Id | None = None,
    since: _Time = None,
    until: _Time = None,
    step: _Step = 60,
) -> Response:
    """A row for every step of a device or a user, from the minute of `since` on. By default the last day."""
    span = _span(since, until, _DAY_S, timeline.MAX_DAYS)

    def read(db: Session) -> Response:
        times, steps, simulated = timeline.steps_between(db, _subject(db, caller, device, user), *span, step)
        return _json(rows=totals.rows(times, steps), simulated=simulated)

    return await service.read_history(read)


@router.get("/overview", response_model=Overview, responses=documented(404))
async def get_overview(
    service: Gateway,
    caller: Observer,
    device: Id | None = None,
    user: Id | None = None,
    since: _Time = None,
    until: _Time = None,
) -> Response:
    """The figures of a whole span of a device or a user. By default the last day."""
    span = _span(since, until, _DAY_S, timeline.MAX_DAYS)

    def read(db: Session) -> Response:
        found = overview.overview(db, _subject(db, caller, device, user), *span)
        senders = [
            each.id
            for each in db.execute(select(Device.id, Device.user))
            if device in (None, each.id)
            and user in (None, each.user)
            and visibility.may_see(caller, "history", each.user)
        ]
        awaits = overview.awaits_upload(db, senders, *span, time.time())
        return _json(total=found.total, median_rmssd_ms=found.median_rmssd_ms, awaits_upload=awaits)

    return await service.read_history(read)


@router.get(
    "/timeline.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **documented(404)},
)
async def export_timeline(
    service: Gateway,
    caller: Observer,
    device: Id | None = None,
    user: Id | None = None,
    since: _Time = None,
    until: _Time = None,
    step: _Step = 60,
    by: Literal["device", "user"] = "device",
) -> StreamingResponse:
    """A line for each device, user and step that had samples. By default everything.

    By `user`, a person's devices share a line, in which time that was worn on two of them counts once.
    """
    if since is not None and until is not None:
        timeline.check_span(since, until, max_days=None)
    tracks = await service.database.read(_tracks, caller, device, user)
    return StreamingResponse(
        export.csv_pieces(service.read_history, tracks, since, until, step, by_user=by == "user"),
        media_type="text/csv",
        headers={"Content-Disposition": 'attachment; filename="timeline.csv"'},
    )


@router.get("/days", response_model=Days, responses=documented(404))
async def get_days(
    service: Gateway,
    caller: Observer,
    device: Id | None = None,
    user: Id | None = None,
    since: _Time = None,
    until: _Time = None,
    tz: _Zone = None,
) -> Response:
    """A row for each whole local day that the span touches. By default the last week."""
    calendar = days.Calendar.covering(*_span(since, until, 6 * _DAY_S, timeline.MAX_DAYS), _zone(service, tz))
    valid_s = service.policy.valid_day_s

    def read(db: Session) -> Response:
        tracks = _subject(db, caller, device, user)
        rows, simulated = days.days_with_usual_nights(db, tracks, calendar, valid_s, service.policy.night)
        return _json(rows=rows, valid_day_s=valid_s, simulated=simulated)

    return await service.read_history(read)


@router.get("/study", response_model=Study)
async def get_study(
    service: Gateway,
    caller: Observer,
    since: _Time = None,
    until: _Time = None,
    tz: _Zone = None,
    by: Literal["user", "device"] = "user",
) -> Response:
    """Everybody's wear time on each local day. By default the last four weeks."""
    span = _span(since, until, 27 * _DAY_S, days.MAX_STUDY_DAYS)
    calendar = days.Calendar.covering(*span, _zone(service, tz))
    rows, simulated = await service.read_history(
        days.study, calendar, by, visibility.whose(caller, "history")
    )
    return _json(dates=calendar.dates, valid_day_s=service.policy.valid_day_s, simulated=simulated, rows=rows)


@router.get("/alerts")
async def list_alerts(service: Gateway, caller: Observer) -> list[AnyEvent]:
    """The active alerts, as the events that raised them."""
    return await service.database.read(alerts.active, visibility.whose(caller, "history"))


def _span(since: float | None, until: float | None, usual_s: float, max_days: int) -> tuple[float, float]:
    until = time.time() if until is None else until
    since = max(0, until - usual_s) if since is None else since
    timeline.check_span(since, until, max_days)
    return since, until


def _zone(service: Service, name: str | None) -> ZoneInfo | None:
    try:
        return service.policy.timezone if name is None else zone_named(name)
    except ValueError as error:
        raise InvalidError("bad_timezone", f"{error}.") from None


def _subject(db: Session, caller: Caller, device: str | None, user: str | None) -> list[Track]:
    if device is None and user is None and caller.user is None:
        raise InvalidError("invalid_request", "Say whose it should be, with `device` or `user`.")
    return _tracks(db, caller, device, user)


def _tracks(db: Session, caller: Caller, device: str | None, user: str | None) -> list[Track]:
    """A device that has been removed is still found by what it left."""
    if user is not None:
        visibility.require(caller, "history", user)
        fetch(db, User, user, "user")
    among = visibility.whose(caller, "history")
    tracks = [each for each in timeline.tracks_of(db, device, user) if among is None or each.user in among]
    if device is not None and not tracks:
        paired = db.get(Device, device)
        visibility.require(caller, "history", paired.user if paired else None)
        if paired is None and not timeline.tracks_of(db, device, None):
            raise NotFoundError("device", device)
    return tracks


def _json(**fields: Any) -> Response:
    """Pydantic would take ten times as long over thousands of rows."""
    return Response(msgspec.json.encode(fields), media_type="application/json")
