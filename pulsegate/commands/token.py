"""`pulsegate token`"""

from typing import Annotated, Any, Literal

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, find_gateway, run_client
from pulsegate.cli.terminal import JsonFlag, err, out, print_json, print_table
from pulsegate.cli.times import local_minute, span_s
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command("token")
def manage_tokens(
    scope: Annotated[
        Literal["read", "verify", "site", "phone", "admin", "device", "homeassistant", "join"] | None,
        typer.Option(help="Make a token of this scope. 'join' shows a one-time QR code for a phone."),
    ] = None,
    user: Annotated[
        str | None,
        typer.Option(help="The user of a phone or join token, or the one person whom a read token sees."),
    ] = None,
    device: Annotated[str | None, typer.Option(help="The device of a device token.")] = None,
    site: Annotated[
        str | None, typer.Option(help="The name of a site. Its tokens share the users that it adds.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="What it is for.")] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="SPAN", help="It ends after this long: seconds, or 15m, 12h or 30d.")
    ] = None,
    revoke: Annotated[str | None, typer.Option(metavar="ID", help="Revoke this token.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the tokens, make one with --scope, or revoke one. A new token is shown only once."""

    def call(method: str, *path: str, body: dict[str, Any] | None = None) -> Any:
        return run_client(
            lambda client: client.request(method, "tokens", *path, body=body), url, token, data_dir
        )

    if scope is None and (user or device or site or name or expires):
        raise CommandError("To make a token, give its --scope too.")
    if expires is not None and not span_s(expires):
        raise CommandError(f"--expires is a span such as 3600, 15m, 12h or 30d, and cannot be '{expires}'.")
    if revoke is not None:
        call("DELETE", revoke)
        err.print("Revoked.")
    if scope is not None:
        body: dict[str, Any] = {"scope": scope, "user": user, "device": device, "name": name}
        body |= {"site": site} if site else {}
        issued = call("POST", body=body | ({"expires_in_s": span_s(expires)} if expires else {}))
        if as_json:
            print_json(issued)
        elif scope == "join":
            gateway = find_gateway(url, token, data_dir)
            _show_code(f"{gateway.lan_url or gateway.url}/#join={issued['token']}", expires or "five minutes")
        else:
            out.print(issued["token"])
            err.print(
                f"Keep it: it is not shown again. To revoke it: pulsegate token --revoke {issued['id']}"
            )
            if scope == "admin":
                link = f"{find_gateway(url, token, data_dir).url}/#token={issued['token']}"
                err.print(f"The web app, already signed in: {link}")
    elif revoke is None:
        _show_all(call("GET"), as_json)


def _show_code(link: str, lasts: str) -> None:
    import segno

    segno.make(link, error="l").terminal(compact=True)
    out.print(link)
    err.print(f"Scan it with the phone. It works once, within {lasts}.")
    if "://127.0.0.1" in link:
        err.print("A phone can reach the gateway only if it was started with --lan.", style="yellow")


def _show_all(tokens: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        for token in tokens:
            print_json(token)
    elif tokens:
        rows = (
            (
                token["id"],
                token["scope"],
                token["user"] or token["device"] or token.get("site"),
                token["name"],
                local_minute(token["created_at"]),
                token["expires_at"] and local_minute(token["expires_at"]),
            )
            for token in tokens
        )
        print_table(("Id", "Scope", "For", "Name", "Made", "Expires"), rows)
    else:
        out.print("There are no tokens. Make one with 'pulsegate token --scope read'.")
