"""The compiled sketches, byte for byte, on the emulator's clock."""

from itertools import pairwise

import numpy as np
import pytest

from gateway.sensors.protocols.frames import AD8232_250, AD8232_500, FrameDecoder
from gateway.sensors.simulation.ecg import EcgGenerator
from tests.firmware.uno import BODY_HZ, still_body


def beating_body(seconds):
    body = still_body(seconds)
    body["ecg_mv"] = EcgGenerator("ada", rate_hz=BODY_HZ, seed=1).read(len(body))
    body["respiration_mv"] = -40 + np.sin(np.arange(len(body)) / BODY_HZ * 1.5)
    return body


def decoded(wire, signal="ecg"):
    decoder = FrameDecoder()
    runs = [run for run in decoder.feed(wire.data) if run.signal == signal]
    assert decoder.dropped_bytes == 0
    return runs


def alignment(runs, expected, rate_hz):
    """The millisecond of the first sample, and the largest error of any sample if they are evenly spaced."""
    values = np.concatenate([run.values for run in runs])
    step = BODY_HZ // rate_hz
    starts = range(len(expected) - step * len(values))
    errors = [np.abs(expected[start::step][: len(values)] - values).max() for start in starts]
    return int(np.argmin(errors)), min(errors)


def flagged_span(runs, first_ms):
    off = [run for run in runs if run.lead_off]
    assert all(b.device_t - a.device_t == pytest.approx(0.08) for a, b in pairwise(off))
    return off[0].device_t + first_ms / 1000, off[-1].device_t + 0.08 + first_ms / 1000


@pytest.mark.parametrize(("defines", "description"), [({}, AD8232_500), ({"RATE_HZ": 250}, AD8232_250)])
def test_ad8232_sends_every_sample_on_time_at_9600_baud(uno, defines, description):
    body = beating_body(8)
    body["leads_off"][3000:3500] = 1
    body["leads_off"][3500:4000:17] = body["leads_off"][3501:4000:17] = 2  # chatters with the mains
    wire = uno.run("ad8232", body, **defines)
    runs = decoded(wire)

    assert wire.data.startswith(description.to_bytes())
    assert wire.data.count(description.to_bytes()) == 8
    assert np.median(np.diff(wire.times)) >= 10 / 9700
    assert sum(run.lost for run in runs) == 0
    assert runs[-1].device_t > 7.7
    counts = np.clip(1650 + 1100 * body["ecg_mv"], 0, 3300) / 5000 * 1023
    first_ms, error = alignment(runs, counts, description.rate_hz)
    assert error < 1.5
    assert flagged_span(runs, first_ms) == pytest.approx((3, 4), abs=0.081)


def test_a_link_that_is_too_slow_loses_whole_frames_and_says_how_many(uno):
    body = still_body(4)
    body["ecg_mv"] = np.linspace(-1.4, 1.4, len(body))
    runs = decoded(uno.run("ad8232", body, BAUD=4800))

    assert sum(run.lost for run in runs) > 400
    for run in runs:
        at_ms = 1000 * run.device_t + 2 * np.arange(1, 41)
        expected = (1650 + 1100 * np.interp(at_ms, np.arange(len(body)), body["ecg_mv"])) / 5000 * 1023
        assert run.values == pytest.approx(expected, abs=1.5)


def test_ads1292r_sends_ecg_and_respiration_in_millivolts(uno):
    body = beating_body(5)
    body["leads_off"][2000:2500] = 1
    body["leads_off"][2500:3000] = 2
    wire = uno.run("ads1292r", body)

    for signal, fed in (("ecg", body["ecg_mv"]), ("resp", body["respiration_mv"])):
        runs = decoded(wire, signal)
        assert {(run.unit, run.declared_rate_hz, run.lost) for run in runs} == {("mV", 250, 0)}
        assert runs[-1].device_t > 4
        first_ms, error = alignment(runs, fed, 250)
        assert error < 0.0001
        assert flagged_span(runs, first_ms) == pytest.approx((2, 3), abs=0.081)


def test_ads1292r_says_that_its_chip_is_missing_and_starts_it_when_it_is_back(uno):
    body = beating_body(7)
    body["unplugged"][:1200] = body["unplugged"][3000:4500] = 1
    wire = uno.run("ads1292r", body)
    decoder = FrameDecoder()

    for missing_s, streaming_s in (((0, 1.2), (1.2, 3.2)), ((3.2, 4.5), (4.5, 7))):
        assert decoder.feed(wire.between(*missing_s)) == []
        assert "wiring" in decoder.problem
        runs = decoder.feed(wire.between(*streaming_s))
        assert decoder.problem is None
        assert runs[0].device_t == 0
        assert runs[-1].device_t > 0.8
