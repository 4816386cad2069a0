"""An asynchronous client for a running gateway. It needs nothing but the network."""

import asyncio
import json
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, fields
from types import TracebackType
from typing import Any, Self
from urllib.parse import quote, urlencode

import httpx
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from pulsegate.events import Event

_POLL_S = 0.25
_LONG_POLL_S = 30


class PulsegateError(Exception):
    """The gateway refused, or could not be reached.

    `reason` is a stable word, such as `not_found`, `locked` or `unreachable`. `status` is the HTTP status, if
    there was an answer, and `retry_after_s` is set with status 429.
    """

    def __init__(
        self, message: str, reason: str, status: int | None = None, retry_after_s: float | None = None
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.status = status
        self.retry_after_s = retry_after_s


@dataclass(frozen=True, slots=True, kw_only=True)
class Session:
    id: str
    active: bool
    user: str
    device: str
    expires_at: float
    reason: str | None
    watch: str | None
    handover: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Capture:
    id: str
    device: str
    state: str
    progress: float
    reason: str | None
    hint: str | None
    user: str | None
    session: Session | None
    assertion: str | None
    receipt: str | None
    score: float | None
    threshold: float | None = None
    distinctiveness: str | None = None
    resembles: list[str] | None = None
    entry: int | None = None
    unlike_earlier: bool | None = None
    steps_left: int | None = None

    @property
    def done(self) -> bool:
        return self.state not in ("settling", "collecting", "asking")


def _session(body: Mapping[str, Any]) -> Session:
    return Session(**{field.name: body[field.name] for field in fields(Session)})


def _capture(body: Mapping[str, Any]) -> Capture:
    known: dict[str, Any] = {field.name: body.get(field.name) for field in fields(Capture)}
    return Capture(**{**known, "session": body["session"] and _session(body["session"])})


def _refusal(status: int, body: bytes | bytearray, retry_after: str | None = None) -> PulsegateError:
    with suppress(ValueError, KeyError, TypeError):
        problem = json.loads(body)
        return PulsegateError(
            problem["detail"], problem["reason"], status, float(retry_after) if retry_after else None
        )
    return PulsegateError(
        f"The server answered with status {status}. Is it a Pulsegate gateway?", "unexpected", status
    )


def _segment(value: str) -> str:
    return quote(value, safe="").replace(".", "%2E")


class Client:
    """Use it as `async with Client(url, token) as client`. Every method raises `PulsegateError`.

    `tls` is for a gateway with its own authority: `ssl.create_default_context(cafile="ca.crt")`.
    """

    def __init__(
        self, url: str, token: str, *, tls: ssl.SSLContext | None = None, timeout_s: float = 60
    ) -> None:
        if not (token.isascii() and token.isprintable() and token.strip()):
            raise PulsegateError("A token is one line of ASCII characters.", "bad_token")
        if not url.startswith(("http://", "https://")):
            raise PulsegateError(
                f"A gateway's URL starts with http:// or https://, unlike '{url}'.", "bad_url"
            )
        self._url = url.rstrip("/")
        self._tls = (tls or ssl.create_default_context()) if url.startswith("https") else None
        self._headers = {"Authorization": f"Bearer {token.strip()}"}
        verify = self._tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # loading the system's roots is slow
        self._http = httpx.AsyncClient(
            headers=self._headers, verify=verify, timeout=timeout_s, trust_env=False
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        await self._http.aclose()

    async def request(
        self, method: str, *path: str, body: Mapping[str, Any] | None = None, **query: Any
    ) -> Any:
        """Call any route under /v1, as in `request("DELETE", "users", "alice")`. Gives its JSON, if any."""
        params = {name: value for name, value in query.items() if value is not None}
        return await self._send(method, "/".join((self._url, "v1", *map(_segment, path))), body, params)

    async def check_health(self) -> None:
        """Return if the gateway is ready, with its broker and its database."""
        await self._send("GET", f"{self._url}/healthz", None, {})

    async def _send(
        self, method: str, url: str, body: Mapping[str, Any] | None, params: dict[str, Any]
    ) -> Any:
        try:
            response = await self._http.request(method, url, json=body, params=params)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._unreachable(error) from error
        try:
            if response.is_success:
                return response.json() if response.content else None
        except ValueError:
            pass
        raise _refusal(response.status_code, response.content, response.headers.get("retry-after"))

    async def devices(self) -> list[dict[str, Any]]:
        return list(await self.request("GET", "devices"))

    async def device(self, device: str) -> dict[str, Any]:
        return dict(await self.request("GET", "devices", device))

    async def give_device(self, device: str, user: str | None, *, since: float | None = None) -> None:
        """With `since`, it corrects who wore the device from then on, and what is stored moves too."""
        await self.request("PATCH", "devices", device, body={"user": user, "since": since})

    async def enroll(
        self,
        user: str,
        device: str,
        *,
        on_progress: Callable[[Capture], None] | None = None,
        keep_unlike: Callable[[Capture], Awaitable[bool]] | None = None,
        follows: str | None = None,
        recovery_code: str | None = None,
    ) -> Capture:
        """Enroll an existing user, and wait for the result.

        A heart that is unlike their earlier ones is kept, unless `keep_unlike` answers False. In place of a
        session, a phone gives a `recovery_code`, or the id of the capture that this step `follows`.
        """
        given = {"ask": keep_unlike is not None, "follows": follows, "recovery_code": recovery_code}
        body = {"device": device, **{name: value for name, value in given.items() if value}}
        started = await self.request("POST", "users", user, "enrollments", body=body)
        return await self._outcome(_capture(started), on_progress, keep_unlike)

    async def remove_enrollment(self, user: str, entry: int) -> None:
        """Erase one enrollment, and what was learned from it."""
        await self.request("DELETE", "users", user, "enrollments", str(entry))

    async def delete_user(self, user: str, *, everything: bool = False) -> None:
        """With `everything`, their recordings and logins are erased too, and their devices unpaired."""
        await self.request("DELETE", "users", user, everything=everything or None)

    async def export_user(self, user: str) -> AsyncIterator[bytes]:
        """Everything about one person as a zip, in pieces."""
        async with self._download(f"users/{_segment(user)}/export", "application/zip", {}) as response:
            async for piece in response.aiter_bytes():
                yield piece

    async def authenticate(
        self,
        device: str,
        user: str | None = None,
        *,
        nonce: str | None = None,
        audience: str | None = None,
        level: str | None = None,
        watch: str | None = None,
        on_progress: Callable[[Capture], None] | None = None,
    ) -> Capture:
        """Verify `user`, or identify without one, and wait for the result. A rejection is a result."""
        body = {
            "device": device,
            "user": user,
            "nonce": nonce,
            "audience": audience,
            "level": level,
            "watch": watch,
        }
        return await self._outcome(
            _capture(await self.request("POST", "authentications", body=body)), on_progress
        )

    async def confirm(self, capture: str, recovery_code: str | None = None) -> Capture:
        """Say that a rejected capture was its user's, so that a near miss is learned. No session opens."""
        body = {"recovery_code": recovery_code}
        return _capture(await self.request("POST", "captures", capture, "confirmation", body=body))

    async def unlock(self, user: str, recovery_code: str | None = None) -> None:
        """Forget the user's rejections."""
        await self.request("POST", "users", user, "unlock", body={"recovery_code": recovery_code})

    async def make_recovery_codes(self, user: str) -> list[str]:
        """They are shown once, and replace the earlier ones."""
        return list((await self.request("POST", "users", user, "recovery-codes"))["codes"])

    async def session(self, session: str) -> Session:
        return _session(await self.request("GET", "sessions", session))

    async def end_session(self, session: str) -> None:
        await self.request("DELETE", "sessions", session)

    async def history(self, **filters: str | float | None) -> AsyncIterator[Event]:
        """Stored events, the newest first. Filters: `device`, `user`, `type`, `since` and `until`."""
        before = None
        while True:
            page = await self.request("GET", "events", body=None, limit=500, before=before, **filters)
            for event in page["events"]:
                yield event
            if (before := page["next"]) is None:
                return

    async def timeline(
        self,
        *,
        device: str | None = None,
        user: str | None = None,
        since: float | None = None,
        until: float | None = None,
        step: int = 60,
    ) -> list[dict[str, Any]]:
        """A row for every `step` seconds of a device or a user. By default the last day."""
        page = await self.request(
            "GET", "timeline", device=device, user=user, since=since, until=until, step=step
        )
        return list(page["rows"])

    async def days(
        self,
        *,
        device: str | None = None,
        user: str | None = None,
        since: float | None = None,
        until: float | None = None,
        tz: str | None = None,
    ) -> list[dict[str, Any]]:
        """A row for each local day of a device or a user. By default the last week."""
        page = await self.request("GET", "days", device=device, user=user, since=since, until=until, tz=tz)
        return list(page["rows"])

    async def alerts(self) -> list[Event]:
        """The active ones."""
        return list(await self.request("GET", "alerts"))

    async def alert_delays(self) -> dict[str, Any]:
        return dict(await self.request("GET", "alert-delays"))

    async def set_alert_delays(
        self, delays: Mapping[str, float | None], *, user: str | None = None, device: str | None = None
    ) -> None:
        """For a user or a device, as in `{"alert_not_worn_s": 60}`. None removes a delay."""
        if (user is None) == (device is None):
            raise PulsegateError("Give either a user or a device.", "invalid_request")
        subject = ("devices", device) if device else ("users", user or "")
        await self.request("PATCH", *subject, "alert-delays", body=delays)

    async def webhooks(self) -> list[dict[str, Any]]:
        return list(await self.request("GET", "webhooks"))

    async def add_webhook(self, url: str, types: Iterable[str], **details: str | None) -> dict[str, Any]:
        """Gives its `id` and `secret`. The details are `name`, `user` and `device`."""
        return dict(await self.request("POST", "webhooks", body={"url": url, "types": [*types], **details}))

    async def test_webhook(self, webhook: str) -> str | None:
        """Gives why it failed, or None."""
        failure: str | None = (await self.request("POST", "webhooks", webhook, "test"))["failure"]
        return failure

    async def remove_webhook(self, webhook: str) -> None:
        await self.request("DELETE", "webhooks", webhook)

    async def notifications(self) -> list[dict[str, Any]]:
        return list(await self.request("GET", "notifications"))

    async def add_notification(self, url: str, **details: str | None) -> dict[str, Any]:
        """`url` is one of Apprise's. The details are `name`, `user` and `device`."""
        return dict(await self.request("POST", "notifications", body={"url": url, **details}))

    async def test_notification(self, notification: str) -> str | None:
        """Gives why it failed, or None."""
        failure: str | None = (await self.request("POST", "notifications", notification, "test"))["failure"]
        return failure

    async def remove_notification(self, notification: str) -> None:
        await self.request("DELETE", "notifications", notification)

    async def export(
        self,
        *,
        device: str | None = None,
        user: str | None = None,
        since: float | None = None,
        until: float | None = None,
        step: int = 60,
        by_user: bool = False,
    ) -> AsyncIterator[str]:
        """The timeline as CSV, in pieces. By default all of it. `by_user` joins each person's devices."""
        query = {"device": device, "user": user, "since": since, "until": until, "step": step}
        query["by"] = "user" if by_user else None
        params = {name: value for name, value in query.items() if value is not None}
        async with self._download("timeline.csv", "text/csv", params) as response:
            async for text in response.aiter_text():
                yield text

    async def import_recording(
        self, user: str, content: bytes | AsyncIterator[bytes], **how: Any
    ) -> AsyncIterator[dict[str, Any]]:
        """Puts a file into the user's timeline. Gives each step of its progress, and last the result."""
        params = {name: value for name, value in how.items() if value is not None}
        path, step = f"users/{_segment(user)}/imports", {}
        async with self._download(path, "application/x-ndjson", params, content) as response:
            async for line in response.aiter_lines():
                if (step := json.loads(line))["state"] == "failed":
                    raise PulsegateError(step["detail"], step["reason"])
                yield step
        if step.get("state") != "done":
            raise PulsegateError("The import was cut short. Start it again.", "unreachable")

    @asynccontextmanager
    async def _download(
        self,
        path: str,
        kind: str,
        params: dict[str, Any],
        content: bytes | AsyncIterator[bytes] | None = None,
    ) -> AsyncIterator[httpx.Response]:
        method, url = "GET" if content is None else "POST", f"{self._url}/v1/{path}"
        try:
            async with self._http.stream(method, url, params=params, content=content) as response:
                if not (response.is_success and response.headers.get("content-type", "").startswith(kind)):
                    raise _refusal(
                        response.status_code, await response.aread(), response.headers.get("retry-after")
                    )
                yield response
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._unreachable(error) from error

    @asynccontextmanager
    async def live(
        self, *, devices: Iterable[str] = (), types: Iterable[str] = (), waveforms: Iterable[str] = ()
    ) -> AsyncIterator[AsyncIterator[Event]]:
        """The events from now on, after each device's present state. Losing the connection is an error."""
        query = urlencode(
            {"device": list(devices), "type": list(types), "waveforms": list(waveforms)}, doseq=True
        )
        async with self.socket("live", query=query) as events:
            yield events

    @asynccontextmanager
    async def socket(self, *path: str, query: str = "") -> AsyncIterator[AsyncIterator[Event]]:
        """The JSON messages of any WebSocket under /v1. Losing the connection is an error."""
        parts = "/".join(quote(part, safe="") for part in path)
        url = f"ws{self._url.removeprefix('http')}/v1/{parts}?{query}"
        try:
            socket = await connect(
                url, additional_headers=self._headers, ssl=self._tls, proxy=None, close_timeout=2
            )
        except InvalidStatus as error:
            raise _refusal(error.response.status_code, error.response.body) from error
        except (OSError, ValueError, WebSocketException) as error:
            raise self._unreachable(error) from error
        async with socket:
            yield _events(socket)

    async def _outcome(
        self,
        capture: Capture,
        on_progress: Callable[[Capture], None] | None,
        keep_unlike: Callable[[Capture], Awaitable[bool]] | None = None,
    ) -> Capture:
        try:
            while not capture.done:
                if capture.state == "asking" and keep_unlike:
                    if await keep_unlike(capture):
                        await self.request("POST", "captures", capture.id, "keep")
                    else:
                        await self.request("DELETE", "captures", capture.id)
                elif on_progress:
                    on_progress(capture)
                wait_s = _POLL_S if on_progress else _LONG_POLL_S
                capture = _capture(await self.request("GET", "captures", capture.id, wait=wait_s))
        except asyncio.CancelledError:  # free the sensor for the next person
            with suppress(PulsegateError, TimeoutError):
                async with asyncio.timeout(2):
                    await self.request("DELETE", "captures", capture.id)
            raise
        return capture

    def _unreachable(self, error: Exception) -> PulsegateError:
        cause = str(error) or type(error).__name__
        return PulsegateError(f"Cannot reach the gateway at {self._url}: {cause}.", "unreachable")


async def _events(socket: ClientConnection) -> AsyncIterator[Event]:
    try:
        while True:
            yield json.loads(await socket.recv())
    except ConnectionClosed as error:
        why = error.rcvd.reason if error.rcvd and error.rcvd.reason else "the gateway went away"
        raise PulsegateError(f"The live connection closed: {why}.", "disconnected") from error
