import numpy as np
import pytest

from gateway.sensors.survey import CLEAR_S, PATIENCE_S, Survey
from tests.rigs.sketches import FORMATS, heart, printer

NOISE = np.random.default_rng(0).integers(400, 600, 4000).tolist()


def heard(line, counts, rate_hz, seconds):
    survey, encode, step = Survey(), printer(line, rate_hz), max(1, rate_hz // 10)
    for start in range(0, round((seconds + 0.3) * rate_hz) + 2 * step, step):
        survey.hear(encode(counts[start : start + step]), (start + step) / rate_hz)
    return survey


@pytest.mark.parametrize("name", FORMATS)
def test_the_column_and_the_kind_are_found(name):
    signal, column, line = FORMATS[name]
    assert heard(line, *heart(signal, 10), CLEAR_S).find() == (signal, column)


def test_of_an_ecg_and_a_ppg_it_takes_the_ecg_unless_told():
    ecg, ppg = heart("ecg", 10)[0], np.repeat(heart("ppg", 10)[0], 4)
    survey = heard(lambda i, ms: f"{NOISE[i]},{ppg[i]},{ecg[i]}", range(2000), 200, CLEAR_S)
    assert survey.find() == ("ecg", "2")
    assert survey.find(signal="ppg") == survey.find(column="1") == ("ppg", "1")


def test_a_label_decides_only_when_no_heart_shows():
    assert heard(FORMATS["label"][2], NOISE, 100, CLEAR_S).find() is None
    assert heard(FORMATS["label"][2], NOISE, 100, PATIENCE_S).find() == ("ecg", "ECG")
    assert heard(FORMATS["max3010x"][2], NOISE, 100, PATIENCE_S).find() == ("ppg", "ir")


@pytest.mark.parametrize(
    ("line", "counts", "rate_hz", "says"),
    [
        (lambda v, ms: f"{ms},{v}", NOISE, 100, "none of their numbers shows a heartbeat"),
        (lambda v, ms: f"ax={v}", heart("ppg", 20)[0], 50, "such as 'ax="),
        (lambda v, ms: "Pulse: 72", NOISE, 1, "such as 'Pulse: 72', too few a second"),
        (lambda v, ms: "Sensor not found", NOISE, 1, "'Sensor not found', with no steady stream"),
        (None, [None] * 200, 10, "electrode or the finger is off"),
    ],
)
def test_it_says_why_it_finds_nothing(line, counts, rate_hz, says):
    survey = heard(line, counts, rate_hz, PATIENCE_S)
    assert survey.is_text and survey.find() is None
    assert says in survey.why_not_found()


def test_a_missing_column_is_named_with_those_that_there_are():
    survey = heard(FORMATS["plotter"][2], NOISE, 100, 1)
    assert "no column 'ecg'. There are: Min, Max, Signal." in survey.why_not_found("ecg")


def test_the_wrong_baud_rate_is_no_text():
    for seed in range(50):
        survey = Survey()
        survey.hear(np.random.default_rng(seed).bytes(20 + 20 * seed), 0.0)
        assert not survey.is_text


def test_a_lead_that_keeps_coming_off_does_not_hide_the_heart():
    counts = [None if at % 600 >= 570 else count for at, count in enumerate(heart("ecg", 16)[0])]
    assert heard(FORMATS["millis"][2], counts, 200, 10).find() == ("ecg", "1")
