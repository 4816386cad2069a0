"""`pulsegate lock`: locks the screen when a sensor comes off."""

import asyncio
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import typer

from pulsegate.cli import desktop
from pulsegate.cli.connection import (
    DataDirOption,
    TokenOption,
    UrlOption,
    client_for,
    find_gateway,
    run_client,
)
from pulsegate.cli.terminal import out, plain, warn
from pulsegate.client import Client, PulsegateError
from pulsegate.errors import CommandError
from pulsegate.events import Event

app = typer.Typer()

FIRST_VERDICT_S = 30  # a watch that was just connected needs two chunks
_TICK_S = 0.1
_RECONNECT_S = 1
_RETRY_S = 2
_ASK_EVERY_S = 2
_ANSWER_S = 5
_SAME_CAUSE_S = 1  # a sensor that comes off ends its session too, and the two events come in either order


class ScreenGuard:
    """Knows when the screen must lock. It locks once, and again only after the sensor was worn in between."""

    def __init__(self, now: float, grace_s: float) -> None:
        self._grace_s = grace_s
        self._lock_at, self._why = now + FIRST_VERDICT_S, "the sensor has given no verdict"
        self._session_ended: str | None = None
        self._session_ended_t = float("-inf")
        self._locked = self._in_doubt = False
        self._seen: dict[str, float] = {}

    def hear(self, event: Event, now: float) -> None:
        if event["type"] == "wear" and not event["worn"]:
            self.doubt("the sensor is off" if event["worn"] is False else "nobody knows if it is worn", now)
        elif event["type"] == "wear" and (expires_at := event.get("expires_at", 0)) > now:
            self._lock_at, self._why = expires_at, "the verdict has expired"
            self._locked = self._in_doubt = False
        elif event["type"] == "status" and event["state"] == "offline":
            self.doubt("the sensor is offline", now)
        elif event["type"] == "auth" and event["result"] == "session_ended":
            # An `auth` event can come late or twice. Its id need only be kept until it has expired.
            self._seen = {seen: until for seen, until in self._seen.items() if until > now}
            is_news = event["expires_at"] > now and event["id"] not in self._seen
            self._seen[event["id"]] = event["expires_at"]
            if is_news and event["reason"] != "replaced" and not self._locked:
                self._session_ended, self._session_ended_t = f"the session ended ({event['reason']})", now

    def doubt(self, why: str, now: float) -> None:
        """Lock after the grace time, unless the sensor is known to be worn by then."""
        self._in_doubt = True
        if self._session_ended is None and 0 <= now - self._session_ended_t < _SAME_CAUSE_S:
            self._locked = True
        if now + self._grace_s < self._lock_at:
            self._lock_at, self._why = now + self._grace_s, why

    def reason_to_lock(self, now: float) -> str | None:
        """A session that has ended does not come back, so that gets no grace."""
        return self._session_ended or (self._why if now >= self._lock_at and not self._locked else None)

    def note_locked(self, now: float) -> None:
        self._locked, self._session_ended = self._in_doubt or now >= self._lock_at, None


@app.command()
def lock(
    device: Annotated[str, typer.Argument(help="The sensor that you wear.")],
    command: Annotated[
        str | None, typer.Option(help="The shell command that locks.", show_default="the system's own")
    ] = None,
    grace: Annotated[
        float, typer.Option(min=0, max=3600, metavar="SECONDS", help="How long a flicker may last.")
    ] = 3,
    install: Annotated[
        bool, typer.Option("--install", help="Start it like this at each login, and return.")
    ] = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Lock the screen when the sensor comes off, its session ends or the gateway is lost."""
    command = command or desktop.default_command()
    _check_command(command)
    run_client(lambda client: client.device(device), url, token, data_dir)
    if doubt := desktop.doubt_about(command, installing=install):
        warn(doubt)
    if install:
        from pulsegate.cli import autostart

        out.print(autostart.install(f"lock-{device}", [word for word in sys.argv[1:] if word != "--install"]))
        return

    async def work() -> None:
        guard = ScreenGuard(time.time(), grace)
        # The gateway is looked for each time, since its local token changes when it restarts.
        follow = _follow(lambda: client_for(find_gateway(url, token, data_dir)), device, guard)
        await asyncio.gather(follow, keep_locking(guard, command))

    with suppress(KeyboardInterrupt):
        asyncio.run(work())


def _check_command(command: str) -> None:
    try:
        program = shlex.split(command, posix=sys.platform != "win32")[0]
    except (ValueError, IndexError):
        raise CommandError("--command is empty, or has a quotation mark that is not closed.") from None
    if sys.platform != "win32" and program.replace("/", "").replace("-", "").replace(".", "").isalnum():
        found = subprocess.run(["sh", "-c", 'command -v -- "$0"', program], capture_output=True, check=False)
        if found.returncode:
            raise CommandError(
                f"There is no program '{program}'. Name what locks your screen with --command."
            )


async def _follow(connect: Callable[[], Client], device: str, guard: ScreenGuard) -> None:
    while True:
        try:
            async with (
                await asyncio.to_thread(connect) as client,
                client.live(devices=[device], types=["status", "wear", "auth"]) as events,
                asyncio.TaskGroup() as tasks,
            ):
                tasks.create_task(_keep_asking(client, device))
                print(f"Watching '{device}'.", flush=True)
                async for event in events:
                    guard.hear(event, time.time())
        except* (PulsegateError, CommandError) as errors:
            guard.doubt(str(errors.exceptions[0]).rstrip("."), time.time())
        await asyncio.sleep(_RECONNECT_S)


async def _keep_asking(client: Client, device: str) -> None:
    """No event tells of a device that was removed, a gateway that hangs or a network that went away."""
    while True:
        await asyncio.sleep(_ASK_EVERY_S)
        try:
            async with asyncio.timeout(_ANSWER_S):
                await client.device(device)
        except TimeoutError:
            raise CommandError("the gateway does not answer") from None


async def keep_locking(guard: ScreenGuard, command: str) -> None:
    while True:
        worked = await lock_if_due(guard, command)
        await asyncio.sleep(_TICK_S if worked else _RETRY_S)


async def lock_if_due(guard: ScreenGuard, command: str) -> bool:
    """False if the command failed. Some lockers return only when the screen is unlocked again."""
    if why := guard.reason_to_lock(time.time()):
        print(plain(f"Locking: {why}."), flush=True)
        process = await asyncio.create_subprocess_shell(
            command, env=await asyncio.to_thread(desktop.environment)
        )
        if code := await process.wait():
            warn(f"The screen is not locked: the command exited with {code}. Trying again.")
            return False
        guard.note_locked(time.time())
        # It is not tried again: a locker that we cannot see would lock each time that it was unlocked.
        if failure := await asyncio.to_thread(desktop.failure_of, command):
            warn(failure)
            await asyncio.to_thread(desktop.notify, failure)
    return True
