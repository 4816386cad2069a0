"""Boards that print a number a line to a socket or a pseudo-terminal, all played by one process."""

import multiprocessing
import os
import resource
import selectors
import socket
import time
import tty
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain

from benchmarks.load.tracks import RATE_HZ, PlayedEcg

_USB_PACKET_S = 0.016  # an FTDI adapter's default latency
_MOST_WRITES_PER_S = 10_000  # past this, packets grow longer, lest the boards take a core themselves


@dataclass(frozen=True, slots=True)
class Board:
    port: str
    track: PlayedEcg
    started_t: float  # of the track's first sample


@contextmanager
def playing(tracks: Sequence[PlayedEcg], count: int, *, serial: bool) -> Iterator[list[Board]]:
    """Board n plays track n, modulo their number. Their starts are spread, so that no two beat together."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # the gateway inherits this
    terminals = [os.openpty() for _ in range(count * serial)]
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count * (not serial))]
    for _, far in terminals:
        tty.setraw(far)
    ports = [os.ttyname(far) for _, far in terminals]
    ports += [f"socket://127.0.0.1:{server.getsockname()[1]}" for server in servers]
    now = time.time()
    boards = [Board(port, tracks[n % len(tracks)], now - 10 * n / count) for n, port in enumerate(ports)]
    links = dict(enumerate(near for near, _ in terminals))
    player = multiprocessing.get_context("fork").Process(
        target=_play, args=(boards, links, servers), daemon=True
    )
    player.start()
    for descriptor in [*chain(*terminals), *(server.detach() for server in servers)]:
        os.close(descriptor)  # the player has its own; paho cannot wait on a descriptor past 1,023
    try:
        yield boards
    finally:
        player.kill()
        player.join()


def _play(boards: list[Board], links: dict[int, int], servers: list[socket.socket]) -> None:
    """`links` has the descriptor of each board that can be read, by its number."""
    tracks = {id(board.track): board.track for board in boards}
    printed = {key: [b"%d\r\n" % value for value in track.counts.tolist()] for key, track in tracks.items()}
    packet_s, sent = max(_USB_PACKET_S, len(boards) / _MOST_WRITES_PER_S), [0] * len(boards)
    for descriptor in links.values():
        os.set_blocking(descriptor, False)
    listening = selectors.DefaultSelector()
    for number, server in enumerate(servers):
        listening.register(server, selectors.EVENT_READ, number)
    while True:
        for key, _ in listening.select(0):
            reader = servers[key.data].accept()[0]
            reader.setblocking(False)
            reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            links[key.data] = reader.detach()
        now = time.time()
        for number, board in enumerate(boards):
            due = int((now - board.started_t) * RATE_HZ) + 1
            if number in links:
                with suppress(OSError):  # as with a real port that nobody reads, the bytes are lost
                    os.write(links[number], b"".join(printed[id(board.track)][sent[number] : due]))
            sent[number] = due
        time.sleep(max(0.0, now + packet_s - time.time()))
