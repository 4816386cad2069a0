import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.history import csv_text
from gateway.history.seconds import Second, SecondTracker
from gateway.history.totals import Minutes, Row
from processors.blocks import Block
from processors.events import Beat, HeartRate, Hrv, Quality, Wear

T = 1_800_000_000


def block(start, seconds, signal="ppg", value=1.0):
    return Block("d", signal, 0, T + start, 25.0, "counts", np.full(round(25 * seconds), value))


def wear(t, worn):
    return Wear(T + t, "wear" if worn else "non-wear", worn, "")


def rows_of(*feeds, step_s=60):
    tracker, minutes = SecondTracker(), Minutes()
    for feed in feeds:
        minutes.add(tracker.add(*feed))
    minutes.add(tracker.flush())
    return minutes.rows(step_s)


def test_a_minute_sums_up_its_events():
    hrv = Hrv(T + 30, 30, 30, 1000, 55.0, 42.0, 0, 0, None, 640.0, 0, 0, None, "regular")
    rates = [HeartRate(T + 18, 60.0), HeartRate(T + 20, None), HeartRate(T + 60, 70.0)]
    verdicts = [wear(t, t < 40) for t in range(12, 61, 12)]
    events = [hrv, *rates, *verdicts, Quality(T + 16, 1.0, "good", None)]
    row = Row(T, 36, 24, 65.0, 60.0, 70.0, 42.0, 55.0, None, 0.75, None, 640.0, 0, None)
    assert rows_of((block(0, 60), events)) == [row]


def worn_minute(*events):
    return rows_of((block(0, 60), [*events, *(wear(t, True) for t in range(12, 61, 12))]))[0]


def good(t):
    return Quality(T + t, 1.0, "good", None)


def test_the_lowest_and_highest_rates_are_those_of_good_signal():
    rates = [HeartRate(T + t, bpm) for t, bpm in ((10, 60.0), (24, 184.0), (34, 40.0), (50, 70.0))]
    row = worn_minute(good(0), Quality(T + 20, 0.2, "noisy", ""), good(30), *rates)
    assert (row.bpm_min, row.bpm_max) == (60, 70)


def test_a_minute_of_poor_signal_has_no_lowest_or_highest_rate():
    row = worn_minute(Quality(T, 0.2, "noisy", ""), HeartRate(T + 24, 184.0))
    assert (row.bpm, row.bpm_min, row.bpm_max) == (184, None, None)


def judged(rhythm):
    return [Hrv(T + t, 300, 30, 1000, 150.0, 119.0, 0, 0, 900.0, 900.0, 0, 0, None, rhythm) for t in (1, 31)]


@pytest.mark.parametrize(
    ("events", "irregular_s", "why"),
    [
        ([good(0), *judged("irregular")], 60, "irregular_rhythm"),
        ([good(0), *judged("unsure")], 0, "unsure_rhythm"),
        (
            [good(0), *(Beat(T + t, 1000.0, ("normal", "ectopic")[t % 2]) for t in range(60))],
            0,
            "ectopic_beats",
        ),
        ([good(40)], 0, "poor_signal"),
        ([good(0)], 0, "too_few_beats"),
    ],
)
def test_a_minute_without_hrv_says_why(events, irregular_s, why):
    row = worn_minute(*events)
    assert (row.rmssd_ms, row.lf_ms2, row.irregular_s, row.hrv_missing) == (None, None, irregular_s, why)


def test_time_without_samples_or_without_a_verdict_is_unknown():
    rows = rows_of(
        (block(0, 18), [wear(12, True)]),
        (block(18, 6, value=np.nan), [wear(24, True)]),
        (block(24, 600, "acc"), []),
        (block(36_000, 120), [wear(36_012, True)]),
    )
    assert [(row.t - T, row.worn_s, row.not_worn_s) for row in rows] == [
        (0, 18, 0),
        (36_000, 24, 0),
        (36_060, 0, 0),
    ]


def test_a_lead_that_comes_off_counts_from_that_moment():
    (row,) = rows_of((block(0, 24, "ecg"), [wear(3, True), wear(12, True), wear(20, False), wear(24, False)]))
    assert (row.worn_s, row.not_worn_s) == (20, 4)


def test_a_strap_covers_the_time_between_its_values_but_not_a_silence():
    times = [*range(25), *range(48, 61)]
    feeds = [(block(t, 0.04, "bpm"), [wear(t, True)] if t % 12 == 0 else []) for t in times]
    assert [row.worn_s for row in rows_of(*feeds)] == [36]


@given(st.lists(st.tuples(st.floats(0, 40), st.floats(0.04, 30), st.sampled_from([True, False, None]))))
def test_each_second_comes_out_once_and_only_where_there_were_samples(stream):
    tracker, out, spans, t = SecondTracker(), [], [], 0.0
    for gap_s, length_s, worn in stream:
        piece = block(t + gap_s, length_s)
        spans.append((piece.t, piece.end))
        t = piece.end - T
        out += tracker.add(piece, [] if worn is None else [wear(t, worn)])
    times = [second.t for second in out + tracker.flush()]
    assert times == sorted(set(times))
    assert all(any(start - 0.11 <= t + 0.5 <= end for start, end in spans) for t in times)
    assert len(times) == pytest.approx(sum(end - start for start, end in spans), abs=1.1 * len(spans))


def test_longer_steps_weigh_each_value_alike():
    minutes = Minutes()
    minutes.add(Second(T + t, t < 3600, True, bpm) for t, bpm in ((0, 50.0), (2, 50.0), (3700, 80.0)))
    (row,) = minutes.rows(7200)
    assert (row.worn_s, row.not_worn_s, row.bpm, row.bpm_min, row.bpm_max) == (2, 1, 60, 50, 80)


def test_csv_keeps_a_name_as_text_and_an_unknown_value_empty():
    rows = rows_of((block(0, 12), [wear(12, True)]))
    (line,) = csv.DictReader((csv_text.HEADER + csv_text.lines(rows, '=1+1,"é"\n')).splitlines())
    assert (line["time"], line["device"], line["user"]) == ("2027-01-15T08:00:00Z", '\'=1+1,"é" ', "")
    assert (line["worn_s"], line["bpm"], line["simulated"]) == ("12", "", "FALSE")
