import asyncio
import select
import socket
from contextlib import ExitStack

from pulsegate.server import process


def test_the_loop_serves_more_sockets_than_select_takes(monkeypatch):
    """The limit that Windows sets at 512 is set at 8 here."""
    real_select = select.select

    def few_only(readers, writers, *rest):
        if max(len(readers), len(writers)) > 8:
            raise ValueError("too many file descriptors in select()")
        return real_select(readers, writers, *rest)

    monkeypatch.setattr(process, "_SOCKETS_AT_ONCE", 8)
    monkeypatch.setattr("selectors.SelectSelector._select", staticmethod(few_only))

    async def hear_all(pairs):
        loop = asyncio.get_running_loop()
        for number, (near, far) in enumerate(pairs):
            near.setblocking(False)
            loop.call_later(0.02, far.send, bytes([number]))
        return await asyncio.gather(*(loop.sock_recv(near, 1) for near, _ in pairs))

    loop = asyncio.SelectorEventLoop(process.ManySockets())
    with ExitStack() as stack:
        stack.callback(loop.close)
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(30)]
        assert loop.run_until_complete(hear_all(pairs)) == [bytes([number]) for number in range(30)]
