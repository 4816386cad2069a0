import numpy as np
import pytest

from gateway.identity.collector import Collector
from processors.blocks import Block

START = 1000.0
GOOD = {"quality": {"type": "quality", "state": "good", "hint": None}}


def run(
    collector, seconds, *, lead_off=lambda t: False, lost=lambda t: False, delay_s=0.0, arrival=lambda t: t
):
    """Each look, as (when, seconds of signal, first sample, final). A sample's value is its time."""
    looks = []
    for seq in range(round(seconds * 5)):
        t = seq / 5
        if not lost(t):
            values = t - delay_s + np.arange(50) / 250
            collector.hear(
                Block("desk", "ecg", seq, START + t - delay_s, 250, "mV", values, lead_off(t)),
                arrival(t + 0.2),
            )
        collector.tick(arrival(t + 0.2))
        if look := collector.look():
            looks.append((round(t + 0.2, 1), round(len(look[0]) / look[1], 1), round(look[0][0], 1), look[2]))
    return looks


def test_good_signal_settles_briefly_and_poor_signal_for_five_seconds():
    assert run(Collector("desk", [6, 20], START, GOOD), 22) == [(7, 6, 1, False), (21, 20, 1, True)]
    assert run(Collector("desk", [20], START, {}), 26) == [(25, 20, 5, True)]


def test_a_good_pulse_on_the_same_device_says_nothing_for_its_ecg():
    def beside_a_pulse(ecg):
        wear = {"worn": True, "signals": {"ecg": ecg, "ppg": True}}
        return Collector("desk", [6], START, {**GOOD, "wear": wear})

    assert run(beside_a_pulse(True), 12) == [(7, 6, 1, True)]
    assert run(beside_a_pulse(None), 12) == [(11, 6, 5, True)]
    assert run(flat := beside_a_pulse(False), 12) == [] and flat.refusal.reason == "not_worn"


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


@pytest.mark.parametrize("looks_s", [[6, 9, 12, 16, 20], [20, 30, 40]])
@pytest.mark.parametrize("batch_s", [0.2, 2])
@pytest.mark.parametrize("overstated", [1.2, 2, 4])
def test_a_sender_that_claims_too_high_a_rate_gets_no_look(overstated, batch_s, looks_s):
    collector = Collector("desk", looks_s, START, GOOD)
    assert run(collector, 45, arrival=lambda t: overstated * np.ceil(t / batch_s - 1e-6) * batch_s) == []
    assert collector.refusal.reason == "wrong_rate"


@pytest.mark.parametrize(
    "arrival",
    [
        lambda t: 1.03 * t,
        lambda t: np.ceil(t / 4 - 1e-6) * 4,
        lambda t: t + 0.15 * np.sin(40 * t) ** 2,
        lambda t: 9.5 if 4 < t < 9.5 else t,
    ],
    ids=["slow clock", "batches", "jitter", "stall"],
)
def test_an_honest_link_is_not_taken_for_a_wrong_rate(arrival):
    collector = Collector("desk", [6, 9, 20], START, GOOD)
    looks = run(collector, 22, arrival=arrival)
    assert collector.refusal is None
    assert looks[0][0] <= 10 and looks[-1][-1]


@pytest.mark.parametrize("delay_s", [8, 60])
def test_old_samples_prove_nothing(delay_s):
    collector = Collector("desk", [6], START, GOOD)
    assert run(collector, 30, delay_s=delay_s) == []
    assert collector.refusal.reason == "samples_late"


def test_a_clock_that_is_ahead_brings_in_nothing_from_before_the_start():
    collector = Collector("desk", [6], START, GOOD)
    for seq in range(-50, 0):  # ten seconds that were on their way
        collector.hear(Block("desk", "ecg", seq, START + 60 + seq / 5, 250, "mV", np.zeros(50)), 0.0)
    assert run(collector, 8, delay_s=-60) == [(7, 6, 61, True)]
