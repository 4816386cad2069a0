import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.sensors.protocols.ad8232 import Ad8232Decoder, encode


def decode(*reads):
    """The values, with None for lead-off and 'spoiled' for NaN; and the count of dropped bytes."""
    decoder = Ad8232Decoder()
    runs = [run for data in reads for run in decoder.feed(data)]
    assert all(run.lead_off == run.untimed for run in runs)
    values = [None if run.lead_off else "spoiled" if np.isnan(v) else v for run in runs for v in run.values]
    return values, decoder.dropped_bytes


@given(st.lists(st.none() | st.integers(-4095, 4095)), st.sampled_from([b"\r\n", b"\n", b"\r", b" \r\n"]))
def test_what_a_sketch_prints_is_read_back_with_any_line_end(counts, end):
    assert decode(b"\n" + encode(counts).replace(b"\r\n", end)) == (counts, 0)


_PIECES = st.sampled_from([b"512\r\n", b"!\r\n", b"7", b"\n", b"x" * 50, b" " * 79]) | st.binary(max_size=9)


@given(st.lists(_PIECES, max_size=40).map(b"".join), st.integers(1, 90))
def test_the_result_does_not_depend_on_how_the_bytes_are_cut(data, size):
    data += b"\n"
    assert decode(*(data[at : at + size] for at in range(0, len(data), size))) == decode(data)


@pytest.mark.parametrize("first", [b"12", b"AD8232 ECG Monitor Started", b"\xff\x00" * 4000])
def test_half_a_line_a_banner_or_garbage_comes_first(first):
    assert decode(first, b"\r\n512\r\n513.25\r\n") == ([512, 513.25], len(first))


def test_a_spoiled_value_keeps_its_place_and_a_message_does_not():
    assert decode(b"\n1\n5\xff2\n3\nBPM: 72\n4\n")[0] == [1, "spoiled", 3, 4]


@pytest.mark.parametrize("line", [b"nan", b"inf", b"1e999", b"1_0", b"9" * 30, b"1,2"])
def test_only_plain_numbers_are_values(line):
    assert decode(b"\n" + line + b"\n") == ([], len(line))


def test_a_line_that_never_ends_is_not_kept():
    assert decode(b"\n", *[b"1" * 1000] * 100) == ([], 100_000)
