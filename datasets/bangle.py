"""A model of when a Bangle.js 2 hands its samples over, for want of its own recordings."""

import random
import zlib
from collections.abc import Iterator, Sequence

BANGLE_PERIOD_S = 0.04029  # as in a public log of a Bangle.js 2 that was set to 40 ms


def bangle_line(kind: str, events: Sequence[Sequence[int]]) -> bytes:
    """What the watch script prints for events of (ms, value...). tests/firmware holds the script to this."""
    first_ms = events[0][0]
    numbers = [number for ms, *values in events for number in (ms - first_ms, *values)]
    body = ",".join(map(str, ["PG2", kind, first_ms, *numbers])).encode()
    return b"$%b*%d\r\n" % (body, zlib.crc32(body) & 0xFFFF)


def bangle_events(
    count: int, missing: float = 0.0, period_s: float = BANGLE_PERIOD_S
) -> Iterator[tuple[int, int]]:
    """The index and the stamp in ms of each sample that JavaScript gets, with that share `missing`.

    The firmware keeps only its newest sample, and hands it over when JavaScript is free again. Here that
    loses one to three in a row.
    """
    chance, index = random.Random(0), 0
    while index < count:
        late = chance.random() * 0.1
        if chance.random() < missing / (1 - missing) / 1.5:
            index, late = index + chance.choice([1, 1, 1, 1, 2, 3]), chance.random() * 0.9
        elif missing and chance.random() < 0.2:
            late = chance.random() * 0.9
        if index < count:
            yield index, round((index + late) * period_s * 1000)
        index += 1
