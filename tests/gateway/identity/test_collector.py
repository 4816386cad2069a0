import numpy as np
import pytest

from gateway.identity.capture_run import Collector
from processors.blocks import Block

START = 1000.0
GOOD = {"quality": {"type": "quality", "state": "good", "hint": None}}


def run(collector, seconds, *, lead_off=lambda t: False, lost=lambda t: False, delay_s=0.0):
    """Each look, as (when, seconds of signal, first sample, final). A sample's value is its time."""
    looks = []
    for seq in range(round(seconds * 5)):
        t = seq / 5
        if not lost(t):
            values = t - delay_s + np.arange(50) / 250
            collector.hear(
                Block("desk", "ecg", seq, START + t - delay_s, 250, "mV", values, lead_off(t)), t + 0.2
            )
        collector.tick(t + 0.2)
        if look := collector.look():
            looks.append((round(t + 0.2, 1), round(len(look[0]) / look[1], 1), round(look[0][0], 1), look[2]))
    return looks


def test_good_signal_settles_briefly_and_poor_signal_for_five_seconds():
    assert run(Collector("desk", [6, 20], START, GOOD), 22) == [(7, 6, 1, False), (21, 20, 1, True)]
    assert run(Collector("desk", [20], START, {}), 26) == [(25, 20, 5, True)]


def test_samples_from_before_the_start_are_not_used():
    assert run(Collector("desk", [6], START, GOOD), 12, delay_s=3) == [(10, 6, 1, True)]


def test_it_waits_for_the_electrodes():
    assert run(Collector("desk", [6], START, GOOD), 17, lead_off=lambda t: t < 9) == [(16, 6, 10, True)]


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        ({"lead_off": lambda t: t < 11}, "lead_off"),
        ({"lost": lambda t: t < 11}, "no_signal"),
        ({"lost": lambda t: t > 2}, "no_signal"),
    ],
)
def test_it_gives_up_after_ten_seconds(trouble, reason):
    collector = Collector("desk", [6], START, GOOD)
    assert run(collector, 30, **trouble) == []
    assert collector.refusal.reason == reason and collector.refusal.hint


def test_a_sensor_that_is_not_worn_passes_on_its_own_hint():
    said = {"wear": {"worn": False}, "quality": {"state": "mains_hum", "hint": "Move the cables."}}
    collector = Collector("desk", [6], START, said)
    assert run(collector, 30) == []
    assert (collector.refusal.reason, collector.refusal.hint) == ("mains_hum", "Move the cables.")


def test_other_devices_neither_feed_nor_stop_it():
    deaf = Collector("door", [6], START, GOOD)
    assert run(deaf, 30) == [] and deaf.refusal.reason == "no_signal"
    collector = Collector("desk", [6], START, GOOD)
    collector.hear({"type": "wear", "device": "watch", "worn": False}, 0)
    assert len(run(collector, 8)) == 1


def test_a_gap_is_never_spliced_over():
    assert run(Collector("desk", [6], START, GOOD), 12, lost=lambda t: t == 4) == [(10.4, 6, 4.4, True)]


def test_a_break_after_the_first_look_buys_no_further_looks():
    collector = Collector("desk", [6, 9, 20], START, GOOD)
    assert len(run(collector, 40, lost=lambda t: t == 8)) == 1
    assert collector.refusal.reason == "interrupted"
