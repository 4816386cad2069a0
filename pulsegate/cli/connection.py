"""How a command reaches a running gateway. On the gateway's own machine it needs no flags."""

import asyncio
import os
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from pulsegate.client import Client, PulsegateError
from pulsegate.errors import CommandError
from pulsegate.server.locations import DEFAULT_PORT, LocalGateway, local_gateways

T = TypeVar("T")

_PANEL = "Gateway"
UrlOption = Annotated[
    str | None,
    typer.Option(envvar="PULSEGATE_URL", help="A gateway on another machine.", rich_help_panel=_PANEL),
]
TokenOption = Annotated[
    str | None, typer.Option(envvar="PULSEGATE_TOKEN", help="The token to use there.", rich_help_panel=_PANEL)
]
DataDirOption = Annotated[
    Path | None,
    typer.Option(
        envvar="PULSEGATE_DATA_DIR", help="Picks one of several gateways here.", rich_help_panel=_PANEL
    ),
]


def find_gateway(url: str | None, token: str | None, data_dir: Path | None) -> LocalGateway:
    """A local gateway's own token is sent to that gateway alone."""
    port = os.environ.get("PULSEGATE_PORT")
    wanted = url and url.rstrip("/").replace("://localhost:", "://127.0.0.1:")
    for local in local_gateways(data_dir and data_dir.expanduser()):
        if local.url == wanted or (wanted is None and (not port or local.url.endswith(f":{port}"))):
            return LocalGateway(local.url, token or local.token, local.ca_file, local.lan_url)
    if token := token or os.environ.get("PULSEGATE_ADMIN_TOKEN"):
        return LocalGateway(url or f"http://127.0.0.1:{port or DEFAULT_PORT}", token)
    if url:
        raise CommandError(f"The gateway at {url} needs a token: give --token, or set PULSEGATE_TOKEN.")
    where = f"with the data folder {data_dir}" if data_dir else "on this machine"
    raise CommandError(
        f"No gateway is running {where}. Start one with 'pulsegate serve', or give --url and --token."
    )


def client_for(gateway: LocalGateway) -> Client:
    tls = None
    if ca_file := gateway.ca_file or os.environ.get("PULSEGATE_CA_FILE"):
        try:
            tls = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise CommandError(f"Cannot read the certificate in {ca_file}: {error.strerror}.") from None
        if gateway.ca_file:  # the gateway's own file, which need not be a root, nor name the loopback address
            tls.check_hostname = False
            tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return Client(gateway.url, gateway.token, tls=tls)


def run_client(
    work: Callable[[Client], Awaitable[T]], url: str | None, token: str | None, data_dir: Path | None
) -> T:
    async def connected() -> T:
        async with client_for(find_gateway(url, token, data_dir)) as client:
            return await work(client)

    try:
        return asyncio.run(connected())
    except PulsegateError as error:
        raise CommandError(str(error)) from error
