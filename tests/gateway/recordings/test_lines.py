import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.recordings.lines import columns_of, parse_line, says_lead_off


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("512\r\n", [("", 512)]),
        ("-0.25,", [("", -0.25)]),
        ("20,512", [("", 20), ("", 512)]),
        ("0 1023\t512", [("", 0), ("", 1023), ("", 512)]),
        ("09:30:00.000 -> 320", [("", 320)]),
        ("ECG:512", [("ECG", 512)]),
        (">ecg:-3", [("ecg", -3)]),
        ("ECG Value = 1.65 V", [("ECG Value", 1.65)]),
        ("ECG (mV): 0.5", [("ECG (mV)", 0.5)]),
        ("A0:512 A1:7", [("A0", 512), ("A1", 7)]),
        ("Min:0,Max:1023,Signal:512", [("Min", 0), ("Max", 1023), ("Signal", 512)]),
        ("S512", [("S", 512)]),
        ("Signal 512", [("Signal", 512)]),
        ("red=110072, ir=130072", [("red", 110072), ("ir", 130072)]),
        (" R[110072] IR[130072] G[0]", [("R", 110072), ("IR", 130072), ("G", 0)]),
        ("IR=9, BPM=71.50, Avg BPM=70", [("IR", 9), ("BPM", 71.5), ("Avg BPM", 70)]),
        ("ECG:512 BPM:70", [("ECG", 512), ("BPM", 70)]),
        ('{"t": 20, "ecg": 512}', [("t", 20), ("ecg", 512)]),
        ("ECG:512,LO+:0,LO-:0", [("ECG", 512), ("LO+", 0), ("LO-", 0)]),
        ("Initializing...", []),
        ("5\ufffd2", []),
        ("1," * 300, []),
        ("1111111111 " * 30 + "\ufffd", []),
    ],
)
def test_a_line_gives_its_labels_and_values(text, fields):
    line = parse_line(text)
    assert list(zip(line.labels, line.values, strict=True)) == fields
    assert not line.lead_off


@pytest.mark.parametrize("text", ["ECG:nan", "ECG:ovf", "inf", "1e99"])
def test_a_bad_float_keeps_its_place(text):
    (value,) = parse_line(text).values
    assert math.isnan(value)


@pytest.mark.parametrize(
    "text",
    ["!", "Leads off", "LEAD OFF!", "leads_off", "Electrodes not connected", "No finger?", "LeadOff:1"],
)
def test_words_for_a_lead_that_is_off(text):
    assert says_lead_off(text)


@pytest.mark.parametrize("text", ["Leads on", "LeadOff:0", "Leads off: false", "Hello!", "Solo off", ""])
def test_other_words_are_no_lead_off(text):
    assert not parse_line(text).lead_off


@pytest.mark.parametrize("text", ["IR=500, BPM=0.00, Avg BPM=0 No finger?", "ECG:1023,LO+:1,LO-:0"])
def test_a_sample_may_come_with_its_lead_off(text):
    assert parse_line(text).lead_off
    assert not says_lead_off(text)


def test_only_what_comes_regularly_is_a_column():
    texts = ["MAX30105 Basic Readings Example", *(["S512"] * 40 + ["B74", "Q806"]) * 3]
    lines = [parse_line(text) for text in texts]
    (column,) = columns_of(lines)
    assert column.name == "S"
    assert [column.value_in(line) for line in lines[-3:]] == [512, None, None]


def test_columns_may_take_turns_and_a_short_line_is_not_read_as_a_whole_one():
    assert [each.name for each in columns_of(map(parse_line, ["red=1", "ir=2"] * 5))] == ["red", "ir"]
    _, second, _ = columns_of(map(parse_line, ["74,806,481"] * 5))
    assert second.name == "1"
    assert second.value_in(parse_line("06,481")) is None


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text() | st.text("0123456789eE+-.,:=[] SVnaif\u0663\u0131\u0130"))
def test_any_text_parses(text):
    line = parse_line(text)
    assert len(line.labels) == len(line.values)
    assert not any(map(math.isinf, line.values))
