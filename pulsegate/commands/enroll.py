"""`pulsegate enroll`"""

from contextlib import suppress
from typing import Annotated

import typer

from pulsegate.cli.captures import DeviceOption, conclude, ecg_device, with_progress
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.terminal import JsonFlag, can_ask, progress_bar, warn
from pulsegate.client import Capture, Client, PulsegateError

app = typer.Typer()


@app.command()
def enroll(
    user: Annotated[str, typer.Argument(help="The user's id. A new one is kept only if this succeeds.")],
    device: DeviceOption = None,
    name: Annotated[str | None, typer.Option(help="A new user's display name, such as 'Alice Kim'.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Record 20 s of a person's ECG, to know them by. Enrolling again on another day helps."""
    checked_id("user", user)

    bar = progress_bar()

    async def ask(capture: Capture) -> bool:
        bar.stop()
        warn(capture.hint or "")
        return typer.confirm(f"Keep it as a heart of {user}?", default=False, err=True)

    async def work(client: Client) -> Capture:
        sensor = await ecg_device(client, device)
        is_new = await _create(client, user, name)
        try:
            keep = ask if can_ask() and not as_json else None
            return await with_progress(
                lambda show: client.enroll(user, sensor, on_progress=show, keep_unlike=keep), bar
            )
        finally:
            with suppress(PulsegateError):  # the capture's own error says more
                if is_new and not (await client.request("GET", "users", user))["enrollments"]:
                    await client.request("DELETE", "users", user)

    conclude(run_client(work, url, token, data_dir), as_json)


async def _create(client: Client, user: str, name: str | None) -> bool:
    """Whether the user is new. A phone token may make no users, and its own exists already."""
    try:
        await client.request("POST", "users", body={"id": user, "name": name})
    except PulsegateError as error:
        if error.reason not in ("exists", "scope"):
            raise
        return False
    return True
