import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.ad8232 import Ad8232Decoder
from gateway.sensors.protocols.text import TextDecoder, example_line
from tests.rigs.sketches import FORMATS, printer


def flat(decoder, *pieces):
    """Each value; "off" for a sample while the lead is off, "mark" in place of one, "bad" for NaN."""
    return [
        "mark" if run.untimed else "off" if run.lead_off else "bad" if np.isnan(value) else value
        for piece in pieces
        for run in decoder.feed(piece)
        for value in run.values.tolist()
    ]


@pytest.mark.parametrize(
    "name", ["label", "millis", "pins", "plotter", "bounds", "pulsesensor", "visualizer"]
)
def test_the_column_comes_out_and_nothing_else(name):
    signal, column, line = FORMATS[name]
    data = b"12\r\nStarted at 9600 baud\r\n" + printer(line, 50)([*range(300, 400), None, 7])
    values = flat(TextDecoder(signal, column), data)
    assert values[-100:] == [*range(302, 400), "mark", 7] and len(values) <= 102


def test_a_spoiled_line_keeps_its_place_and_gives_no_wrong_value():
    data = b"\n" + b"10,512,3\n" * 3 + b"512,3\n10,512,3\n10,5\xf82,3\n10,512,3\nHello\n10,513,3\n"
    assert flat(TextDecoder("ppg", "1"), data) == [512, "bad", 512, "bad", 512, 513]


def test_a_position_means_the_line_without_a_label():
    assert set(flat(TextDecoder("ppg", "0"), b"\n" + b"BPM:70\n512\n" * 20)[1:]) == {512}


def test_a_label_is_found_in_any_case_and_place():
    data = b"\nIR=5, BPM=0.00\nIR=6, BPM=0.00 No finger?\nbeat=1, IR=7\nred=8\n"
    assert flat(TextDecoder("ppg", "ir"), data) == [5, "off", 7]


def test_lead_off_pins_count_but_a_mark_on_each_beat_or_a_constant_does_not():
    values = flat(TextDecoder("ecg", "0"), b"\n" + (b"5,0,0\n" * 9 + b"6,1,0\n" * 9) * 9 + b"7,0,1\n" * 99)
    assert "off" not in values[:160] and set(values[-50:]) == {"off"}
    assert set(flat(TextDecoder("ecg", "2"), b"\n" + b"0,1,0.5\n" * 99)) == {0.5}


def test_a_sketch_of_bare_numbers_may_say_leads_off_in_words():
    assert flat(Ad8232Decoder(), b"\n5\r\nLeads off!\r\n6\r\n") == [5, "mark", 6]


def test_only_text_is_shown():
    assert example_line(b"G:1\r\nECG:512\r\nEC") == "'ECG:512'"
    assert example_line(b"\xf8\x80\x00\xfe\x1b\x9f\nab\n") is None


PIECES = [b"\n", b"\r\n", b"512", b",", b"ECG:", b"!", b"\xff", b"7,0,0\n", b"ECG:1\n", b"9" * 300]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=50), st.sampled_from(["0", "2", "ecg"]), st.integers(1, 40))
def test_the_result_is_the_same_however_the_stream_is_cut(pieces, column, size):
    data = b"".join(pieces) + b"\n"
    whole, cut = TextDecoder("ecg", column), TextDecoder("ecg", column)
    assert flat(whole, data) == flat(cut, *(data[at : at + size] for at in range(0, len(data), size)))
    assert whole.dropped_bytes == cut.dropped_bytes


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("size", [1, 37, 300])
def test_a_steady_stream_reads_the_same_in_pieces_as_in_one_go(name, size):
    signal, column, line = FORMATS[name]
    counts = [*range(-3, 120), None, None, *range(900, 1020)]
    data = b"\n" + printer(line, 50)(counts) + b"5\xf82\r\n" + printer(line, 50)(counts)
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert flat(TextDecoder(signal, column), *pieces) == flat(TextDecoder(signal, column), data)


@pytest.mark.parametrize(
    ("down", "up"), [(b"512,0,0\n", b"512,1,0\n"), (b"ECG:512 LO+:0\n", b"ECG:512 LO+:1\n")]
)
def test_a_flag_that_rises_in_a_steady_stream_is_seen(down, up):
    values = flat(TextDecoder("ecg", "0"), b"\n", *[down * 20] * 3, *[up * 20] * 4, down * 20)
    assert set(values[-50:-20]) == {"off"} and set(values[-20:]) == {512}
