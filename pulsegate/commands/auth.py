"""`pulsegate auth`"""

from typing import Annotated

import typer

from pulsegate.cli.captures import (
    CodeOption,
    DeviceOption,
    conclude,
    ecg_device,
    explain,
    leave,
    with_progress,
)
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.terminal import JsonFlag, can_ask, err, plain, warn
from pulsegate.client import Capture, Client, PulsegateError
from pulsegate.errors import CommandError

app = typer.Typer()

_MAY_CONFIRM = ("admin", "site", "phone")
_WRONG_CONFIRMATION = (
    "A stranger whose rejection is confirmed by mistake can often log in as this user afterward."
)


@app.command()
def auth(
    user: Annotated[str | None, typer.Argument(help="Whom to verify. Without it, identify.")] = None,
    device: DeviceOption = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Admit fewer strangers, and fewer owners.")
    ] = False,
    watch: Annotated[str | None, typer.Option(help="A PPG watch to hand the session over to.")] = None,
    confirm: Annotated[
        str | None, typer.Option(metavar="CAPTURE", help="First say that this rejection was the user's own.")
    ] = None,
    unlock: Annotated[bool, typer.Option("--unlock", help="First forget the user's rejections.")] = False,
    code: CodeOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Check who is on an ECG sensor. Exits with 0 only if they are accepted."""
    if user is not None:
        checked_id("user", user)
    elif confirm is not None or unlock:
        raise CommandError("Name the user whom --confirm or --unlock is for.")
    if code is not None and confirm is None and not unlock:
        raise CommandError("--recovery-code goes with --confirm or --unlock.")

    async def work(client: Client) -> Capture:
        sensor, level = await ecg_device(client, device), "strict" if strict else None
        if confirm is not None:  # which also unlocks
            await client.confirm(confirm, recovery_code=code)
            err.print("That heartbeat is learned.")
        elif unlock and user is not None:
            await client.unlock(user, recovery_code=code)
        return await with_progress(
            lambda show: client.authenticate(sensor, user, level=level, watch=watch, on_progress=show)
        )

    capture = run_client(work, url, token, data_dir)
    if as_json or capture.reason != "no_match" or capture.user is None:
        conclude(capture, as_json)
    explain(capture)
    scope = run_client(lambda client: client.request("GET", "me"), url, token, data_dir)["scope"]
    warn(_WRONG_CONFIRMATION)
    if scope not in _MAY_CONFIRM or not can_ask():
        _say_how(capture, scope)
    elif typer.confirm(f"Was that {user} after all? A near miss is then learned.", default=False, err=True):
        given = typer.prompt("Recovery code", hide_input=True, err=True) if scope == "phone" else None
        if run_client(lambda client: _confirm(client, capture, given), url, token, data_dir):
            auth(user, capture.device, strict, watch, url=url, token=token, data_dir=data_dir)
    leave(capture)


def _say_how(capture: Capture, scope: str) -> None:
    who = "" if scope in _MAY_CONFIRM else ", an admin can run"
    code = " --recovery-code CODE" if scope == "phone" else ""
    command = f"pulsegate auth {capture.user} --device {capture.device} --confirm {capture.id}{code}"
    err.print(plain(f"If that was {capture.user} after all{who}: {command}"), soft_wrap=True)


async def _confirm(client: Client, capture: Capture, code: str | None) -> bool:
    try:
        await client.confirm(capture.id, recovery_code=code)
    except PulsegateError as error:
        if error.reason != "far_miss":
            raise
        again = f"pulsegate enroll {capture.user} --device {capture.device}"
        warn(f"{error} Run: {again}" + (" --recovery-code CODE. Your code is still good." if code else ""))
        return False
    err.print("That heartbeat is learned. Keep the sensor on, to be measured again.")
    return True
