"""What a service that uses the gateway as its second factor needs, beside starting a capture."""

from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from api.gate import Gateway, allow
from api.problems import documented
from api.schemas.fields import Body, PathId, Text, examples
from gateway.access.tokens import Caller
from gateway.common.errors import ConflictError
from gateway.identity import assertions, sessions
from gateway.people import visibility
from gateway.sensors.drivers import signals_of
from gateway.sensors.pairing import all_devices, spec_of
from gateway.store.tables import LoginSession

router = APIRouter(prefix="/v1", tags=["Identity"])

_Verifier = Annotated[Caller, Depends(allow("site", "verify"))]


class EcgSensor(BaseModel):
    model_config = examples({"id": "desk", "user": None, "state": "streaming"})

    id: str
    user: str | None = Field(description="Whose it is. A shared sensor has none.")
    state: str = Field(description="`connecting`, `streaming` or `offline`.")


class NewAssertion(Body):
    model_config = examples({"nonce": "f3b1c2", "audience": "https://wiki.example.org"})

    nonce: Text
    audience: Text


class Assertion(BaseModel):
    model_config = examples({"assertion": "eyJhbGciOi..."})

    assertion: str = Field(description="A signed JWT. The keys are at /.well-known/jwks.json.")


@router.get("/ecg-sensors")
async def list_ecg_sensors(service: Gateway, caller: _Verifier) -> list[EcgSensor]:
    """The devices on which a capture can run."""
    return [
        EcgSensor(
            id=device.id,
            user=device.user,
            state=service.live.current(device.id).get("status", {}).get("state", "offline"),
        )
        for device in await service.database.read(all_devices)
        if "ecg" in signals_of(spec_of(device)) and visibility.may_see(caller, "device", device.user)
    ]


@router.post("/users/{id}/assertions", status_code=201, responses=documented(409))
async def assert_session(service: Gateway, caller: _Verifier, id: PathId, body: NewAssertion) -> Assertion:
    """A new assertion with no new capture, while the user has an active session, whoever opened it."""
    visibility.require(caller, "logins", id)

    def sign(db: Session) -> str:
        active = sessions.active(db, LoginSession.user == id)
        if not active:
            raise ConflictError("no_session", f"'{id}' has no active session.")
        best = max(
            active,
            key=lambda session: (
                session.source == "sensor",
                session.source == "phone",
                session.level == "strict",
                session.started_at,
            ),
        )
        return assertions.sign(db, service.auth.vault, best, body.nonce, body.audience)

    return Assertion(assertion=await service.database.write(sign))
