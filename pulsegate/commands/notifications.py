"""`pulsegate notifications`"""

import typer

from pulsegate.cli import hooks
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import JsonFlag, err, print_json
from pulsegate.client import Client

app = typer.Typer()


@app.command()
def notifications(
    add: hooks.AddOption = None,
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
    """List where alerts are sent, or add, test or remove an Apprise URL such as ntfys://ntfy.sh/TOPIC."""
    receiver = hooks.url_to_add(add, name=name, user=user, device=device)

    async def work(client: Client) -> None:
        if remove is not None:
            await client.remove_notification(remove)
        if test is not None:
            hooks.report_test(await client.test_notification(test))
        if receiver is None:
            if_none = "Nobody is told of alerts. Change that with 'pulsegate notifications --add URL'."
            hooks.show_hooks(await client.notifications(), as_json, if_none)
            return
        added = await client.add_notification(receiver, name=name, user=user, device=device)
        if as_json:
            print_json(added)
        else:
            err.print(f"Added. To try it: pulsegate notifications --test {added['id']}")

    run_client(work, url, token, data_dir)
