"""`pulsegate auth`"""

from typing import Annotated

import typer

from pulsegate.cli.captures import DeviceOption, conclude, ecg_device, with_progress
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.terminal import JsonFlag
from pulsegate.client import Capture, Client

app = typer.Typer()


@app.command()
def auth(
    user: Annotated[str | None, typer.Argument(help="Whom to verify. Without it, identify.")] = None,
    device: DeviceOption = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Admit fewer strangers, and fewer owners.")
    ] = False,
    watch: Annotated[str | None, typer.Option(help="A PPG watch to hand the session over to.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Check who is on an ECG sensor. Exits with 0 only if they are accepted."""
    if user is not None:
        checked_id("user", user)

    async def work(client: Client) -> Capture:
        sensor, level = await ecg_device(client, device), "strict" if strict else None
        return await with_progress(
            lambda show: client.authenticate(sensor, user, level=level, watch=watch, on_progress=show)
        )

    conclude(run_client(work, url, token, data_dir), as_json)
