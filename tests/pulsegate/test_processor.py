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


def test_the_example_in_the_docs_runs(capsys):
    page = (cli.ROOT / "docs" / "python.md").read_text()
    exec(page.split("```python")[1].split("```")[0], {})
    assert float(capsys.readouterr().out) == pytest.approx(75, abs=0.5)


def test_it_loads_nothing_of_the_gateway():
    code = "import pulsegate, sys; pulsegate.Processor('ecg', 250); print('gateway' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], env=cli.environment()) == b"False\n"
