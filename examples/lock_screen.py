"""Lock the screen when a sensor comes off.

    PULSEGATE_TOKEN=<a read token> python examples/lock_screen.py watch

It fails closed: a sensor that is offline, a verdict that has expired and a gateway that cannot be reached
all lock the screen too. It locks once, and again only after the sensor has been worn in between.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

from pulsegate import Client, PulsegateError

LOCK_COMMANDS = {
    "darwin": ["pmset", "displaysleepnow"],
    "win32": ["rundll32.exe", "user32.dll,LockWorkStation"],
}
LINUX_LOCK_COMMAND = ["loginctl", "lock-session"]
FIRST_VERDICT_S = 15
RETRY_S = 2


class Guard:
    """Knows until when the screen may stay open."""

    def __init__(self, now: float) -> None:
        self._open_until = now + FIRST_VERDICT_S
        self._why = "the sensor has given no verdict"
        self._locked = False
        self._seen: dict[str, float] = {}

    def hear(self, event: dict[str, Any], now: float) -> None:
        if event["type"] == "wear" and event["worn"] and event["expires_at"] > now:
            self._open_until, self._why = event["expires_at"], "the verdict has expired"
            self._locked = False
        elif event["type"] == "wear" and not event["worn"]:
            self.close("the sensor is off" if event["worn"] is False else "nobody knows if it is worn")
        elif event["type"] == "auth" and self._is_news(event, now) and event["result"] == "session_ended":
            self.close(f"the session ended ({event['reason']})")

    def close(self, why: str) -> None:
        self._open_until, self._why = 0, why

    def reason_to_lock(self, now: float) -> str | None:
        return self._why if now >= self._open_until and not self._locked else None

    def note_locked(self) -> None:
        self._locked = True

    def _is_news(self, event: dict[str, Any], now: float) -> bool:
        """An `auth` event can come late or twice. An id need only be kept until its event has expired."""
        self._seen = {seen: expires_at for seen, expires_at in self._seen.items() if expires_at > now}
        if event["expires_at"] <= now or event["id"] in self._seen:
            return False
        self._seen[event["id"]] = event["expires_at"]
        return True


async def lock_if_due(guard: Guard, command: list[str]) -> None:
    if why := guard.reason_to_lock(time.time()):
        print(f"Locking: {why}.", flush=True)
        try:
            await asyncio.to_thread(subprocess.run, command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"The screen is not locked, trying again: {error}", file=sys.stderr)
        else:
            guard.note_locked()


async def follow(client: Client, device: str, news: asyncio.Queue[dict[str, Any] | PulsegateError]) -> None:
    while True:
        try:
            async with client.live(devices=[device], types=["wear", "auth"]) as events:
                print(f"Watching '{device}'.", flush=True)
                async for event in events:
                    await news.put(dict(event))
        except PulsegateError as error:
            await news.put(error)
        await asyncio.sleep(RETRY_S)


async def guard_screen(url: str, token: str, device: str, command: list[str]) -> None:
    guard = Guard(time.time())
    news: asyncio.Queue[dict[str, Any] | PulsegateError] = asyncio.Queue(1)
    async with Client(url, token) as client, asyncio.TaskGroup() as tasks:
        tasks.create_task(follow(client, device, news))
        while True:
            with suppress(TimeoutError):  # silence is news too: the verdict runs out
                async with asyncio.timeout(1):
                    item = await news.get()
                if isinstance(item, PulsegateError):
                    guard.close(str(item).rstrip("."))
                else:
                    guard.hear(item, time.time())
            await lock_if_due(guard, command)


def main() -> None:
    parser = argparse.ArgumentParser(description="Lock the screen when a sensor comes off.")
    parser.add_argument("device", help="the id of a paired sensor")
    parser.add_argument("--url", default=os.environ.get("PULSEGATE_URL", "http://127.0.0.1:8750"))
    parser.add_argument(
        "--command",
        nargs=argparse.REMAINDER,
        help="what locks the screen, with its arguments (give this option last)",
    )
    options = parser.parse_args()
    token = os.environ.get("PULSEGATE_TOKEN") or parser.error("set PULSEGATE_TOKEN to a read token")
    command = options.command or LOCK_COMMANDS.get(sys.platform, LINUX_LOCK_COMMAND)
    try:
        asyncio.run(guard_screen(options.url, token, options.device, command))
    except PulsegateError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
