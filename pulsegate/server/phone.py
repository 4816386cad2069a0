"""Mounts the phone's side on the API: the web app, joining by QR code, and the sensor relay."""

import asyncio
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import urlsplit

import segno
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response, WebSocket
from pydantic import BaseModel, Field

from api.gate import Manager, allow
from api.problems import documented
from api.schemas.fields import Body, Id, PathId, examples
from api.sockets import serve_socket
from gateway.access import tokens
from gateway.access.tokens import Caller
from gateway.people import visibility
from gateway.roles.api import Service
from mobile_bridge.face_model import face_model
from mobile_bridge.relay.connection import Relays
from mobile_bridge.site import site_router
from pulsegate.server.locations import LocalGateway
from pulsegate.server.tls import Tls

_Phone = Annotated[Caller, Depends(allow("phone"))]


class NewJoinCode(Body):
    model_config = examples({"user": "alice"})

    user: Id


class JoinCode(BaseModel):
    model_config = examples(
        {
            "id": "9c1f0a7be2d34c5a81e6f702",
            "expires_at": 1767605700.0,
            "code": "pg_...",
            "link": "https://192.168.1.20:8750/#join=pg_...",
            "picture": "data:image/svg+xml;charset=utf-8,...",
            "reachable": True,
            "certificate": "https://192.168.1.20:8750/ca.crt",
        }
    )

    id: str = Field(description="Of its token, which can be revoked.")
    expires_at: float | None
    code: str = Field(description="For an app of your own, which trades it at /v1/join.")
    link: str = Field(description="Opens the web app, which trades the code for a phone token.")
    picture: str = Field(description="The link as a QR code, in a data URL.")
    reachable: bool = Field(description="False if the link works on the gateway's own machine alone.")
    certificate: str | None = Field(
        description="Where the phone gets the gateway's authority, if it has one."
    )


def install(app: FastAPI, service: Service, local: LocalGateway, tls: Tls | None) -> None:
    authority = tls.authority.read_bytes() if tls and tls.authority else None
    relays, router = Relays(service), APIRouter()

    @router.post("/v1/join-codes", status_code=201, tags=["Tokens"], responses=documented(404))
    async def create_join_code(caller: Manager, body: NewJoinCode, request: Request) -> JoinCode:
        """A token of scope `join`, as a link and a QR code to show to the user's phone."""
        visibility.require(caller, "user", body.user)
        token, secret = await service.database.write(tokens.issue, "join", user=body.user)
        origin = origin_for_others(request, local)
        link = f"{origin}/#join={secret}"
        return JoinCode(
            id=token.id,
            expires_at=token.expires_at,
            code=secret,
            link=link,
            picture=await asyncio.to_thread(_qr_code, link),
            reachable=not is_loopback(origin),
            certificate=f"{origin}/ca.crt" if authority else None,
        )

    @router.websocket("/v1/devices/{id}/relay")
    async def relay(socket: WebSocket, caller: _Phone, id: PathId, decoder: str | None = None) -> None:
        async with relays.admit(socket, caller, id, decoder) as connection:
            await serve_socket(socket, service, caller, connection.run)

    @router.get("/ca.crt", include_in_schema=False)
    async def get_authority() -> Response:
        if authority is None:
            raise HTTPException(404, "The gateway has a certificate authority only with --lan.")
        return Response(authority, media_type="application/x-x509-ca-cert")

    @router.get("/app/face-model.json", include_in_schema=False)
    async def get_face_model() -> Response:
        return Response(await asyncio.to_thread(face_model), media_type="application/json")

    app.include_router(router, responses=documented(400, 401, 403, 413, 422, 429, 503))
    app.include_router(site_router())


def origin_for_others(request: Request, local: LocalGateway) -> str:
    """Any name but a loopback one is a name that works, and that the certificate may be for."""
    origin = str(request.base_url).rstrip("/")
    return (local.lan_url or origin) if is_loopback(origin) else origin


def _qr_code(link: str) -> str:
    return segno.make(link, error="l", micro=False).svg_data_uri(light="#fff", omitsize=True)


def is_loopback(url: str) -> bool:
    try:
        host = urlsplit(url).hostname or "localhost"
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False
