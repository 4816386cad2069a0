"""`pulsegate audit`"""

from typing import Annotated, Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag, err, out, print_json, print_table
from pulsegate.cli.times import TIME_HELP, local_minute, moment
from pulsegate.client import Client

app = typer.Typer()

_PAGE = 1000


@app.command()
def audit(
    user: Annotated[str | None, typer.Option(help="Only what was done to this user.")] = None,
    device: Annotated[str | None, typer.Option(help="Only what was done to this device.")] = None,
    by: Annotated[str | None, typer.Option(metavar="ID", help="Only what this token did.")] = None,
    action: Annotated[str | None, typer.Option(help="Only this action, such as create_token.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=TIME_HELP)] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="As for --since.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="At most this many entries.")] = 50,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Show who changed, exported or asked for what, the newest first."""
    query: dict[str, Any] = {"user": user, "device": device, "token": by, "action": action}
    query |= {"since": moment("--since", since), "until": moment("--until", until)}

    async def read(client: Client) -> tuple[list[dict[str, Any]], bool]:
        entries: list[dict[str, Any]] = []
        before = None
        while True:
            size = min(_PAGE, limit - len(entries))
            page = await client.request("GET", "audit", limit=size, before=before, **query)
            entries += page["entries"]
            if (before := page["next"]) is None or len(entries) == limit:
                return entries, before is not None

    entries, has_more = run_client(read, url, token, data_dir)
    if as_json:
        for entry in entries:
            print_json(entry)
    elif entries:
        print_table(("Time", "Token", "Action", "User", "Device", "Details"), map(_row, entries))
    else:
        out.print("The audit log has no such entries.")
    if has_more:
        err.print("There are older entries. Raise --limit to see them.")


def _row(entry: dict[str, Any]) -> tuple[object, ...]:
    details = [
        f"{name}={','.join(value) if isinstance(value, list) else value}"
        for name, value in entry["details"].items()
    ]
    return (
        local_minute(entry["t"]),
        f"{entry['token']} ({entry['scope']})",
        entry["action"] + (", refused" if entry["status"] >= 400 else ""),
        entry["user"],
        entry["device"],
        " ".join(filter(None, [entry["target"], *details])),
    )
