"""`pulsegate keys`"""

from typing import Annotated

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag, print_json, print_table
from pulsegate.cli.times import span_s
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command()
def keys(
    rotate: Annotated[bool, typer.Option("--rotate", help="Sign with a new key from now on.")] = False,
    keep_old: Annotated[
        str | None,
        typer.Option(
            metavar="SPAN",
            help="How long the old keys stay listed: 12h, or 0 after a leak.",
            show_default="7d",
        ),
    ] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the public keys that verify assertions, or rotate the signing key."""
    if keep_old is not None and not rotate:
        raise CommandError("--keep-old goes with --rotate.")
    if keep_old not in (None, "0") and not span_s(keep_old):
        raise CommandError(f"--keep-old is a span such as 0, 15m, 12h or 30d, and cannot be '{keep_old}'.")
    method, body = "POST" if rotate else "GET", None if keep_old is None else {"keep_old_s": span_s(keep_old)}
    listed = run_client(lambda client: client.request(method, "keys", body=body), url, token, data_dir)
    if as_json:
        print_json(listed)
    else:
        rows = [(key["kid"], "replaced" if place else "signs") for place, key in enumerate(listed["keys"])]
        print_table(("Key", "State"), rows)
