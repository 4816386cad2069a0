"""`pulsegate users`"""

from typing import Annotated, Any

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.terminal import JsonFlag, out, print_json, print_table
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command()
def users(
    add: Annotated[str | None, typer.Option(metavar="ID", help="Add this user first.")] = None,
    name: Annotated[str | None, typer.Option(help="The display name of the user that is added.")] = None,
    unlock: Annotated[str | None, typer.Option(metavar="ID", help="Forget this user's rejections.")] = None,
    remove: Annotated[
        str | None, typer.Option(metavar="ID", help="Erase this user, with their enrollments and history.")
    ] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the users, or add, unlock or remove one."""
    if name is not None and add is None:
        raise CommandError("--name goes with --add.")

    async def work(client: Client) -> Any:
        if add is not None:
            await client.request("POST", "users", body={"id": checked_id("user", add), "name": name})
        if unlock is not None:
            await client.request("DELETE", "users", unlock, "lockout")
        if remove is not None:
            await client.request("DELETE", "users", remove)
        return await client.request("GET", "users")

    listed = run_client(work, url, token, data_dir)
    if as_json:
        for user in listed:
            print_json(user)
    elif listed:
        print_table(("User", "Name", "Enrollments", "Rejections in a row"), map(_row, listed))
    else:
        out.print("There are no users. 'pulsegate enroll NAME' makes one.")


def _row(user: dict[str, Any]) -> tuple[object, ...]:
    rejections = f"{user['failures']}, locked" if user["locked"] else user["failures"]
    return user["id"], user["name"], user["enrollments"], rejections
