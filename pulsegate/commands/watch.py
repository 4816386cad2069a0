"""`pulsegate watch`"""

import asyncio
import sys
from contextlib import suppress
from typing import Annotated

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.event_text import event_line
from pulsegate.cli.terminal import JsonFlag, err, out, print_json
from pulsegate.client import Client

app = typer.Typer()


@app.command()
def watch(
    devices: Annotated[list[str] | None, typer.Argument(help="Only these devices.")] = None,
    types: Annotated[
        list[str] | None, typer.Option("--type", help="Only this type of event. Repeatable.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Print events as they happen, until Ctrl-C."""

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
