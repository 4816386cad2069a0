import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.simulation.ecg import EcgGenerator
from gateway.sensors.simulation.ppg import PpgGenerator
from pulsegate import Processor
from tests.rigs import cli

SIGNALS = {
    "ecg": (250, EcgGenerator("alice", rate_hz=250, bpm=66, seed=1).read(250 * 26)),
    "ppg": (25, PpgGenerator("alice", rate_hz=25, bpm=66, seed=1).read(25 * 26)[0]),
    "rr": (None, 909 + 20 * np.sin(np.arange(60.0))),
}


def events_of(signal, shares=()):
    rate_hz, values = SIGNALS[signal]
    processor = Processor(signal, rate_hz)
    parts = np.split(values, sorted(round(share * len(values)) for share in shares))
    return [event for part in parts for event in processor.feed(part.tolist())] + processor.finish()


@pytest.mark.parametrize("signal", SIGNALS)
def test_it_gives_the_rate_and_wear_as_plain_dicts(signal):
    events = events_of(signal)
    assert json.loads(json.dumps(events)) == events
    rates = [event["bpm"] for event in events if event["type"] == "heart_rate" and event["bpm"]]
    assert np.median(rates) == pytest.approx(66, abs=3)
    assert [event["worn"] for event in events if event["type"] == "wear"][-1] is True


@pytest.mark.parametrize("signal", SIGNALS)
@settings(max_examples=5)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_events_do_not_depend_on_the_cuts(signal, shares):
    for whole, cut in zip(events_of(signal), events_of(signal, shares), strict=True):
        assert cut == pytest.approx(whole, abs=1e-6)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: Processor("eeg", 250), "one of ecg"),
        (lambda: Processor("ecg", float("nan")), "positive"),
        (lambda: Processor("ecg", 10), "10 Hz"),
        (lambda: Processor("ppg", 25, "no-such-watch"), "no profile"),
        (lambda: Processor("ecg", 250).feed(np.zeros((100, 2))), "one number"),
        (lambda: Processor("ecg", 250).feed(["1", "x"]), "one number"),
        (lambda: Processor("rgb", 30).feed([1, 2, 3]), "red, green and blue"),
        (lambda: Processor("ecg"), "positive"),
        (lambda: Processor("rr").feed([0.8, 0.82]), "milliseconds"),
        (lambda: Processor("ecg", 250).feed([1], acc=[[0, 0, 1]]), "only with a PPG"),
        (lambda: Processor("ppg", 25).feed([1], acc=[1]), "x, y and z"),
        (lambda: Processor("ppg", 64).feed(np.ones(640), acc=np.ones((320, 3))), "5.0 s of acceleration"),
    ],
)
def test_misuse_names_its_cause(use, cause):
    with pytest.raises(ValueError, match=cause):
        use()


@pytest.mark.parametrize("signal", ["ecg", "ppg", "resp", "rgb"])
def test_nothing_in_gives_nothing_and_a_finished_one_takes_no_more(signal):
    processor = Processor(signal, 100)
    assert processor.feed([]) == processor.finish() == processor.finish() == []
    with pytest.raises(ValueError, match="finished"):
        processor.feed([1])


def test_intervals_give_kinds_and_variability():
    rr_ms = 800 + 20 * np.sin(np.arange(60.0))
    rr_ms[30:32], rr_ms[45] = (520, 1080), np.nan
    processor = Processor("rr")
    events = processor.feed(rr_ms) + processor.finish()
    ectopic = [event["t"] for event in events if event.get("kind") == "ectopic"]
    assert ectopic == pytest.approx([rr_ms[:31].sum() / 1000])
    assert (events[-1]["rhythm"], events[-1]["rmssd_ms"]) == ("regular", pytest.approx(13.6, abs=1))


@pytest.mark.parametrize(("calls", "acc_every"), [(1, 1), (150, 1), (1, 5), (30, 5)])
def test_acceleration_tells_a_runners_steps_from_the_pulse(calls, acc_every):
    t = np.arange(60 * 125) / 125
    steps = np.sin(2 * np.pi * 165 / 60 * t)
    ppg = PpgGenerator("alice", rate_hz=125, bpm=120, seed=1).read(len(t))[0]
    ppg += 3 * np.std(ppg[:250]) * steps
    acc = (np.outer(steps, (0.8, 0.5, 0.2)) + np.array((0, 0, 1)))[::acc_every]
    processor = Processor("ppg", 125, acc_rate_hz=125 / acc_every)
    parts = zip(np.split(ppg, calls), np.split(acc, calls), strict=True)
    events = [event for values, rows in parts for event in processor.feed(values, acc=rows)]
    rates = [event["bpm"] for event in events if event["type"] == "heart_rate" and event["bpm"]]
    assert np.median(rates) == pytest.approx(120, abs=5)


def test_the_example_in_the_docs_runs(capsys):
    page = (cli.ROOT / "docs" / "python.md").read_text()
    exec(page.split("```python")[1].split("```")[0], {})
    assert float(capsys.readouterr().out) == pytest.approx(75, abs=0.5)


def test_it_loads_nothing_of_the_gateway():
    code = "import pulsegate, sys; pulsegate.Processor('ecg', 250); print('gateway' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], env=cli.environment()) == b"False\n"
