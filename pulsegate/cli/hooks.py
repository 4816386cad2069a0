"""What `pulsegate webhooks` and `pulsegate notifications` share."""

import sys
from typing import Annotated, Any

import typer

from pulsegate.cli.terminal import err, out, plain, print_json, print_table
from pulsegate.cli.times import local_minute
from pulsegate.errors import CommandError

AddOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Add one. With - the URL comes from standard input, unseen by others."),
]
NameOption = Annotated[str | None, typer.Option(help="What it is for.")]
UserOption = Annotated[str | None, typer.Option(metavar="ID", help="Tell it of this person alone.")]
DeviceOption = Annotated[str | None, typer.Option(metavar="ID", help="Tell it of this device alone.")]
TestOption = Annotated[str | None, typer.Option(metavar="ID", help="Send a test message to this one.")]
RemoveOption = Annotated[str | None, typer.Option(metavar="ID", help="Remove this one.")]


def url_to_add(add: str | None, **details: object) -> str | None:
    if add is None and (given := [name for name, value in details.items() if value]):
        raise CommandError(f"--{given[0]} goes with --add.")
    return sys.stdin.readline().strip() if add == "-" else add


def report_test(failure: str | None) -> None:
    if failure is not None:
        raise CommandError(f"The test message was not delivered. {failure}")
    err.print("The test message was delivered.")


def show_hooks(hooks: list[dict[str, Any]], as_json: bool, if_none: str) -> None:
    if as_json:
        for hook in hooks:
            print_json(hook)
    elif hooks:
        print_table(("Id", "Name", "Goes to", "Events", "Of", "Waiting", "Last delivered"), map(_row, hooks))
        for hook in hooks:
            if hook["last_failure"]:
                failure = (
                    f"{hook['id']} last failed at {local_minute(hook['failed_at'])}: {hook['last_failure']}"
                )
                is_over = (hook["delivered_at"] or 0) > hook["failed_at"]
                out.print(plain(failure), style=None if is_over else "yellow")
    else:
        out.print(if_none)


def _row(hook: dict[str, Any]) -> tuple[object, ...]:
    return (
        hook["id"],
        hook["name"],
        hook["target"],
        ", ".join(hook["types"]),
        ", ".join(filter(None, (hook["user"], hook["device"]))) or "everybody",
        hook["waiting"],
        hook["delivered_at"] and local_minute(hook["delivered_at"]),
    )
