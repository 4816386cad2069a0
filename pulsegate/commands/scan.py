"""`pulsegate scan`"""

from typing import Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json, print_table
from pulsegate.client import Client

app = typer.Typer()

NOTHING_FOUND = "No serial port or BLE sensor was found. 'pulsegate doctor' looks for the cause."


@app.command()
def scan(
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the serial ports and BLE devices near the gateway, each with a guessed driver."""
    found = run_client(nearby, url, token, data_dir)
    if as_json:
        for candidate in found:
            print_json(candidate)
    elif found:
        show_candidates(found)
        out.print("Pair one with 'pulsegate pair'.")
    else:
        out.print(NOTHING_FOUND)


async def nearby(client: Client) -> list[dict[str, Any]]:
    with err.status("Scanning"):
        discovery = await client.request("GET", "discovery")
    for notice in discovery["notices"]:
        err.print(plain(notice), style="yellow")
    return list(discovery["devices"])


def show_candidates(found: list[dict[str, Any]]) -> None:
    columns = {
        "address": "Address",
        "name": "Name",
        "link": "Link",
        "driver": "Driver",
        "paired_as": "Paired as",
    }
    if len({candidate["gateway"] for candidate in found}) > 1:
        columns["gateway"] = "Gateway"
    rows = ((number, *(candidate[key] for key in columns)) for number, candidate in enumerate(found, 1))
    print_table(("", *columns.values()), rows)
