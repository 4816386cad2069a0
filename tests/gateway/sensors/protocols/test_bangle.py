import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.bangle import events_of
from datasets.bangle import bangle_events, bangle_line
from datasets.ppg import Record
from gateway.common.readings import Battery
from gateway.sensors.protocols.bangle import BangleDecoder
from processors.events import HeartRate, Wear
from tests.rigs.needs import recordings
from tests.rigs.ppg import only

NUMBERS = st.integers(-300, 300) | st.integers(-(2**40), 2**40)
LINES = st.builds(
    bangle_line,
    st.sampled_from(["ppg", "acc", "bat", "new"]),
    st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=6),
)


def ramp(line):
    """Five samples whose values are their times in ms."""
    return bangle_line("ppg", [(ms, ms) for ms in range(200 * line + 10, 200 * line + 200, 40)])


def lines_of(events):
    return b"".join(bangle_line("ppg", events[at : at + 5]) for at in range(0, len(events), 5))


def joined(runs):
    return np.concatenate([run.values for run in runs])


def test_the_line_in_the_manual():
    (run,) = BangleDecoder().feed(b"$PG2,ppg,10000,0,4120,40,4130,120,4160,160,4178,200,4169*65246\r\n")
    assert (run.signal, run.device_rate_hz, run.device_t) == ("ppg", 25, pytest.approx(10.04))
    assert run.values == pytest.approx([4130, 4145, 4160, 4178])


def test_acceleration_is_in_g():
    acc = bangle_line("acc", [(ms, 0, -500, 1000) for ms in (10, 90, 170)])
    run, battery = BangleDecoder().feed(acc + bangle_line("bat", [(0, 87)]))
    assert (run.values.tolist(), battery) == ([[0, -0.5, 1]], Battery(87))


@pytest.mark.parametrize("period_s", [0.04029, 0.02], ids=["as asked", "already on at 50 Hz"])
def test_samples_keep_their_time_with_15_percent_missing(period_s):
    events = [(ms, round(index * period_s * 1000)) for index, ms in bangle_events(3000, 0.15, period_s)]
    assert len(events) == pytest.approx(0.85 * 3000, rel=0.02)
    runs = BangleDecoder().feed(lines_of(events))
    assert not any(run.lost for run in runs)
    late_ms = 1000 * runs[0].device_t + 40 * np.arange(len(joined(runs))) - joined(runs)
    assert len(late_ms) == pytest.approx(3000 * period_s * 25, abs=6)
    assert np.abs(late_ms).max() < 40 and np.median(np.abs(late_ms)) < 5


def test_a_long_hole_is_a_loss_and_a_clock_that_is_set_back_is_none():
    runs = BangleDecoder().feed(b"".join(map(ramp, [50, 51, 54, 55, 0, 1])))
    assert [run.lost for run in runs if run.lost] == [11]
    for run in runs:
        assert run.values == pytest.approx(1000 * run.device_t + 40 * np.arange(len(run.values)))
    assert runs[-1].device_t < 1


@given(st.lists(st.binary(max_size=30) | st.just(b"x" * 700), min_size=4, max_size=4), st.integers(1, 200))
def test_other_output_is_passed_over_however_the_bytes_are_cut(others, size):
    stream = b"".join(other + ramp(line) for line, other in enumerate(others))
    decoder, at_once = BangleDecoder(), BangleDecoder()
    runs = [run for at in range(0, len(stream), size) for run in decoder.feed(stream[at : at + size])]
    at_once.feed(stream)
    assert joined(runs) == pytest.approx(np.arange(40, 760, 40))
    assert decoder.dropped_bytes == at_once.dropped_bytes


def test_a_lost_packet_never_joins_two_lines():
    stream, length = b"".join(map(ramp, range(10, 17))), len(ramp(10))
    for start in range(length, 3 * length):
        for size in (20, length):
            runs = BangleDecoder().feed(stream[:start] + stream[start + size :])
            filled = [value for run in runs for value in (*[None] * run.lost, *run.values)]
            expected = range(2040, 3360, 40)
            assert [value or due for value, due in zip(filled, expected, strict=True)] == pytest.approx(
                expected
            )


@settings(max_examples=100)
@given(st.lists(LINES | st.binary(), max_size=6))
def test_nonsense_gives_only_well_formed_readings(parts):
    for reading in BangleDecoder().feed(b"".join(parts)):
        if isinstance(reading, Battery):
            assert 0 <= reading.percent <= 100
        else:
            assert reading.values.shape[1:] == ((3,) if reading.signal == "acc" else ())
            assert reading.lost >= 0 and 0 < len(reading.values) < 100


def test_a_line_without_end_is_not_kept():
    decoder = BangleDecoder()
    decoder.feed(b"$PG2," * 100_000)
    assert decoder.dropped_bytes >= 500_000 - 512


def test_pulse_and_wear_stay_right_with_15_percent_missing():
    record = Record(
        "finger", 0, {"ppg": (125.0, np.load(recordings("bidmc") / "01.npz")["ppg"][:7500] * 1.0)}
    )
    whole, holed = (events_of(record, missing) for missing in (0.0, 0.15))
    truth, rates = ([event.bpm for event in only(HeartRate, each, after=12)] for each in (whole, holed))
    assert len(rates) > 20 and rates[:20] == pytest.approx(truth[:20], abs=2)
    assert {event.worn for event in only(Wear, holed)} == {True}
