import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gateway.sensors.protocols.ads1292r import Ads1292rDecoder, encode


def decode(*reads):
    """Rows of ECG, respiration and lead-off, with None for NaN; and the count of dropped bytes."""
    decoder, rows = Ads1292rDecoder(), []
    for data in reads:
        runs = decoder.feed(data)
        for ecg, resp in zip(runs[::2], runs[1::2], strict=True):
            assert (ecg.signal, resp.signal, ecg.declared_rate_hz) == ("ecg", "resp", 125)
            pairs = zip(ecg.values, resp.values, strict=True)
            rows += [None if np.isnan(e) else (e, r, ecg.lead_off) for e, r in pairs]
    return rows, decoder.dropped_bytes


def test_a_packet_as_the_sketch_writes_it_after_its_banner():
    packet = bytes.fromhex("0afa 0900 02 18fc e803 0000 4800 00 000b")
    assert decode(b"Initiliziation is done\r\n" + packet) == ([(-1000, 1000, False)], 24)


@given(
    st.lists(st.tuples(st.integers(-32768, 32767), st.integers(-16000, 16000)), max_size=50), st.booleans()
)
def test_both_layouts_are_read_back(samples, older):
    assert decode(encode(samples, older=older)) == ([(*pair, False) for pair in samples], 0)


_PIECES = st.sampled_from([encode([(-1526, 9)]), encode([(5, 6)], older=True), b"\x0a\xfa\x09\x00\x02"])


@given(st.lists(_PIECES | st.binary(max_size=30), max_size=30).map(b"".join), st.integers(1, 40))
def test_the_result_does_not_depend_on_how_the_bytes_are_cut(data, size):
    assert decode(*(data[at : at + size] for at in range(0, len(data), size))) == decode(data)


def test_a_header_inside_a_payload_misleads_nobody():
    stream = encode([(-1526, 9)] * 3)  # the ECG and respiration read 0A FA 09 00
    assert decode(stream[3:])[0] == [(-1526, 9, False)] * 2


def test_a_damaged_packet_keeps_its_place():
    first, second, third = (encode([(value, 0)]) for value in (1, 2, 3))
    assert decode(first + second[:-1] + third) == ([(1, 0, False), None, (3, 0, False)], 15)


def test_respiration_that_wraps_is_unwrapped():
    breath = range(30_000, 140_000, 5000)
    assert [row[1] for row in decode(encode((1, value) for value in breath))[0]] == list(breath)


def test_a_second_of_zeros_is_a_lead_that_is_off():
    rows, _ = decode(encode([(0, 0)] * 200 + [(7, 0)]))
    assert [row[2] for row in rows] == [False] * 124 + [True] * 76 + [False]
