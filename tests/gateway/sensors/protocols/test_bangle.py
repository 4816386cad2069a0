import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.common.readings import Battery
from gateway.sensors.protocols.bangle import BangleDecoder, Line

LINES = st.builds(
    Line,
    st.sampled_from(["ppg", "acc", "bat", "new"]),
    st.integers(0, 2**40),
    st.lists(st.integers(-(2**31), 2**31), min_size=1, max_size=12).map(tuple),
)


def ppg(index):
    return Line("ppg", index, tuple(range(1000 + index, 1005 + index))).to_bytes()


def test_the_line_in_the_manual():
    (run,) = BangleDecoder().feed(b"$PG1,ppg,250,4120,4131,4160,4178,4169*26012\r\n")
    assert (run.signal, run.declared_rate_hz, run.values.tolist()) == (
        "ppg",
        25,
        [4120, 4131, 4160, 4178, 4169],
    )


def test_acceleration_is_in_g_and_has_its_own_count():
    lines = [Line("acc", 0, (0, -500, 1000)), Line("bat", 0, (87,)), Line("acc", 3, (1, 2, 3))]
    _, first, battery, second = BangleDecoder().feed(ppg(50) + b"".join(line.to_bytes() for line in lines))
    assert (first.values.tolist(), battery, second.lost) == ([[0, -0.5, 1]], Battery(87), 2)


@given(LINES)
def test_a_line_comes_back_as_sent(line):
    assert Line.parse(line.to_bytes()) == line


@given(st.lists(st.binary(max_size=30) | st.just(b"x" * 700), min_size=4, max_size=4), st.integers(1, 200))
def test_other_output_is_passed_over_however_the_bytes_are_cut(others, size):
    stream = b"".join(other + ppg(5 * i) for i, other in enumerate(others))
    decoder, at_once = BangleDecoder(), BangleDecoder()
    runs = [run for at in range(0, len(stream), size) for run in decoder.feed(stream[at : at + size])]
    at_once.feed(stream)
    assert np.concatenate([run.values for run in runs]).tolist() == list(range(1000, 1020))
    assert decoder.dropped_bytes == at_once.dropped_bytes


def test_a_lost_packet_never_joins_two_lines():
    stream = b"".join(ppg(5 * i) for i in range(2, 9))
    for start in range(len(ppg(10)), 3 * len(ppg(10))):
        for size in (20, len(ppg(10))):
            runs = BangleDecoder().feed(stream[:start] + stream[start + size :])
            filled = [v for run in runs for v in (*[None] * run.lost, *run.values)]
            assert None in filled
            assert [v or 1010 + i for i, v in enumerate(filled)] == list(range(1010, 1045))


@settings(max_examples=100)
@given(st.lists(LINES.map(Line.to_bytes) | st.binary(), max_size=6))
def test_nonsense_gives_only_well_formed_readings(parts):
    for reading in BangleDecoder().feed(b"".join(parts)):
        if isinstance(reading, Battery):
            assert 0 <= reading.percent <= 100
        else:
            assert reading.values.shape[1:] == ((3,) if reading.signal == "acc" else ())
            assert reading.lost >= 0


def test_a_line_without_end_is_not_kept():
    decoder = BangleDecoder()
    decoder.feed(b"$PG1," * 100_000)
    assert decoder.dropped_bytes >= 500_000 - 512
