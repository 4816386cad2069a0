"""Starts the optional bridges to other people's software."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from ipaddress import ip_address

from gateway.integrations.home_assistant.announcer import Announcer
from gateway.roles.api import Service
from mobile_bridge.ecg_sign import server as ecg_sign
from pulsegate.server.settings import Settings
from pulsegate.server.sockets import EVERY_INTERFACE, listen

log = logging.getLogger(__name__)

# By IP version.
_LOOPBACK = {4: "127.0.0.1", 6: "::1"}
_EVERYWHERE = {4: EVERY_INTERFACE, 6: "::"}


@asynccontextmanager
async def serving(service: Service, settings: Settings) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        if (port := settings.ecg_sign_port) is not None:
            sockets = []
            for host in ecg_sign_hosts(settings):
                sock = stack.enter_context(listen(host, port, "Choose another port with --ecg-sign-port."))
                sockets.append(sock)
                port = sock.getsockname()[1]
                log.info("Serving the ECG-SIGN app on %s port %d", host, port)
            await stack.enter_async_context(ecg_sign.serving(service, sockets, settings.ecg_sign_allow))
        if settings.home_assistant:
            await stack.enter_async_context(Announcer(service.database, service.bus, service.live).serving())
        yield


def ecg_sign_hosts(settings: Settings) -> list[str]:
    """No wider than the allowed addresses need. The gateway's `host` narrows it, unless that is loopback."""
    hosts = []
    for version in sorted({network.version for network in settings.ecg_sign_allow}):
        local = all(each.is_loopback for each in settings.ecg_sign_allow if each.version == version)
        hosts.append(_LOOPBACK[version] if local else _outward_host(settings.host, version))
    return hosts


def _outward_host(host: str, version: int) -> str:
    with suppress(ValueError):
        if (address := ip_address(host)).version == version and not address.is_loopback:
            return host
    return _EVERYWHERE[version]
