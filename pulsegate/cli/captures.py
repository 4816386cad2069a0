"""What `enroll`, `auth` and `demo` share: choosing the sensor, the progress bar, and the result."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import asdict
from typing import Annotated, NoReturn

import typer
from rich.progress import Progress

from pulsegate.cli.terminal import out, plain, print_json, progress_bar, warn
from pulsegate.client import Capture, Client, PulsegateError
from pulsegate.errors import CommandError

DeviceOption = Annotated[
    str | None, typer.Option("--device", "-d", help="The ECG sensor, if there are several.")
]
CodeOption = Annotated[
    str | None,
    typer.Option("--recovery-code", metavar="CODE", help="A one-time code, which a phone's token needs."),
]
Start = Callable[[Callable[[Capture], None]], Awaitable[Capture]]

SUCCESSES = ("enrolled", "accepted")
_HEADLINES = {
    "enrolled": "Enrolled {user}.",
    "accepted": "Accepted as {user}.",
    "rejected": "Rejected ({reason}).",
    "low_quality": "The signal was too poor to judge ({reason}).",
    "canceled": "The capture was canceled.",
    "error": "The capture failed ({reason}).",
}
DISTINCTIVENESS = {
    "distinct": "Few hearts are like this one.",
    "usual": "This heart is about as distinctive as most.",
    "common": "Many hearts are like this one, so it needs a close match. Enroll again on another day.",
}


def same_heart(others: Sequence[str]) -> str:
    return (
        f"This heart, or one very like it, is also enrolled as {', '.join(others)}. "
        "Identification may not tell them apart. If they are one person, remove one of the users."
    )


async def ecg_device(client: Client, chosen: str | None) -> str:
    if chosen is not None:
        return chosen
    try:
        sensors = [device for device in await client.devices() if "ecg" in device["signals"]]
    except PulsegateError as error:
        if error.reason != "scope":
            raise
        sensors = await client.request("GET", "ecg-sensors")  # all that a `verify` token sees
    names = [device["id"] for device in [each for each in sensors if each["state"] != "offline"] or sensors]
    if not names:
        raise CommandError("No ECG sensor is paired. Pair one with 'pulsegate pair'.")
    if len(names) > 1:
        raise CommandError(f"Say which sensor with --device: {', '.join(names)}.")
    return str(names[0])


async def with_progress(start: Start, bar: Progress | None = None) -> Capture:
    with bar or progress_bar() as bar:
        task = bar.add_task("Settling", total=1)

        def show(capture: Capture) -> None:
            doing = "Settling" if capture.state == "settling" else "Measuring"
            bar.update(
                task,
                completed=capture.progress,
                description=plain(f"{doing}. {capture.hint or 'Hold still.'}"),
            )

        return await start(show)


def show_result(capture: Capture, indent: str = "") -> None:
    headline = _HEADLINES[capture.state].format(user=capture.user, reason=capture.reason)
    score = "" if capture.score is None else f" Score {capture.score:.2f}."
    if score and capture.threshold is not None:
        score = f" Score {capture.score:.2f}, needed {capture.threshold:.2f}."
    out.print(plain(indent + headline + score), style="green" if capture.state in SUCCESSES else "red")


def conclude(capture: Capture, as_json: bool) -> NoReturn:
    """Print the result, and exit with 0 only on success, so that a script can rely on it."""
    if as_json:
        print_json(asdict(capture))
    else:
        explain(capture)
    leave(capture)


def explain(capture: Capture) -> None:
    show_result(capture)
    if capture.hint and capture.unlike_earlier and capture.entry is not None:
        undo = f"pulsegate users --remove-enrollment {capture.user} {capture.entry}"
        warn(f"{capture.hint} To undo this: {undo}")
    elif capture.hint:
        out.print(plain(capture.hint))
    if capture.distinctiveness:
        out.print(DISTINCTIVENESS[capture.distinctiveness])
    if capture.resembles:
        warn(same_heart(capture.resembles))
    if capture.session:
        out.print(f"Session {capture.session.id} lasts while the sensor stays on.")


def leave(capture: Capture) -> NoReturn:
    raise typer.Exit(0 if capture.state in SUCCESSES else 1)
