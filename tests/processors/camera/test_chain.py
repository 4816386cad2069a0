import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.camera.pos import Pos
from processors.chain import SignalRefusedError
from processors.events import Gap, HeartRate, Quality, Wear
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from tests.rigs.faces import FINGER, SKIN, as_blocks, face_colors, finger_colors


def run(blocks, profile="generic"):
    pipeline = Pipeline(PROFILES[profile])
    return [event for block in blocks for event in pipeline.feed(block)] + pipeline.finish()


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def rates(colors, profile="generic", **options):
    return [
        event.bpm for event in only(HeartRate, run(as_blocks(colors, **options), profile)) if event.t >= 8
    ]


@pytest.mark.parametrize("bpm", [50, 60, 88, 120, 150, 190])
@pytest.mark.parametrize("colors", [face_colors, finger_colors])
def test_faces_and_fingertips_give_their_rate_with_no_profile(colors, bpm):
    assert rates(colors(10, bpm)) == pytest.approx([bpm] * 2, abs=2)


@pytest.mark.parametrize("color", [(240, 0, 0), (270, 70, 0), (60, 4, 2), (270, 150, 60)])
def test_a_fingertip_works_with_clipped_or_black_colors(color):
    assert rates(finger_colors(10, 70, color=np.array(color))) == pytest.approx([70, 70], abs=2)


def test_a_fingertip_rides_out_a_step_in_exposure():
    colors = finger_colors(16, 70)
    colors[200:] *= 0.8
    assert rates(colors, "finger-camera") == pytest.approx([70] * 5, abs=5)


def test_a_weak_pulse_is_found_by_its_lasting():
    found = rates(face_colors(60, 80, size=0.004, noise=0.12))
    assert found[0] is None
    assert [bpm for bpm in found if bpm] == pytest.approx([80] * sum(map(bool, found)), abs=5)
    assert sum(map(bool, found)) > len(found) / 2


def lit(colors):
    t = np.arange(len(colors))[:, None] / 30
    return colors * (1 + 0.03 * np.sin(2 * np.pi * 1.8 * t)) * (1 + [0.1, 0.08, 0.03] * np.sin(0.5 * t))


def test_light_that_flickers_and_drifts_in_color_neither_hides_a_pulse_nor_makes_one():
    assert rates(lit(face_colors(20, 72))) == pytest.approx([72] * 7, abs=2)
    assert rates(lit(face_colors(20, 72, size=0))) == [None] * 7


DARK_SKIN = np.array([105.0, 53.0, 26.0])


def dark_face(seconds, bpm, noise, seed=0, **options):
    return face_colors(seconds, bpm, skin=DARK_SKIN, noise=np.array(noise), seed=seed, **options)


@pytest.mark.parametrize("noise", [(0.03, 0.02, 0.3), (0.15, 0.02, 0.3)])
@pytest.mark.parametrize("bpm", [55, 72, 110])
def test_a_dark_face_gives_its_rate_in_ten_seconds_though_blue_is_noisy(bpm, noise):
    assert rates(dark_face(10, bpm, noise, seed=bpm))[-1] == pytest.approx(bpm, abs=2)


@pytest.mark.parametrize("flicker", [0.001, 0.004, 0.03])
def test_a_dark_photograph_in_flickering_light_gives_no_number(flicker):
    light = 1 + flicker * np.sin(2 * np.pi * 1.3 * np.arange(1800) / 30)[:, None]
    assert set(rates(light * dark_face(60, 70, (0.08, 0.02, 0.3), size=0))) == {None}


@pytest.mark.parametrize(("color", "finger"), [(SKIN, False), (DARK_SKIN, False), (FINGER, True)])
def test_only_a_finger_is_told_to_press_less(color, finger):
    events = run(as_blocks(np.random.default_rng(3).normal(color, 0.2, (360, 3))))
    assert ("finger" in only(Quality, events)[-1].hint) is finger
    assert only(Wear, events)[-1].reason == "unclear"


@pytest.mark.parametrize("color", [SKIN, DARK_SKIN, FINGER])
@pytest.mark.parametrize("wander", [0, 0.05])
def test_noise_gives_no_number(color, wander):
    random = np.random.default_rng(3)
    colors = color + random.normal(0, 0.2, (3600, 3)) + np.cumsum(random.normal(0, wander, (3600, 3)), axis=0)
    events = run(as_blocks(colors))
    assert {event.bpm for event in only(HeartRate, events)} == {None}
    assert not any(event.worn for event in only(Wear, events))


@pytest.mark.parametrize(
    ("fault", "state", "words"),
    [
        ("no_face", "lead_off", "no face"),
        ("two_faces", "noisy", "two faces"),
        ("too_dark", "flat", "too dark"),
        ("motion", "noisy", "motion"),
        ("something_new", "noisy", "damaged"),
    ],
)
def test_a_fault_gives_a_state_at_once_and_no_number_until_the_signal_is_back(fault, state, words):
    colors = face_colors(26, 70)
    blocks = as_blocks(colors[:330]) + as_blocks(colors[330:450], t=11, fault=fault, seq=55)
    events = run(blocks + as_blocks(colors[450:], t=15, seq=75))
    [quality] = [event for event in only(Quality, events) if event.state == state]
    assert quality.t == 11 and words in quality.hint
    assert [event.t for event in only(HeartRate, events) if event.bpm and event.t > 9] == [10, 22, 24, 26]


@pytest.mark.parametrize(
    ("colors", "profile", "state"),
    [
        (np.tile(SKIN, (360, 1)), "generic", "flat"),
        (np.zeros((360, 3)), "finger-camera", "flat"),
        (face_colors(12, 70) / 12, "face-camera", "flat"),
        (np.full((360, 3), 255.0), "generic", "saturated"),
        (face_colors(12, 70, skin=np.array([120.0, 125, 130])), "finger-camera", "lead_off"),
        (np.full((360, 3), np.nan), "generic", "noisy"),
    ],
)
def test_colors_that_cannot_hold_a_pulse_say_why(colors, profile, state):
    events = run(as_blocks(colors), profile)
    assert only(Quality, events)[-1].state == state
    assert {event.bpm for event in only(HeartRate, events)} == {None}


def test_wear_follows_the_pulse():
    colors = face_colors(48, 70)
    blocks = as_blocks(colors[:720]) + as_blocks(colors[720:], t=24, fault="no_face", seq=120)
    verdicts = [(event.t, event.state, event.worn) for event in only(Wear, run(blocks))]
    assert verdicts == [
        (12, "wear", True),
        (24, "wear", True),
        (36, "non-wear", False),
        (48, "non-wear", False),
    ]


def test_single_bad_values_poison_nothing():
    colors = face_colors(14, 70)
    colors[100], colors[200, 1] = np.nan, np.inf
    assert rates(colors) == pytest.approx([70] * 4, abs=2)


def test_nothing_is_joined_across_a_gap():
    events = run(as_blocks(face_colors(10, 60)) + as_blocks(face_colors(10, 100), t=1e6, seq=50))
    assert len(only(Gap, events)) == 1
    after = [event.bpm for event in only(HeartRate, events) if event.t > 1e6]
    assert after[:2] == [None, None] and after[3:] == pytest.approx([100, 100], abs=2)


@given(st.integers(1, 500), st.sampled_from([face_colors, finger_colors]), st.sampled_from([30.0, 29.97]))
def test_events_do_not_depend_on_how_blocks_are_cut(length, make, rate_hz):
    colors = make(13, 77)
    colors[50:55] = np.nan
    cut, whole = (run(as_blocks(colors, length=n, rate_hz=rate_hz)) for n in (length, len(colors)))
    assert [e.as_dict("d") for e in cut] == [pytest.approx(e.as_dict("d")) for e in whole]


def test_pos_is_the_same_in_pieces_as_at_once():
    colors, whole, pieces = face_colors(20, 70), Pos(30, keep=240), Pos(30, keep=240)
    whole.extend(colors)
    for piece in np.array_split(colors, 37):
        pieces.extend(piece)
    assert pieces.pulse == pytest.approx(whole.pulse, abs=1e-12)
    assert len(pieces.pulse) == 240


def test_a_rate_that_cannot_hold_a_pulse_is_refused_by_name():
    with pytest.raises(SignalRefusedError, match="at 2 Hz"):
        run(as_blocks(face_colors(1, 70), rate_hz=2.0))


def test_a_short_gap_keeps_the_events_in_order():
    blocks = as_blocks(finger_colors(20, 70))
    events = run(blocks[:58] + blocks[63:])
    assert [event.t for event in events] == sorted(event.t for event in events)
    assert [event.state for event in only(Quality, events)] == ["settling", "good", "settling", "good"]
