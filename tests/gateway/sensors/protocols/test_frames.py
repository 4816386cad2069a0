from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.frames import (
    AD8232_250,
    AD8232_500,
    ECG,
    RESPIRATION,
    SYNC,
    Channel,
    Description,
    FrameDecoder,
    SampleFrame,
    seal,
)

HELLO = AD8232_500.to_bytes()


def frame(index, count=40, lead_off=False):
    return SampleFrame(index, [((index + i) % 1024,) for i in range(count)], lead_off).to_bytes(AD8232_500)


def summary(runs):
    return [(run.signal, run.device_t, run.lost, run.lead_off, run.values.tolist()) for run in runs]


def test_the_bytes_in_the_manual():
    assert HELLO.hex(" ") == "a5 c3 01 0a 01 00 f4 01 01 0a 00 00 00 00 7b 13"
    sent = SampleFrame(40, [(338,), (340,), (512,), (1023,)]).to_bytes(AD8232_500)
    assert sent.hex(" ") == "a5 c3 02 09 28 00 00 00 52 51 05 e0 ff 3d 68"


@given(
    st.data(), st.lists(st.tuples(st.integers(8, 32), st.booleans()), min_size=1, max_size=2), st.booleans()
)
def test_any_layout_comes_back_as_sent(data, forms, lead_off):
    channels = tuple(
        Channel(code, *form, 0.25) for code, form in zip((ECG, RESPIRATION), forms, strict=False)
    )
    description = Description(250, channels)
    counts = [
        st.integers(-(1 << w - 1), (1 << w - 1) - 1) if s else st.integers(0, (1 << w) - 1) for w, s in forms
    ]
    rows = data.draw(st.lists(st.tuples(*counts), min_size=1, max_size=30))
    decoder = FrameDecoder()
    runs = decoder.feed(description.to_bytes() + SampleFrame(500, rows, lead_off).to_bytes(description))

    assert decoder.description == description
    assert summary(runs) == [
        (signal, 2.0, 0, lead_off, (column / 4).tolist())
        for signal, column in zip(("ecg", "resp"), np.array(rows).T, strict=False)
    ]


@given(
    st.lists(st.binary(max_size=12) | st.sampled_from([SYNC, SYNC[:1]]), min_size=5, max_size=5),
    st.integers(1, 90),
)
def test_garbage_between_frames_is_counted_however_the_bytes_are_cut(garbage, size):
    frames = [HELLO, *(frame(40 * i) for i in range(10))]
    stream = b"".join(junk + good for junk, good in zip(garbage + [b""] * 6, frames, strict=True))
    decoder = FrameDecoder()
    runs = [run for at in range(0, len(stream), size) for run in decoder.feed(stream[at : at + size])]

    assert summary(runs) == summary(FrameDecoder().feed(b"".join(frames)))
    assert len(runs) == 10
    assert decoder.dropped_bytes == sum(map(len, garbage))


def test_any_flipped_bit_costs_that_frame_alone_and_is_reported():
    after = b"".join(frame(40 * i) for i in range(2, 7))
    for bit in range(8 * len(frame(40))):
        damaged = bytearray(frame(40))
        damaged[bit // 8] ^= 1 << bit % 8
        runs = FrameDecoder().feed(HELLO + frame(0) + damaged + after)
        assert [run.lost for run in runs] == [0, 40, 0, 0, 0, 0]


def test_frames_wait_for_the_first_description_but_not_without_end():
    decoder = FrameDecoder()
    assert decoder.feed(b"".join(frame(40 * i) for i in range(100))) == []
    runs = decoder.feed(HELLO)
    assert (len(runs), runs[-1].values[0], runs[0].lost) == (32, 99 * 40 % 1024, 0)
    assert decoder.dropped_bytes == 68 * len(frame(0))


def test_the_index_wraps_without_a_break():
    first, second = FrameDecoder().feed(HELLO + frame(2**32 - 16) + frame(2**32 + 24))
    assert (second.lost, second.device_t - first.device_t) == (0, pytest.approx(0.08))


def test_a_restart_turns_the_clock_back():
    runs = FrameDecoder().feed(HELLO + frame(5000) + AD8232_250.to_bytes() + frame(0) + frame(40) + frame(0))
    assert [(run.device_t, run.lost) for run in runs] == [(10, 0), (0, 0), (0.16, 0), (0, 0)]


def test_unknown_kinds_and_signals_are_passed_over():
    description = Description(250, (Channel(99, 16), Channel(ECG, 8)))
    stream = description.to_bytes() + seal(200, b"news") + SampleFrame(0, [(7, 8)]).to_bytes(description)
    assert summary(FrameDecoder().feed(stream)) == [("ecg", 0, 0, False, [8])]


@pytest.mark.parametrize(
    ("description", "problem"),
    [
        (seal(1, b"\x02" + HELLO[5:-2]), "format 2"),
        (seal(1, b""), "wrong length"),
        (replace(AD8232_500, rate_hz=0).to_bytes(), "impossible"),
        (Description(500, (Channel(ECG, 0),)).to_bytes(), "impossible"),
        (Description(500, (Channel(ECG, 10, False, np.nan),)).to_bytes(), "impossible"),
        (Description(500, (Channel(ECG, 10),) * 2).to_bytes(), "twice"),
    ],
)
def test_an_unusable_description_stops_the_samples_and_says_why(description, problem):
    decoder = FrameDecoder()
    assert decoder.feed(HELLO + description + frame(0)) == []
    assert problem in decoder.problem


@settings(max_examples=150)
@given(st.lists(st.builds(seal, st.integers(0, 4), st.binary(max_size=40)) | st.binary() | st.just(HELLO)))
def test_nonsense_under_a_good_crc_gives_only_finite_samples(parts):
    for run in FrameDecoder().feed(b"".join(parts)):
        assert len(run.values) > 0
        assert np.isfinite(run.values).all()
        assert run.lost >= 0


def test_endless_noise_is_not_kept():
    noise = np.random.default_rng(0).bytes(200_000) + SYNC * 2000
    decoder = FrameDecoder()
    assert decoder.feed(noise) == []
    assert len(noise) - decoder.dropped_bytes <= 260
