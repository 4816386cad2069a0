import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.base import ProtocolError
from gateway.sensors.protocols.polar.control import (
    ControlReader,
    Features,
    Op,
    Request,
    Response,
    Settings,
    Stopped,
    Stream,
)

VALUES = st.lists(st.integers(1, 255), max_size=4).map(tuple)
FACTORS = st.lists(st.floats(-1024, 1024, width=32), max_size=1).map(tuple)
SETTINGS = st.builds(Settings, VALUES, VALUES, VALUES, VALUES, FACTORS)


@pytest.mark.parametrize(
    ("offer", "start"),
    [
        ("F0 01 00 00 00 00 01 82 00 01 01 0E 00", "02 00 00 01 82 00 01 01 0E 00"),
        ("F0 01 01 00 00 00 01 37 00 01 01 16 00 04 01 04", "02 01 00 01 37 00 01 01 16 00 04 01 04"),
        (
            "F0 01 02 00 00 00 04 19 00 32 00 64 00 C8 00 01 01 10 00 02 03 02 00 04 00 08 00",
            "02 02 00 01 19 00 01 01 10 00 02 01 08 00",
        ),
    ],
    ids=["H10 ECG", "Verity Sense PPG", "H10 ACC"],
)
def test_the_start_request_is_chosen_from_the_offer(offer, start):
    response = ControlReader().feed(bytes.fromhex(offer))
    stream = Stream(response.stream)
    assert response.answers(Request(Op.GET_SETTINGS, stream))
    assert not response.answers(Request(Op.STOP, stream))
    assert response.refusal is None
    assert Request(Op.START, stream, response.settings.choose(stream)).to_bytes() == bytes.fromhex(start)


def test_an_offer_without_a_rate_is_refused():
    with pytest.raises(ProtocolError, match="no rate for PPG"):
        Settings().choose(Stream.PPG)


def test_features():
    h10 = Features.parse(bytes.fromhex("0F 05 00"))
    assert h10.streams == {Stream.ECG, Stream.ACC}
    assert h10.to_bytes() == bytes.fromhex("0F 05 00")


def test_a_refusal_may_end_after_its_status():
    assert "charger" in ControlReader().feed(bytes.fromhex("F0 02 01 0D")).refusal
    assert "error 99" in Response(2, 1, 99).refusal


def test_streams_that_the_sensor_stops():
    assert ControlReader().feed(bytes.fromhex("01 01 02")) == Stopped((Stream.PPG, Stream.ACC))


@pytest.mark.parametrize(
    ("reply", "factor"),
    [
        ("f0 02 00 00 00 00", ()),
        ("f0 02 02 00 00 01", ()),
        ("f0 02 02 00 00", ()),
        ("f0 02 02 00", ()),
        ("f0 02 02 00 00 05 01 40 da 7f 39", (0.000244,)),
    ],
)
def test_captured_start_replies(reply, factor):
    assert ControlReader().feed(bytes.fromhex(reply)).settings.factor == pytest.approx(factor)


def test_settings_after_a_range_in_thousandths_are_read_and_it_is_chosen_from():
    offer = Settings.parse(bytes.fromhex("00 01 34 00 03 02 d0 07 00 00 40 1f 00 00 04 01 03"))
    assert offer.choose(Stream.ACC).to_bytes() == bytes.fromhex("00 01 34 00 04 01 03 03 01 40 1f 00 00")


def test_settings_before_an_unknown_one_are_kept():
    assert Settings.parse(bytes.fromhex("00 01 34 00 09 01 FF")) == Settings(rate_hz=(52,))


@given(st.sampled_from(Op), st.sampled_from(Stream), SETTINGS)
def test_a_request_comes_back_as_sent(op, stream, chosen):
    request = Request(op, stream, chosen)
    assert Request.parse(request.to_bytes()) == request


@given(SETTINGS, st.integers(0, 30))
def test_a_response_in_parts_is_joined(offer, cut):
    reader = ControlReader()
    assert reader.feed(Response(1, 2, parameters=offer.to_bytes()[:cut], more=True).to_bytes()) is None
    assert reader.feed(Response(1, 2, parameters=offer.to_bytes()[cut:]).to_bytes()).settings == offer


def test_a_response_without_end_is_refused():
    reader = ControlReader()
    with pytest.raises(ProtocolError, match="never ends"):
        for _ in range(100):
            reader.feed(Response(1, 2, parameters=bytes(200), more=True).to_bytes())


@settings(max_examples=200)
@given(st.lists(st.integers(0, 6) | st.integers(0, 255), max_size=16).map(bytes))
def test_any_settings_are_read_or_refused(data):
    try:
        offer = Settings.parse(data)
    except ProtocolError:
        return
    assert Settings.parse(offer.to_bytes()) == offer
