"""`pulsegate users`"""

from typing import Annotated, Any

import typer

from pulsegate.cli.captures import DISTINCTIVENESS, same_heart
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.terminal import JsonFlag, can_ask, err, out, plain, print_json, print_table, warn
from pulsegate.cli.times import local_minute
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command()
def users(
    add: Annotated[str | None, typer.Option(metavar="ID", help="Add this user.")] = None,
    name: Annotated[str | None, typer.Option(help="The display name of the user that is added.")] = None,
    change: Annotated[
        str | None, typer.Option(metavar="ID", help="Set this user's --name, --site or --external-id.")
    ] = None,
    site: Annotated[str | None, typer.Option(help="The site that manages the user; '' for none.")] = None,
    external_id: Annotated[
        str | None, typer.Option(help="A site's own name for the user. Given alone, it finds them.")
    ] = None,
    unlock: Annotated[str | None, typer.Option(metavar="ID", help="Forget this user's rejections.")] = None,
    remove: Annotated[
        str | None, typer.Option(metavar="ID", help="Erase this user, with their enrollments and history.")
    ] = None,
    everything: Annotated[
        bool | None,
        typer.Option(
            "--everything/--keep-recordings",
            help="Whether --remove also erases their recordings and logins, and unpairs their devices. "
            "Without either, a person is asked and a script keeps them.",
            show_default=False,
        ),
    ] = None,
    remove_enrollment: Annotated[
        tuple[str, int] | None,
        typer.Option(metavar="ID ENTRY", help="Erase one enrollment of this user, as --show numbers them."),
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(metavar="ID", help="List this user's enrollments and learned entries instead."),
    ] = None,
    forget_learned: Annotated[
        str | None, typer.Option(metavar="ID", help="Erase what was learned of this user since enrolling.")
    ] = None,
    recovery_codes: Annotated[
        str | None, typer.Option(metavar="ID", help="Print new recovery codes for this user instead.")
    ] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the users, or add, show, unlock or remove one."""
    given = {"name": name, "site": site, "external_id": external_id}
    fields = {field: value or None for field, value in given.items() if value is not None}
    is_setting = add is not None or change is not None
    if not is_setting and (name is not None or site is not None):
        raise CommandError(f"--{'site' if name is None else 'name'} goes with --add or --change.")
    if everything is not None and remove is None:
        raise CommandError("--everything and --keep-recordings go with --remove.")
    if recovery_codes is not None:
        if any((add, change, unlock, remove, remove_enrollment, show, forget_learned)):
            raise CommandError("--recovery-codes goes alone.")
        codes = run_client(lambda client: client.make_recovery_codes(recovery_codes), url, token, data_dir)
        err.print("These replace any earlier codes, and each works once. Keep them away from the phone.")
        if as_json:
            print_json({"codes": codes})
        else:
            out.print("\n".join(codes))
        return
    if remove is not None:
        held = run_client(
            lambda client: client.request("GET", "users", remove, "holdings"), url, token, data_dir
        )
        everything = _choose_extent(remove, held, everything)

    async def work(client: Client) -> Any:
        if add is not None:
            await client.request("POST", "users", body={"id": checked_id("user", add), **fields})
        if change is not None:
            await client.request("PATCH", "users", change, body=fields)
        if unlock is not None:
            await client.request("DELETE", "users", unlock, "lockout")
        if remove is not None:
            await client.delete_user(remove, everything=bool(everything))
        if remove_enrollment is not None:
            await client.remove_enrollment(*remove_enrollment)
        if forget_learned is not None:
            await client.request("DELETE", "users", forget_learned, "learned")
        if show is not None:
            return await client.request("GET", "users", show, "enrollments")
        return await client.request("GET", "users", external_id=None if is_setting else external_id)

    listed = run_client(work, url, token, data_dir)
    if show is not None:
        (print_json if as_json else _print_heart)(listed)
    elif as_json:
        for user in listed:
            print_json(user)
    elif listed:
        of_sites = ("site", "external_id") if any(user.get("site") for user in listed) else ()
        headings = "User", "Name", "Enrollments", "Learned", "Rejections in a row"
        rows = ((*_row(user), *(user[field] for field in of_sites)) for user in listed)
        print_table((*headings, *(("Site", "Known there as") if of_sites else ())), rows)
        for user in listed:
            if user["resembles"]:
                warn(
                    f"{user['id']} has the same heart as {', '.join(user['resembles'])}, or one very like it."
                )
    elif external_id is not None:
        out.print("No user has that external id.")
    else:
        out.print("There are no users. 'pulsegate enroll NAME' makes one.")


def _choose_extent(user: str, held: dict[str, Any], everything: bool | None) -> bool:
    """List what will go, and give whether that is everything."""
    lines = {
        "Enrollments": held["enrollments"],
        "Tokens": held["tokens"],
        "Days of timeline": held["timeline_days"],
        "Events": held["events"],
        "Recordings": f"{held['recordings']} ({held['recording_bytes'] / 1e6:.1f} MB)",
        "Waiting uploads": held["waiting_uploads"],
        "Their devices": ", ".join(held["devices"]) or "none",
    }
    err.print(plain(f"The gateway has this of {user}:"))
    for label, value in lines.items():
        err.print(plain(f"  {label}: {value}"))
    if everything is None and can_ask():
        err.print(plain(f"To save it first, press Ctrl-C and run: pulsegate export {user}.zip --user {user}"))
        everything = typer.confirm("Erase everything, and unpair their devices?", default=True, err=True)
        if not everything:
            typer.confirm("Remove the user, but keep their recordings and logins?", abort=True, err=True)
    if everything:
        err.print("Erasing all of it, and unpairing their devices.")
    else:
        err.print(
            "Their recordings and logins stay, and their devices become shared. --everything erases those."
        )
    return bool(everything)


def _row(user: dict[str, Any]) -> tuple[object, ...]:
    rejections = f"{user['failures']}, locked" if user["locked"] else user["failures"]
    return user["id"], user["name"], user["enrollments"], user["learned"], rejections


def _print_heart(heart: dict[str, Any]) -> None:
    if not heart["entries"]:
        out.print("This user has not enrolled.")
        return
    print_table(("Entry", "Kind", "Made", "Sensor"), map(_entry_row, heart["entries"]))
    if heart["threshold"] is not None:
        out.print(
            f"A login needs a score of {heart['threshold']:.2f}.", DISTINCTIVENESS[heart["distinctiveness"]]
        )
    if heart["resembles"]:
        warn(same_heart(heart["resembles"]))


def _entry_row(entry: dict[str, Any]) -> tuple[object, ...]:
    how = "confirmed" if entry["confirmed"] else "learned"
    kind = "enrolled" if entry["learned_from"] is None else f"{how}, tied to {entry['learned_from']}"
    return (
        entry["id"],
        kind,
        local_minute(entry["created_at"]),
        entry["device"],
    )
