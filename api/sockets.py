"""The life of any WebSocket: counted, accepted, and closed when its token is revoked."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from fastapi import WebSocket, WebSocketDisconnect

from api.gate import SUBPROTOCOL
from gateway.access.tokens import Caller
from gateway.common.errors import UnavailableError
from gateway.common.tasks import Job
from gateway.roles.api import Service

MAX_SOCKETS = 500
MAX_SOCKETS_PER_TOKEN = 100
_POLICY_VIOLATION = 1008


async def serve_socket(socket: WebSocket, service: Service, caller: Caller, *jobs: Callable[[], Job]) -> None:
    """Accept the socket and run `jobs` side by side, until one ends or the client leaves."""
    holders: list[str] = socket.app.state.socket_holders
    if len(holders) >= MAX_SOCKETS or holders.count(caller.token_id) >= MAX_SOCKETS_PER_TOKEN:
        message = f"At most {MAX_SOCKETS} WebSockets can be open, and {MAX_SOCKETS_PER_TOKEN} for one token."
        raise UnavailableError("too_many_connections", message)
    revoked = asyncio.Event()

    async def close_when_revoked() -> None:
        await revoked.wait()

    holders.append(caller.token_id)
    try:
        with service.tokens.watching(caller, revoked.set):
            await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope.get("subprotocols", ()) else None)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(job(), name="websocket") for job in (*jobs, close_when_revoked)]
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                for task in tasks:
                    task.cancel()
        if revoked.is_set():
            with suppress(TimeoutError, RuntimeError):  # it may be closed already
                async with asyncio.timeout(1):
                    await socket.close(_POLICY_VIOLATION, "token revoked")
    except* WebSocketDisconnect:
        pass
    finally:
        holders.remove(caller.token_id)
