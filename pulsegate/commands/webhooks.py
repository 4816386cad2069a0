"""`pulsegate webhooks`"""

from typing import Annotated

import typer

from pulsegate.cli import hooks
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag, err, out, print_json
from pulsegate.client import Client

app = typer.Typer()


@app.command()
def webhooks(
    add: hooks.AddOption = None,
    types: Annotated[
        list[str] | None,
        typer.Option("--type", help="auth, alert or wear. It may be repeated.", show_default="all three"),
    ] = None,
    name: hooks.NameOption = None,
    user: hooks.UserOption = None,
    device: hooks.DeviceOption = None,
    test: hooks.TestOption = None,
    remove: hooks.RemoveOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the webhooks that post events to other services, or add, test or remove one."""
    receiver = hooks.url_to_add(add, type=types, name=name, user=user, device=device)

    async def work(client: Client) -> None:
        if remove is not None:
            await client.remove_webhook(remove)
        if test is not None:
            hooks.report_test(await client.test_webhook(test))
        if receiver is None:
            if_none = "There are no webhooks. Add one with 'pulsegate webhooks --add URL'."
            hooks.show_hooks(await client.webhooks(), as_json, if_none)
            return
        wanted = types or ("auth", "alert", "wear")
        added = await client.add_webhook(receiver, wanted, name=name, user=user, device=device)
        if as_json:
            print_json(added)
        else:
            out.print(added["secret"])
            err.print("The receiver checks signatures with this secret. Keep it: it is not shown again.")
            err.print(f"To try it: pulsegate webhooks --test {added['id']}")

    run_client(work, url, token, data_dir)
