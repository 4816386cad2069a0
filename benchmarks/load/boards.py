"""Boards on pseudo-terminals that print a number a line, all played by one process of their own."""

import multiprocessing
import os
import resource
import time
import tty
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from benchmarks.load.tracks import RATE_HZ, PlayedEcg

_USB_PACKET_S = 0.016  # an FTDI adapter's default latency
_MOST_WRITES_PER_S = 10_000  # past this, packets grow longer, lest the boards take a core themselves


@dataclass(frozen=True, slots=True)
class Board:
    port: str
    track: PlayedEcg
    started_t: float  # of the track's first sample


@contextmanager
def playing(tracks: Sequence[PlayedEcg], count: int) -> Iterator[list[Board]]:
    """Board n plays track n, modulo their number. Their starts are spread, so that no two beat together."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # the gateway inherits this
    terminals = [os.openpty() for _ in range(count)]
    now, boards = time.time(), []
    for number, (near, far) in enumerate(terminals):
        tty.setraw(far)
        os.set_blocking(near, False)
        boards.append(Board(os.ttyname(far), tracks[number % len(tracks)], now - 10 * number / count))
    player = multiprocessing.get_context("fork").Process(target=_play, args=(boards, terminals), daemon=True)
    player.start()
    for near, far in terminals:  # the player has its own; paho cannot wait on a descriptor past 1,023
        os.close(near)
        os.close(far)
    try:
        yield boards
    finally:
        player.kill()
        player.join()


def _play(boards: list[Board], terminals: list[tuple[int, int]]) -> None:
    tracks = {id(board.track): board.track for board in boards}
    printed = {key: [b"%d\r\n" % value for value in track.counts.tolist()] for key, track in tracks.items()}
    packet_s, sent = max(_USB_PACKET_S, len(boards) / _MOST_WRITES_PER_S), [0] * len(boards)
    while True:
        now = time.time()
        for number, (board, (near, _)) in enumerate(zip(boards, terminals, strict=True)):
            due = int((now - board.started_t) * RATE_HZ) + 1
            with suppress(BlockingIOError):  # as with a real port that nobody reads, the bytes are lost
                os.write(near, b"".join(printed[id(board.track)][sent[number] : due]))
            sent[number] = due
        time.sleep(max(0.0, now + packet_s - time.time()))
