import asyncio

from hypothesis import given
from hypothesis import strategies as st

from gateway.bus.loopback import LoopbackReader
from gateway.bus.packets import publish_packet

TOPICS = ("pulsegate/samples/a/ecg", "pulsegate/devices/a/beat", "pulsegate/samples")
MESSAGES = st.tuples(st.sampled_from(TOPICS), st.sampled_from([0, 90, 200, 20_000]).map(bytes), st.booleans())
PING = b"\xc0\x00"


@given(st.lists(MESSAGES, max_size=10), st.sampled_from([7, 500, 100_000]))
def test_samples_go_back_and_the_rest_goes_on_however_the_stream_is_cut(messages, size):
    packets = [(publish_packet(*each), each[0] == TOPICS[0] and not each[2]) for each in messages]
    whole = b"".join(packet for packet, _ in packets) + PING
    others = b"".join(packet for packet, is_sample in packets if not is_sample) + PING
    pieces, back = (whole[start : start + size] for start in range(0, len(whole), size)), []

    class Stream:
        async def read(self, _):
            return next(pieces, b"")

    assert asyncio.run(LoopbackReader(Stream(), back.append).readexactly(len(others))) == others
    assert b"".join(back) == b"".join(packet for packet, is_sample in packets if is_sample)
