"""`pulsegate pair`"""

import asyncio
import json
import re
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.event_text import event_line
from pulsegate.cli.sender_setup import show_setup
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json
from pulsegate.client import Client, PulsegateError
from pulsegate.commands.scan import NOTHING_FOUND, nearby, show_candidates
from pulsegate.errors import CommandError, nearest

app = typer.Typer()

_FIRST_BEATS = 5
_FIRST_BEATS_S = 25
_SLOW_START_S = 65  # while the status says why it takes long


@app.command()
def pair(
    address: Annotated[
        str | None, typer.Argument(help="A port, BLE address or file. Without it, pick from a scan.")
    ] = None,
    driver: Annotated[str | None, typer.Option(help="Without it, the gateway listens and finds out.")] = None,
    device_id: Annotated[str | None, typer.Option("--id", help="Its id in topics. It never changes.")] = None,
    name: Annotated[str | None, typer.Option(help="A display name.")] = None,
    user: Annotated[str | None, typer.Option(help="Whose sensor it is. The user is made if needed.")] = None,
    options: Annotated[
        list[str] | None,
        typer.Option("--option", "-o", metavar="NAME=VALUE", help="A driver's option. Repeatable."),
    ] = None,
    gateway: Annotated[
        str | None, typer.Option(help="The gateway it is attached to, if there are several.")
    ] = None,
    record: Annotated[
        bool, typer.Option("--record", help="Keep its raw signal on the gateway's disk.")
    ] = False,
    wait: Annotated[bool, typer.Option(help="Show the first heartbeats.")] = True,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Pair a sensor. From then on it connects by itself."""
    body = {"address": address or "", "driver": driver, "gateway": gateway, "options": _parse(options or [])}
    for kind, text in (("device", device_id), ("user", user)):
        if text is not None:
            checked_id(kind, text)
    if address and Path(address).is_file():  # the gateway has another working folder
        body |= {"address": str(Path(address).absolute()), "driver": driver or "replay"}
    elif address and driver == "replay":
        body["address"] = str(Path(address).absolute())
    if address is None and driver is None:
        if as_json:
            raise CommandError("With --json, give the sensor's address: 'pulsegate scan --json' lists them.")
        body |= _pick(run_client(nearby, url, token, data_dir))

    async def work(client: Client) -> None:
        device = await _pair(client, {**body, "id": device_id, "name": name, "user": user, "record": record})
        setup = partial(client.request, "POST", "devices", device["id"], "setup")
        if as_json:
            print_json({**device, "setup": await setup()} if device["driver"] == "mqtt" else device)
            return
        paired = f"Paired '{device['id']}' with the driver {device['driver']}{_how(device)}."
        out.print(plain(paired), style="green")
        if device["driver"] == "polar-recorder":
            out.print(
                "In the app's MQTT settings, give any user name, and as the password the token from:\n"
                f"  pulsegate token --scope device --device {device['id']}\n"
                "docs/phone.md says how the phone reaches the broker."
            )
        elif device["driver"] in ("mqtt", "push", "galaxy-watch"):
            show_setup(await setup())
        elif wait and device["gateway"] is not None:
            await _show_first_beats(client, device["id"])

    run_client(work, url, token, data_dir)


def _parse(options: list[str]) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for option in options:
        name, equals, value = option.partition("=")
        if not equals:
            raise CommandError(f"An option looks like baud=9600, unlike '{option}'.")
        parsed[name] = value
        if name == "profile" and value.endswith(".json"):  # from `pulsegate calibrate`
            try:
                parsed[name] = json.loads(Path(value).read_bytes())
            except (OSError, ValueError) as error:
                raise CommandError(f"Cannot read the profile {value}: {error}") from None
    return parsed


def _pick(found: list[dict[str, Any]]) -> dict[str, Any]:
    free = [candidate for candidate in found if candidate["paired_as"] is None]
    if not free:
        raise CommandError("Every sensor nearby is paired already." if found else NOTHING_FOUND)
    show_candidates(free)
    while not 1 <= (number := typer.prompt("Which one", default=1, type=int)) <= len(free):
        out.print(f"Choose from 1 to {len(free)}.")
    chosen = free[number - 1]
    # A BLE sensor's name says what it is. A serial port's says only what kind of cable it is.
    driver = chosen["driver"] if chosen["link"] == "ble" and "://" not in chosen["address"] else None
    return {"address": chosen["address"], "gateway": chosen["gateway"], "driver": driver}


async def _pair(client: Client, body: dict[str, Any]) -> dict[str, Any]:
    if body["gateway"] is not None:
        await _check_gateway(client, body["gateway"])
    if body["driver"] is None and body["options"].keys() & {"signal", "column"}:
        body["driver"] = "text"
    if body["driver"] is None:
        with err.status("Listening to find the format. Put the sensor on, and keep still"):
            where = {"address": body["address"], "gateway": body["gateway"]}
            heard = await client.request("POST", "discovery", "probes", body=where)
        body |= {"driver": heard["driver"], "options": heard["options"] | body["options"]}
    if body["id"] is None:
        taken = {device["id"] for device in await client.devices()}
        stem = "-".join(re.findall("[a-z0-9_]+", body["driver"].lower()))[:40].lstrip("_-") or "sensor"
        names = (stem + (f"-{number}" if number > 1 else "") for number in count(1))
        body["id"] = next(name for name in names if name not in taken)
    try:
        return dict(await client.request("POST", "devices", body=body))
    except PulsegateError as error:
        # The user is made only now, so that a pairing that fails for another reason leaves none behind.
        if error.reason != "not_found" or body["user"] is None:
            raise
    await client.request("POST", "users", body={"id": body["user"]})
    err.print(f"Made the user '{body['user']}'.")
    return dict(await client.request("POST", "devices", body=body))


async def _check_gateway(client: Client, name: str) -> None:
    known = [each["id"] for each in await client.request("GET", "discovery", "gateways")]
    if name not in known:
        raise CommandError(f"No gateway '{name}' that reads sensors is running. {nearest(name, known)}")


def _how(device: dict[str, Any]) -> str:
    options = device["options"]
    if device["driver"] != "text" or not options.keys() >= {"signal", "column"}:
        return ""
    return f": {'an ECG' if options['signal'] == 'ecg' else 'a PPG'} in the column {options['column']}"


async def _show_first_beats(client: Client, device: str) -> None:
    beats, loop = 0, asyncio.get_running_loop()
    start_t = loop.time()
    with suppress(TimeoutError):
        async with (
            asyncio.timeout(_FIRST_BEATS_S) as deadline,
            client.live(devices=[device], types=["status", "quality", "beat", "heart_rate"]) as events,
        ):
            async for event in events:
                if event["type"] != "heart_rate" or event["bpm"] is not None:
                    out.print(event_line(event))
                beats += event["type"] == "beat"
                if beats >= _FIRST_BEATS or event.get("bpm") is not None:
                    out.print("It works. 'pulsegate watch' shows every event.")
                    return
                if event["type"] != "status":
                    continue
                if event["state"] == "offline":
                    break
                last_t = start_t + _SLOW_START_S + _FIRST_BEATS_S
                if event["state"] == "streaming":
                    deadline.reschedule(min(loop.time() + _FIRST_BEATS_S, last_t))
                elif event["reason"]:
                    deadline.reschedule(min(loop.time() + _SLOW_START_S, last_t))
    out.print(
        "No heartbeat yet. It stays paired, and the gateway keeps trying. "
        f"To undo that: pulsegate devices --remove {device}"
    )
