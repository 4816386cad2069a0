"""`pulsegate enroll`"""

from typing import Annotated

import typer

from pulsegate.cli.captures import DeviceOption, conclude, ecg_device, with_progress
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag
from pulsegate.client import Capture, Client, PulsegateError

app = typer.Typer()


@app.command()
def enroll(
    user: Annotated[str, typer.Argument(help="The user's id. A new one is created.")],
    device: DeviceOption = None,
    name: Annotated[str | None, typer.Option(help="A new user's display name.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Record 20 s of a person's ECG, to know them by. Enrolling again on another day helps."""

    async def work(client: Client) -> Capture:
        sensor = await ecg_device(client, device)
        await client.device(sensor)  # so that a mistyped sensor leaves no new user behind
        try:
            await client.request("POST", "users", body={"id": user, "name": name})
        except PulsegateError as error:
            if error.reason not in ("exists", "scope"):  # a phone token's user exists already
                raise
        return await with_progress(lambda show: client.enroll(user, sensor, on_progress=show))

    conclude(run_client(work, url, token, data_dir), as_json)
