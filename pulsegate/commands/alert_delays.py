"""`pulsegate alert-delays`"""

from typing import Annotated, Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag, print_json, print_table
from pulsegate.cli.times import span_s
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()

_SPAN = "seconds, or 1m, 4h or 2d; 'never'; or 'default'"
_WORDS = {"never": 0, "0": 0, "default": None}


@app.command("alert-delays")
def alert_delays(
    user: Annotated[str | None, typer.Option(metavar="ID", help="Set them for this person.")] = None,
    device: Annotated[str | None, typer.Option(metavar="ID", help="Set them for this device.")] = None,
    not_worn: Annotated[
        str | None, typer.Option(metavar="SPAN", help=f"How long it may be off: {_SPAN}.")
    ] = None,
    silent: Annotated[str | None, typer.Option(metavar="SPAN", help="How long it may send nothing.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List how soon alerts come, or set that for a person or a device."""
    given = {"alert_not_worn_s": not_worn, "alert_silent_s": silent}
    delays = {name: _seconds(text) for name, text in given.items() if text is not None}
    if (user is not None) + (device is not None) != bool(delays):
        raise CommandError("Give either --user or --device, and a delay, as in --user alice --not-worn 1m.")

    async def work(client: Client) -> dict[str, Any]:
        if delays:
            await client.set_alert_delays(delays, user=user, device=device)
        return await client.alert_delays()

    found = run_client(work, url, token, data_dir)
    if as_json:
        print_json(found)
        return
    rows = [
        ("default", found["default"]),
        *((f"{kind} {key}", own) for kind in ("user", "device") for key, own in found[f"{kind}s"].items()),
    ]
    print_table(
        ("For", "Not worn", "Silent"), ((who, *(_text(own[name]) for name in given)) for who, own in rows)
    )


def _seconds(text: str) -> int | None:
    if text not in _WORDS and not span_s(text):
        raise CommandError(f"A delay cannot be '{text}'. Give {_SPAN}.")
    return _WORDS.get(text, span_s(text))


def _text(seconds: float | None) -> str | None:
    if not seconds:
        return None if seconds is None else "never"
    size, unit = next((each for each in ((3600, "h"), (60, "min")) if seconds % each[0] == 0), (1, "s"))
    return f"{seconds / size:g} {unit}"
