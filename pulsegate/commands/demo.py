"""`pulsegate demo`. Its past week is made up. The rest goes through the API, and is the gateway's own."""

import asyncio
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pulsegate.cli.captures import show_result, with_progress
from pulsegate.cli.event_text import event_line
from pulsegate.cli.terminal import err, out
from pulsegate.client import Client, PulsegateError

_INDENT = "   "
_PATIENCE_S = 60
# Each one's devices, and the share of days on which they leave them off.
_WEARERS = {
    "alice": (("watch", "desk"), 0.0),
    "bob": (("watch-bob",), 0.3),
    "carol": (("watch-carol",), 0.1),
    "dave": (("watch-dave",), 0.7),
    "erin": (("watch-erin",), 0.2),
}


async def run_demo(client: Client, url: str, mqtt_port: int) -> None:
    admin, reader = [
        (await client.request("POST", "tokens", body={"scope": scope, "name": "demo"}))["token"]
        for scope in ("admin", "read")
    ]
    link = f"{url}/#token={admin}"
    out.print("Pulsegate demo: simulated sensors, through the real broker, processors and API.", style="bold")
    out.print("Its past week, for five people, is made up and marked as simulated.")
    out.print(f"Follow it in a browser, already signed in: {link}")
    try:
        await _scenes(client)
    except (PulsegateError, TimeoutError) as error:  # someone may be playing with the page meanwhile
        err.print(f"The demo stops here: {str(error) or 'the event did not come.'}", style="yellow")
    out.print("\nThe gateway keeps serving until Ctrl-C. Try these:\n", style="bold")
    out.print(f"  curl -H 'Authorization: Bearer {reader}' {url}/v1/devices")
    out.print(f"  mosquitto_sub -h 127.0.0.1 -p {mqtt_port} -u demo -P {reader} -t 'pulsegate/#' -v")
    out.print(f"\nThe web app, with controls for the simulated sensors: {link}")


async def _scenes(client: Client) -> None:
    async def change(device: str, **options: str) -> None:
        await client.request("PATCH", "devices", device, body=options)

    _scene(1, "Two sensors stream: an ECG sensor at a desk, and a watch.")
    for device, name, signal in (("desk", "Desk ECG", "ecg"), ("watch", "Wrist watch", "ppg")):
        body = {"id": device, "name": name, "driver": "simulator", "address": signal, "person": "alice"}
        await client.request("POST", "devices", body=body)
    for device in ("desk", "watch"):
        await _show_next(client, device, "status", lambda event: event["state"] == "streaming")
    await _show_next(client, "desk", "heart_rate", lambda event: event["bpm"] is not None)

    _scene(2, "Alice enrolls, with 20 s of her ECG.")
    show_result(await with_progress(lambda show: client.enroll("alice", "desk", on_progress=show)), _INDENT)

    _scene(3, "She logs in, with 6 s more.")
    login = await with_progress(lambda show: client.authenticate("desk", "alice", on_progress=show))
    show_result(login, _INDENT)
    await _show_next(client, "watch", "wear", lambda event: event["worn"] is True)

    _scene(4, "She lets go of the sensor, which ends her session.")
    if login.session is not None:
        async with asyncio.timeout(_PATIENCE_S), client.live(types=["auth"]) as events:
            await change("desk", state="lead_off")
            async for event in events:
                if event["type"] == "auth" and event["result"] == "session_ended":
                    out.print(_INDENT, event_line(event), sep="")
                    break

    _scene(5, "A stranger takes the sensor, and claims to be Alice.")
    await change("desk", person="stranger", state="worn")
    await change("watch", state="desk")  # now, since the verdict takes up to two 12 s chunks
    show_result(
        await with_progress(lambda show: client.authenticate("desk", "alice", on_progress=show)), _INDENT
    )

    _scene(6, "Meanwhile the watch came off, and was laid on the desk.")
    await _show_next(client, "watch", "wear", lambda event: event["worn"] is False)
    await change("desk", person="alice")


def _scene(number: int, text: str) -> None:
    out.print(f"\n{number}. {text}", style="bold cyan")


async def _show_next(
    client: Client, device: str, kind: str, wanted: Callable[[Mapping[str, Any]], bool]
) -> None:
    async with asyncio.timeout(_PATIENCE_S), client.live(devices=[device], types=[kind]) as events:
        async for event in events:
            if wanted(event):
                out.print(_INDENT, event_line(event), sep="")
                return


if TYPE_CHECKING:
    from pulsegate.server.settings import Settings

app = typer.Typer()


@app.command()
def demo(
    port: Annotated[
        int | None, typer.Option(help="Port for REST and the web app.", show_default="8750")
    ] = None,
    mqtt_port: Annotated[
        int | None, typer.Option(help="Port for MQTT.", show_default="1883, or a free one")
    ] = None,
) -> None:
    """Show enrollment, login and wear with simulated sensors, then keep serving. Nothing is kept."""
    from pulsegate.server.logs import set_up_logging
    from pulsegate.server.process import run_until_stopped
    from pulsegate.server.settings import load_settings
    from pulsegate.server.sockets import free_or_any

    for name in _NOT_FOR_A_DEMO:
        os.environ.pop(f"PULSEGATE_{name}", None)
    with tempfile.TemporaryDirectory(prefix="pulsegate-demo-") as folder:
        settings = load_settings(data_dir=folder, port=port, mqtt_port=mqtt_port, allow_simulated=True)
        settings.mqtt_port = free_or_any(settings.mqtt_port)
        set_up_logging("warning", "text")
        run_until_stopped(_demo(settings))
    out.print("The demo has stopped, and its data is gone.")


# Simulated logins must never reach a real broker or database.
_NOT_FOR_A_DEMO = (
    "BROKER",
    "DATABASE",
    "KEY_FILE",
    "ROLE",
    "LAN",
    "HOST",
    "TLS_CERT",
    "TLS_KEY",
    "ECG_SIGN_PORT",
)


async def _demo(settings: "Settings") -> None:
    from pulsegate.cli.connection import client_for
    from pulsegate.server.wiring import started

    async with started(settings) as gateway:
        assert gateway.local is not None
        await asyncio.to_thread(_invent_a_week, settings.database_url)
        async with client_for(gateway.local) as client:
            await run_demo(client, gateway.local.url, gateway.broker.port)
        await asyncio.Event().wait()


def _invent_a_week(database_url: str) -> None:
    from sqlalchemy.orm import Session

    from gateway.history.simulated import simulate_past
    from gateway.identity import users
    from gateway.store.database import Database

    until = time.time()
    since = until - 7 * 86400
    with (
        closing(Database(database_url)) as database,
        database.transaction(writing=True) as connection,
        Session(connection) as db,
    ):
        for seed, (user, (devices, lapses)) in enumerate(_WEARERS.items()):
            users.create(db, user, user.title())
            db.flush()
            for device in devices:
                simulate_past(db, device, user, since, until, seed, lapses)
