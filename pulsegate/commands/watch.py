"""`pulsegate watch`"""

import asyncio
import sys
from contextlib import suppress
from typing import Annotated, get_args

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.event_text import event_line
from pulsegate.cli.terminal import JsonFlag, err, out, print_json
from pulsegate.client import Client
from pulsegate.errors import CommandError, nearest
from pulsegate.events import Event

app = typer.Typer()

_TYPES = [get_args(kind.__annotations__["type"])[0] for kind in get_args(Event)]
_SHORT_FORMS = {"hr": "heart_rate", "bpm": "heart_rate", "rr": "beat", "worn": "wear", "battery": "status"}


@app.command()
def watch(
    devices: Annotated[list[str] | None, typer.Argument(help="Only these devices.")] = None,
    types: Annotated[
        list[str] | None,
        typer.Option("--type", help="Only this type of event. Repeatable.", autocompletion=lambda: _TYPES),
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Print events as they happen, until Ctrl-C."""
    for unknown in set(types or ()) - set(_TYPES):
        meant = nearest(_SHORT_FORMS.get(unknown.lower(), unknown), _TYPES)
        raise CommandError(f"There is no event type '{unknown}'. {meant}")

    async def follow(client: Client) -> None:
        async with client.live(devices=devices or (), types=types or ()) as events:
            if not as_json:
                err.print("Watching. Ctrl-C stops.", style="dim")
            async for event in events:
                if as_json:
                    print_json(event)
                    sys.stdout.flush()
                else:
                    out.print(event_line(event))

    async def work(client: Client) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await follow(client)

    with suppress(KeyboardInterrupt, BrokenPipeError):
        run_client(work, url, token, data_dir)
