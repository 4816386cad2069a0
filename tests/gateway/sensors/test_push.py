"""A batch's way from its checks to the bus, with time passed in and a list in place of the database."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.sensors.batches import BatchError
from gateway.sensors.push import Receipt
from tests.rigs.needs import recordings
from tests.rigs.senders import Owner

T = 1_800_000_000.0


class Watch(Owner):
    def __init__(self, driver="galaxy-watch"):
        super().__init__(driver)

    def add(self, signal, t, values, now_t, **fields):
        t_ms = (1000 * np.asarray(t)).tolist()
        values = values.tolist() if isinstance(values, np.ndarray) else values
        return self.send({"signal": signal, "t_ms": t_ms, "values": values, **fields}, now_t)

    def post(self, number, at_s, size=300, **fields):
        """Each value is its own index."""
        indices = np.arange(number * size, (number + 1) * size)
        return self.add("ppg", T + indices / 25, indices, T + at_s, **fields)


@given(st.permutations([1, 2, 3, 3, 0, 4]))
def test_batches_out_of_order_or_twice_give_each_point_once_and_in_order(order):
    watch = Watch()
    receipts = [watch.post(number, 60) for number in (0, *order)]
    assert watch.values("ppg").tolist() == list(range(1500)) and watch.gaps("ppg") == []
    assert [block.t - T for block in watch.blocks] == pytest.approx(np.arange(300) * 0.2, abs=1e-3)
    assert receipts.count(Receipt(0, 300)) == 2


def test_a_batch_that_never_comes_becomes_a_gap_and_is_kept_for_the_timeline_if_it_does():
    watch = Watch()
    watch.post(0, 12)
    watch.post(2, 36)
    assert len(watch.values("ppg")) == 300
    watch.feed.play(T + 52)
    assert watch.gaps("ppg") == [pytest.approx(12, abs=0.01)]
    assert [watch.post(1, 53), watch.post(1, 54)] == [Receipt(300, 0), Receipt(0, 300)]
    assert [late.values.tolist() for late in watch.late] == [list(range(300, 600))]
    assert len(watch.values("ppg")) == 600


@given(st.lists(st.integers(0, 8)), st.sampled_from([3, 25, 300]))
def test_old_batches_stay_off_the_bus_and_are_kept_once_each(order, size):
    watch = Watch()
    accepted = sum(watch.post(number, 36_000, size).accepted for number in order)
    kept = sorted(value for late in watch.late for value in late.values)
    assert kept == [number * size + at for number in sorted(set(order)) for at in range(size)]
    assert accepted == len(kept) and not watch.blocks


@pytest.mark.parametrize("back_s", [120, 500 * 86400])
def test_after_the_clock_is_set_back_new_points_are_live_and_no_repeats(back_s):
    watch = Watch()
    for number in range(20):
        watch.post(number, 12 * (number + 1))
    t, receipts = T + 240 - back_s + np.arange(300) / 25, []
    for since_s in (0, 12, 12, 24):
        receipts.append(watch.add("ppg", t + since_s, [-1] * 300, t[-1] + since_s))
    assert receipts == [Receipt(300, 0), Receipt(300, 0), Receipt(0, 300), Receipt(300, 0)]
    assert watch.values("ppg").tolist() == [*range(6000), *[-1] * 900]
    # The late lane would store the earlier points again, over what was measured last.
    assert (watch.feed.spent_rows(t[-1] + 24), watch.late) == (list(range(20)), [])


def test_points_that_wait_for_a_missing_batch_can_be_set_aside():
    watch = Watch()
    watch.post(0, 12)
    watch.post(2, 36)
    watch.feed.set_aside()
    assert [late.values.tolist() for late in watch.late] == [list(range(600, 900))]


@pytest.mark.parametrize("size", [15_000, 30])
def test_points_in_thousands_of_pieces_go_to_the_timeline_and_not_all_onto_the_bus(size):
    watch, indices = Watch(), np.arange(15_000)
    for part in np.split(indices, len(indices) // size):
        watch.add("ppg", T + part // 3 * 0.026 + part % 3 * 0.001, part, T + 70)
    watch.feed.play(T + 90)
    late = [value for points in watch.late for value in points.values]
    assert len(watch.blocks) <= 200 and sorted({*watch.values("ppg"), *late}) == indices.tolist()


@pytest.mark.parametrize("size", [1, 7, 25])
def test_small_batches_join(size):
    watch = Watch("push")
    for number in range(175 // size):
        watch.post(number, (number + 1) * size / 25, size)
    watch.feed.play(T + 30)
    assert watch.values("ppg").tolist() == list(range(175)) and watch.gaps("ppg") == []
    assert [block.rate_hz for block in watch.blocks] == pytest.approx([25] * len(watch.blocks), rel=1e-3)


@pytest.mark.parametrize(("driver", "bad"), [("galaxy-watch", 200), ("push", 250)])
def test_points_with_a_bad_status_keep_their_place(driver, bad):
    watch = Watch(driver)
    watch.post(0, 12, status=[0] * 50 + [500] * 50 + [-999] * 100 + [-1] * 100)
    assert np.isnan(watch.values("ppg")).tolist() == [False] * (300 - bad) + [True] * bad


def test_two_signals_do_not_take_turns_in_the_status():
    watch = Watch("push")
    for number in range(3):
        watch.post(number, 12 * number + 12)
        indices = np.arange(number * 3000, (number + 1) * 3000)
        watch.add("ecg", (T + indices / 250).tolist(), indices.tolist(), T + 12 * number + 12)
    assert [status.rate for status in watch.statuses if status.state == "streaming"] == [25]


def test_a_device_that_stops_posting_goes_offline_and_comes_back():
    watch = Watch()
    watch.feed.battery(40)
    watch.post(0, 12)
    watch.post(0, 80)
    watch.feed.play(T + 80)
    assert watch.state == "offline"
    watch.post(1, 81)
    assert (watch.state, watch.statuses[-1].rate, watch.statuses[-1].battery) == ("streaming", 25, 40)


@pytest.mark.parametrize(
    ("signal", "t", "values", "fields", "words"),
    [
        ("ecg", [T], [1], {}, "signal: This device sends ppg, acc, rr, bpm, worn, not 'ecg'"),
        ("ppg", [], [], {}, "values: A batch holds 1 to 20,000"),
        ("ppg", [T] * 20_001, [1] * 20_001, {}, "values: A batch holds 1 to 20,000"),
        ("ppg", [T * 1000], [1], {}, "Check their unit"),
        ("ppg", [T / 1000, (T + 0.04) / 1000], [1, 2], {}, "Check their unit"),
        ("ppg", [T - 8 * 86_400], [1], {}, "Check their unit"),
        ("ppg", [12.0, 11.0], [1, 2], {}, "t_ms: Times from millis.. must rise"),
        ("ppg", [T], [1], {"rate": 0}, "rate: "),
        ("ppg", [T], [1], {"seq": -1}, "seq: "),
        ("ppg", [T], [1], {"tms": []}, "unknown field `tms`"),
        ("ppg", [T], [1], {"battery": 101}, "battery: "),
        ("rr", [T], [0.8], {}, "values: The signal rr is in milliseconds"),
        ("worn", [T], [2], {}, "values: The signal worn is 0 or 1"),
        ("ppg", [float("nan")], [1], {}, "t_ms.0.: "),
        ("ppg", [T, T + 1], [1], {}, "one number for each"),
        ("ppg", [T], [10**400], {}, "values"),
        ("acc", [T, T + 1], [[1, 2, 3], [1]], {}, "one shape"),
        ("acc", [T], [1], {}, "x, y and z"),
        ("acc", [T], [[0, 0, 9.8]], {"unit": "m/s2"}, "is g"),
        ("ppg", [T], [1], {"status": [0, 0]}, "2 statuses"),
    ],
)
def test_a_bad_batch_is_refused_whole_and_harms_no_later_one(signal, t, values, fields, words):
    watch = Watch()
    with pytest.raises(BatchError, match=words):
        watch.add(signal, t, values, T, **fields)
    assert watch.post(0, 12) == Receipt(300, 0) and len(watch.values("ppg")) == 300


def test_an_hour_from_a_real_galaxy_watch_has_its_one_gap_and_no_other():
    rows = np.loadtxt(recordings("galaxy") / "P02" / "PPG.csv.gz", delimiter=",", skiprows=1)
    watch = Watch()
    for batch in np.split(rows, len(rows) // 300):
        received_ms, t_ms, ppg, status = batch.T
        watch.add("ppg", t_ms / 1000, ppg, received_ms[0] / 1000, status=status.astype(int).tolist())
    values = watch.values("ppg")
    assert values[~np.isnan(values)].tolist() == rows[rows[:, 3] == 0, 2].tolist()
    assert watch.gaps("ppg") == [pytest.approx(12.03, abs=0.02)]
    assert all(24.5 < block.rate_hz < 25.2 for block in watch.blocks)
