"""`pulsegate devices`"""

from typing import Annotated, Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.event_text import WORN
from pulsegate.cli.terminal import JsonFlag, out, plain, print_json, print_table
from pulsegate.client import Client

app = typer.Typer()


@app.command()
def devices(
    remove: Annotated[str | None, typer.Option(metavar="ID", help="Unpair this device first.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the paired devices, and how each is doing."""

    async def work(client: Client) -> list[dict[str, Any]]:
        if remove is not None:
            await client.request("DELETE", "devices", remove)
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
        print_table(("Device", "Driver", "Address", "State", "Wear", "Heart", "Signal"), map(_row, paired))
        for device in paired:
            if advice := device["status"].get("reason") or (device["quality"] or {}).get("hint"):
                out.print(plain(f"{device['id']}: {advice}"))
            if trouble := recording_trouble(device):
                out.print(plain(f"{device['id']}: {trouble}"), style="yellow")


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
        device["driver"],
        device["address"],
        state,
        WORN[device["worn"]],
        bpm and f"{bpm:.0f} bpm",
        quality,
    )
