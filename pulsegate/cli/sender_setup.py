"""Prints what a board or an app must be told."""

from typing import Any

from pulsegate.cli.terminal import err


def show_setup(setup: dict[str, Any]) -> None:
    """It uses plain `print`, so that no line to be pasted is wrapped."""
    if mqtt := setup["mqtt"]:
        print(f"For a board, paste these lines into its sketch:\n\n{setup['sketch']}\n")
        print("For an app that publishes, give it the same host, port, user name, password and topic.")
    print(f"For an app that posts, give it this URL:\n\n{setup['url']}\n")
    err.print(f"The token is not shown again. To revoke it: pulsegate token --revoke {setup['id']}")
    if mqtt and mqtt["password"] is None:
        err.print(
            f"The broker does not know the gateway's tokens. Add the account '{mqtt['username']}' there, "
            "fill in its password, and check that the device knows the broker by this host name.",
            style="yellow",
        )
    if not setup["reachable"]:
        err.print("A device can reach the gateway only if it was started with --lan.", style="yellow")
