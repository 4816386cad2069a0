"""`pulsegate enroll`"""

from contextlib import suppress
from functools import partial
from typing import Annotated

import typer

from pulsegate.cli.captures import CodeOption, DeviceOption, conclude, ecg_device, explain, with_progress
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.terminal import JsonFlag, can_ask, progress_bar, warn
from pulsegate.client import Capture, Client, PulsegateError

app = typer.Typer()

# By the `steps_left` of the enrollment before. docs/accuracy/identity.md has what each step gains.
_STEPS = {
    2: "To be refused less often, take the sensor off and put it on again. Measure that too?",
    1: "To log in just after moving, walk briskly for a minute and sit down. Measure that too?",
}
_EXPECTED = "This ECG is unlike the earlier ones. That is usual after this step, and is why it helps."


@app.command()
def enroll(
    user: Annotated[str, typer.Argument(help="The user's id. A new one is kept only if this succeeds.")],
    device: DeviceOption = None,
    name: Annotated[str | None, typer.Option(help="A new user's display name, such as 'Alice Kim'.")] = None,
    steps: Annotated[bool, typer.Option(help="At a terminal, offer a second and a third step.")] = True,
    code: CodeOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Record 20 s of a person's ECG, to know them by. Enrolling again on another day helps."""
    checked_id("user", user)

    async def first(client: Client) -> Capture:
        sensor = await ecg_device(client, device)
        is_new = await _create(client, user, name)
        try:
            return await _measure(client, user, sensor, asking, code=code)
        finally:
            with suppress(PulsegateError):  # the capture's own error says more
                if is_new and not (await client.request("GET", "users", user))["enrollments"]:
                    await client.request("DELETE", "users", user)

    asking = can_ask() and not as_json
    capture = run_client(first, url, token, data_dir)
    if not (asking and capture.state == "enrolled"):
        conclude(capture, as_json)
    explain(capture)
    while steps and (question := _STEPS.get(capture.steps_left or 0)):
        if not typer.confirm(question, default=False, err=True):
            break
        step = partial(_measure, user=user, sensor=capture.device, asking=True, follows=capture.id)
        result = run_client(step, url, token, data_dir)
        explain(result)
        if result.state == "enrolled":  # otherwise the same step is offered again
            capture = result


async def _measure(
    client: Client, user: str, sensor: str, asking: bool, code: str | None = None, follows: str | None = None
) -> Capture:
    bar = progress_bar()

    async def ask(capture: Capture) -> bool:
        bar.stop()
        warn(_EXPECTED if follows else capture.hint or "")
        return typer.confirm(f"Keep it as a heart of {user}?", default=False, err=True)

    keep = ask if asking else None
    start = partial(client.enroll, user, sensor, keep_unlike=keep, recovery_code=code, follows=follows)
    return await with_progress(lambda show: start(on_progress=show), bar)


async def _create(client: Client, user: str, name: str | None) -> bool:
    """Whether the user is new. A phone token may make no users, and its own exists already."""
    try:
        await client.request("POST", "users", body={"id": user, "name": name})
    except PulsegateError as error:
        if error.reason not in ("exists", "scope"):
            raise
        return False
    return True
