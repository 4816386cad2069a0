"""`pulsegate devices`"""

from typing import Annotated, Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.event_text import WORN
from pulsegate.cli.sender_setup import show_setup
from pulsegate.cli.terminal import JsonFlag, out, plain, print_json, print_table
from pulsegate.cli.times import TIME_HELP, moment
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command()
def devices(
    remove: Annotated[str | None, typer.Option(metavar="ID", help="Unpair this device first.")] = None,
    unlock: Annotated[
        str | None, typer.Option(metavar="ID", help="Forget this device's rejected logins first.")
    ] = None,
    give: Annotated[str | None, typer.Option(metavar="ID", help="Give this device to --user first.")] = None,
    user: Annotated[str | None, typer.Option(metavar="ID", help="Who gets the device.")] = None,
    take_back: Annotated[
        str | None, typer.Option(metavar="ID", help="Make this device shared first.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help=f"Correct who wore it from then on; what is stored moves too. {TIME_HELP}"
        ),
    ] = None,
    setup: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Print what this board or app must be told, with a new token."),
    ] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the paired devices, and how each is doing."""
    if (give is None) != (user is None):
        raise CommandError("--give and --user go together, as in --give watch --user alice.")
    if (since_t := moment("--since", since)) is not None and give is None and take_back is None:
        raise CommandError("--since goes with --give or --take-back.")
    if setup is not None:
        lines = run_client(
            lambda client: client.request("POST", "devices", setup, "setup"), url, token, data_dir
        )
        (print_json if as_json else show_setup)(lines)
        return

    async def work(client: Client) -> list[dict[str, Any]]:
        if remove is not None:
            await client.request("DELETE", "devices", remove)
        if unlock is not None:
            await client.request("DELETE", "devices", unlock, "lockout")
        if take_back is not None:
            await client.give_device(take_back, None, since=since_t)
        if give is not None:
            await client.give_device(give, user, since=since_t)
        return await client.devices()

    paired = run_client(work, url, token, data_dir)
    if as_json:
        for device in paired:
            print_json(device)
    else:
        show_devices(paired)


def show_devices(paired: list[dict[str, Any]]) -> None:
    if not paired:
        out.print("Nothing is paired. Pair a sensor with 'pulsegate pair'.")
    else:
        print_table(
            ("Device", "User", "Driver", "Address", "State", "Wear", "Heart", "Signal"), map(_row, paired)
        )
        for device in paired:
            if advice := device["status"].get("reason") or (device["quality"] or {}).get("hint"):
                out.print(plain(f"{device['id']}: {advice}"))
            if trouble := recording_trouble(device):
                out.print(plain(f"{device['id']}: {trouble}"), style="yellow")
            if (device.get("lockout") or {}).get("locked"):
                remedy = f"Unlock it with 'pulsegate devices --unlock {device['id']}'."
                out.print(
                    plain(f"{device['id']}: Logins that name no user are locked. {remedy}"), style="yellow"
                )


def recording_trouble(device: dict[str, Any]) -> str | None:
    if not device["record"] or device.get("recording", True):
        return None
    return (
        "Its recording has stopped: its folder is at the cap (recording_mb), or the disk is full or failing. "
        "It goes on by itself once there is room."
    )


def _row(device: dict[str, Any]) -> tuple[object, ...]:
    status, bpm = device["status"], (device["heart_rate"] or {}).get("bpm")
    state = device["state"] + (f" {status['rate']:.0f} Hz" if status.get("rate") else "")
    state += "" if status.get("battery") is None else f", battery {status['battery']}%"
    title = f"{device['id']} ({device['name']})" if device["name"] else device["id"]
    quality = (device["quality"] or {}).get("state")
    return (
        title,
        device["user"],
        device["driver"],
        device["address"],
        state,
        WORN[device["worn"]],
        bpm and f"{bpm:.0f} bpm",
        quality,
    )
