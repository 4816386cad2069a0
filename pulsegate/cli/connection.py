"""How a command reaches a running gateway. On the gateway's own machine it needs no flags."""

import asyncio
import os
import re
import ssl
import unicodedata
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from gateway.common.ids import ID_PATTERN, MAX_ID_LENGTH
from pulsegate.client import Client, PulsegateError
from pulsegate.errors import CommandError, nearest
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


def ca_file_for(gateway: LocalGateway) -> str | None:
    return gateway.ca_file or os.environ.get("PULSEGATE_CA_FILE")


def client_for(gateway: LocalGateway) -> Client:
    tls = None
    if ca_file := ca_file_for(gateway):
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
            try:
                return await work(client)
            except PulsegateError as error:
                raise CommandError(f"{error} {await _nearest_name(client, error)}".strip()) from error

    try:
        return asyncio.run(connected())
    except PulsegateError as error:
        raise CommandError(str(error)) from error


async def _nearest_name(client: Client, error: PulsegateError) -> str:
    """The gateway offers no names itself, since not every token may list them."""
    if missing := re.fullmatch(r"There is no (device|user) '(.*)'\.", str(error)):
        for route in (f"{missing[1]}s", *["ecg-sensors"] * (missing[1] == "device")):
            with suppress(PulsegateError):
                return nearest(missing[2], [each["id"] for each in await client.request("GET", route)])
    return ""


def checked_id(kind: str, text: str) -> str:
    """`text` if it can be an id. Otherwise the error offers one that can."""
    if re.fullmatch(ID_PATTERN, text) and len(text) <= MAX_ID_LENGTH:
        return text
    letters = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    usable = re.sub(r"[^a-z0-9_-]+", "-", letters).strip("-_")[:MAX_ID_LENGTH]
    raise CommandError(
        f"A {kind}'s id has only the letters a to z, digits, '-' and '_', so it cannot be '{text}'."
        + (f" Use '{usable}'." if usable else "")
    )
