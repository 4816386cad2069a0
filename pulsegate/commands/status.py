"""`pulsegate status`"""

import time
from typing import Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, find_gateway, run_client
from pulsegate.cli.terminal import JsonFlag, out, plain, print_json, print_table
from pulsegate.client import Client, PulsegateError
from pulsegate.commands.devices import show_devices

app = typer.Typer()


@app.command()
def status(
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Show the gateway, its devices and who is logged in. Exits with 1 if the gateway is not well."""

    async def work(client: Client) -> dict[str, Any]:
        await client.check_health()
        scope = (await client.request("GET", "me"))["scope"]
        found: dict[str, Any] = {"url": find_gateway(url, token, data_dir).url, "scope": scope}
        for part in ("devices", "sessions", "uploads"):
            try:
                found[part] = await client.request("GET", part)
            except PulsegateError as error:
                if error.reason not in ("scope", "other_user", "not_found"):  # an older gateway lacks uploads
                    raise
                found[part] = None
        return found

    found = run_client(work, url, token, data_dir)
    if as_json:
        print_json(found)
        return
    out.print(plain(f"The gateway at {found['url']} is running, with its broker and database."), style="bold")
    for part, show in (("devices", show_devices), ("sessions", _show_sessions)):
        if found[part] is None:
            out.print(f"A token with scope {found['scope']} does not see {part}.")
        else:
            show(found[part])
    if found["uploads"]:
        print_table(("Not yet in the timeline", "Samples", "From", "To"), map(_waiting, found["uploads"]))


def _waiting(upload: dict[str, Any]) -> tuple[object, ...]:
    times = (time.strftime("%a %H:%M", time.localtime(upload[key])) for key in ("since", "until"))
    return upload["device"] + ("" if upload["paired"] else " (unpaired)"), f"{upload['points']:,}", *times


def _show_sessions(sessions: list[dict[str, Any]]) -> None:
    if sessions:
        print_table(("Logged in", "On", "Since", "Until at most"), map(_row, sessions))
    else:
        out.print("Nobody is logged in.")


def _row(session: dict[str, Any]) -> tuple[object, ...]:
    times = (time.strftime("%a %H:%M", time.localtime(session[key])) for key in ("started_at", "expires_at"))
    return session["user"], session["watch" if session["handover"] == "accepted" else "device"], *times
