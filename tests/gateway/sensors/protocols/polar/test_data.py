import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.sensors.protocols.base import ProtocolError
from gateway.sensors.protocols.polar.control import Stream
from gateway.sensors.protocols.polar.data import DELTA, DataFrame

LAYOUTS = [
    (Stream.ECG, 0, 1, 24),
    (Stream.PPG, 0, 4, 24),
    (Stream.PPG, DELTA, 4, 24),
    (Stream.ACC, 0, 3, 8),
    (Stream.ACC, 1, 3, 16),
    (Stream.ACC, 2, 3, 24),
    (Stream.ACC, DELTA, 3, 16),
    (Stream.ACC, DELTA | 1, 3, 16),
]


def parse(stream, frame_type, payload):
    return DataFrame.parse(bytes.fromhex(f"{stream} 01 02 00 00 00 00 00 00 {frame_type} {payload}"))


def test_plain_ecg():
    assert parse("00", "00", "E8 03 00 18 FC FF") == DataFrame(Stream.ECG, 0x0201, 0, ((1000,), (-1000,)))


@pytest.mark.parametrize("frame_type", ["01", "02"])
def test_the_flags_beside_an_ecg_sample_are_no_part_of_it(frame_type):
    assert parse("00", frame_type, "E8 03 FC").rows == ((1000,),)


def test_the_compressed_ppg_of_polars_own_test():
    frame = parse("01", "80", "2C 2D 00 C2 77 00 D3 D2 FF 3D 88 FF  0A 01 B2 F0 EE 34 11")
    assert frame.rows == ((11564, 30658, -11565, -30659), (11742, 30590, -11743, -30591))


def test_every_delta_block_is_read_from_a_byte_boundary():
    frame = parse("02", "81", "0A 00 EC FF E8 03  04 02 E1 83 07  03 01 F9 00  00 01")
    assert frame.rows == ((10, -20, 1000), (11, -22, 1003), (3, -15, 1003), (4, -16, 1006), (4, -16, 1006))


@given(st.data(), st.sampled_from(LAYOUTS), st.integers(1, 20))
def test_every_layout_comes_back_as_sent(data, layout, block_rows):
    stream, frame_type, channels, width = layout
    row = st.tuples(*[st.integers(-(1 << width - 1), (1 << width - 1) - 1)] * channels)
    frame = DataFrame(stream, 2**63, frame_type, tuple(data.draw(st.lists(row, min_size=1, max_size=25))))
    assert DataFrame.parse(frame.to_bytes(block_rows)) == frame


@pytest.mark.parametrize(
    ("stream", "frame_type", "payload", "why"),
    [
        ("00", "00", "", "no samples"),
        ("00", "00", "01 02 03 04", "middle of a sample"),
        ("00", "07", "01 02 03", "unknown frames"),
        ("02", "81", "01 02", "middle of a sample"),
        ("02", "81", "00 00 00 00 00 00 04", "middle of a delta block"),
        ("02", "81", "00 00 00 00 00 00 04 02 E1", "does not fit"),
        ("02", "81", "00 00 00 00 00 00 FF 00", "does not fit"),
        ("02", "81", "00 00 00 00 00 00" + " 00 FF" * 100, "does not fit"),
    ],
    ids=lambda text: text[:24],
)
def test_a_damaged_frame_is_refused_whole(stream, frame_type, payload, why):
    with pytest.raises(ProtocolError, match=why):
        parse(stream, frame_type, payload)
