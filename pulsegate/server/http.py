"""Runs uvicorn inside the gateway's own event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from ipaddress import IPv4Network, IPv6Network

import uvicorn
from fastapi import FastAPI

from api.bodies import MAX_BODY_BYTES
from gateway.common.tasks import pause
from pulsegate.server.connections import HttpConnection, WebSocketConnection, with_deadlines
from pulsegate.server.tls import Tls

MAX_CONNECTIONS = 2000


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.stopping = asyncio.Event()

    async def main_loop(self) -> None:
        """Wakes once a second, for the Date header. uvicorn's own loop wakes ten times."""
        while not await self.on_tick(0):
            await pause(1, self.stopping)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The gateway handles signals itself, to stop its parts in order."""
        yield


@asynccontextmanager
async def http_server(
    app: FastAPI, sock: socket.socket, tls: Tls | None, proxies: Sequence[IPv4Network | IPv6Network] = ()
) -> AsyncIterator[None]:
    """A request from one of the `proxies` counts as that of the last other address in X-Forwarded-For."""
    config = uvicorn.Config(
        with_deadlines(app),
        http=HttpConnection,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=bool(proxies),
        forwarded_allow_ips=[str(each) for each in proxies],
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=2,
        ws=WebSocketConnection,
        ws_max_size=MAX_BODY_BYTES,
        ws_per_message_deflate=False,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([sock]), name="http")
    try:
        yield
    finally:
        server.should_exit = True
        server.stopping.set()
        await task
