"""The session's state machine, with both clocks in hand. Each ECG sample's value says whose heart it is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.identity.evidence import Now
from gateway.identity.handover import Handover
from gateway.identity.session_state import ENDINGS, DeviceOwner, SessionState
from gateway.store.tables import Device
from processors.blocks import Block
from processors.identity.matcher import Refusal

EPOCH, STEP_S, RATE_HZ = 1e9, 0.25, 40
ALICE, STRANGER = 1.0, 2.0


class Recognizer:
    """Stands in for `Continuity`: eight windows of a stranger, or sixty that say nothing, are the end."""

    def __init__(self):
        self.reason, self.recognized, self.doubt, self.unconfirmed = None, False, 0, 0

    def check(self, person):
        self.doubt = max(0, self.doubt + (person == STRANGER) - (person == ALICE))
        self.unconfirmed = 0 if person == ALICE else self.unconfirmed + 1
        self.recognized = person == ALICE and not self.doubt
        self.reason = "other_person" if self.doubt >= 8 else "unconfirmed" if self.unconfirmed >= 60 else None
        return self.reason is None


class Stream:
    """One signal, and the verdicts of its processor. Its samples wait here until they are sent."""

    def __init__(self, device, signal, ahead_s=0):
        self.device, self.signal, self.ahead_s = device, signal, ahead_s
        self.value, self.speed, self.every_s, self.judged, self.lead_off = ALICE, 1, STEP_S, True, False
        self.seq, self.sent_s, self.credit = 0, 0.0, 0.0

    def block(self):
        t, values = EPOCH + self.ahead_s + self.sent_s, np.full(round(RATE_HZ * STEP_S), self.value)
        self.seq, self.sent_s = self.seq + 1, self.sent_s + STEP_S
        return Block(self.device, self.signal, self.seq, t, RATE_HZ, "mV", values, self.lead_off)

    def step(self, now_s):
        self.credit += self.speed * STEP_S
        while now_s % self.every_s == 0 and self.credit >= STEP_S and self.sent_s < now_s:
            self.credit -= STEP_S
            yield (block := self.block())
            about = {"device": self.device, "t": block.end}
            if self.judged and self.sent_s % 2 == 0:
                yield {"type": "heart_rate", **about}
            if self.judged and self.sent_s % 12 == 0:
                yield {"type": "wear", "worn": True, **about}


class Scene:
    def __init__(self, *, watch=None, ahead_s=0, late_s=0, length_s=3600):
        self.s, self.wall_s, self.windows = 0.0, 0.0, []
        self.judging = self.renewing = True
        self.verdict = "match"
        self.ecg, self.pulse = Stream("desk", "ecg", ahead_s), Stream("watch", "ppg")
        self.ecg.sent_s = -STEP_S - late_s
        self.streams = [self.ecg, *([self.pulse] if watch else [])]
        self.devices = {"desk": DeviceOwner(None, 0), "watch": DeviceOwner("alice", 0)}
        row = Device(id="watch", driver=watch, gateway=None if watch == "push" else "here")
        handover = watch and Handover("desk", row, {"wear": {"worn": True}}, 0)
        self.state = SessionState("alice", self.ecg.block(), length_s, Recognizer(), handover, self.now)

    @property
    def now(self):
        return Now(EPOCH + self.s + self.wall_s, self.s)

    def say(self, device="desk", **event):
        self.state.advance(self.now, [{"device": device, "t": self.now.t, **event}])

    def step(self):
        self.s += STEP_S
        state = self.state
        state.advance(self.now, [item for stream in self.streams for item in stream.step(self.s)])
        while self.judging and (window := state.next_window()):
            self.windows.append(window.t)
            state.judge(float(np.median(window.ecg)) if np.isfinite(window.ecg).all() else Refusal("", ""))
        if comparison := state.next_comparison():
            state.compared(comparison, self.verdict)
        if self.renewing and self.s % 2 == 0:
            state.paired(self.devices)
            state.renewed(state.lease_wanted_s())

    def run(self, seconds):
        """The reason, if the session ends within so long."""
        for _ in range(round(seconds / STEP_S)):
            self.step()
        return self.state.reason


def on_the_watch(driver="verity"):
    scene = Scene(watch=driver)
    scene.pulse.every_s = 12 if driver == "push" else STEP_S
    assert (scene.run(36), scene.state.handover) == (None, "accepted")
    scene.streams.remove(scene.ecg)
    return scene


@pytest.mark.parametrize(("every_s", "ahead_s"), [(STEP_S, 0), (6, 0), (1, 55), (1, -4)])
def test_it_lives_to_its_length_and_judges_no_window_twice(every_s, ahead_s):
    scene = Scene(length_s=200, ahead_s=ahead_s)
    scene.ecg.every_s = every_s
    assert (scene.run(199.75), scene.run(STEP_S)) == (None, "expired")
    assert len(scene.windows) > 90 and set(np.diff(scene.windows)) == {2}


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"type": "wear", "worn": True}, None),
        ({"type": "wear", "worn": False}, "not_worn"),
        ({"type": "wear", "worn": None}, "wear_unknown"),
        ({"type": "wear", "worn": True, "signals": {"ecg": True, "ppg": False}}, None),
        ({"type": "wear", "worn": True, "signals": {"ecg": False, "ppg": True}}, "not_worn"),
        ({"type": "wear", "worn": True, "signals": {"ppg": True}}, "wear_unknown"),
        ({"type": "wear", "worn": False, "device": "other"}, None),
        ({"type": "status", "state": "offline"}, "sensor_silent"),
        ({"type": "quality", "state": "noisy"}, None),
        ({"type": "gap", "signal": "ecg", "duration_s": 0.4, "reason": "samples_lost"}, None),
        ({"type": "gap", "signal": "ecg", "duration_s": 4, "reason": "samples_lost"}, "signal_lost"),
        ({"type": "gap", "signal": "ecg", "duration_s": None, "reason": "taken_over"}, "signal_lost"),
    ],
)
def test_what_ends_a_session_at_once(event, reason):
    scene = Scene()
    scene.say(**event)
    scene.say(type="wear", worn=True)
    assert scene.state.reason == reason


@pytest.mark.parametrize(
    ("part", "change", "reason", "within_s"),
    [
        ("ecg", {"lead_off": True, "judged": False}, "not_worn", 0.5),
        ("ecg", {"speed": 0}, "sensor_silent", 7.25),
        ("ecg", {"signal": "ppg"}, "sensor_silent", 7.25),
        ("ecg", {"value": np.nan}, "sensor_silent", 7.25),
        ("ecg", {"speed": 0.5}, "samples_late", 14.5),
        ("ecg", {"judged": False}, "not_monitored", 9.25),
        ("ecg", {"value": STRANGER}, "other_person", 22),
        (None, {"judging": False}, "not_monitored", 11.25),
        (None, {"renewing": False}, "gateway_lost", 8.25),
        (None, {"wall_s": -600}, "gateway_lost", STEP_S),
        (None, {"wall_s": 600}, "gateway_lost", STEP_S),
        (None, {"devices": {}}, "device_removed", 2),
        (None, {"devices": {"desk": DeviceOwner(None, 1)}}, "device_removed", 2),
        (None, {"devices": {"desk": DeviceOwner("bob", 0)}}, "device_reassigned", 2),
        (None, {"devices": {"desk": DeviceOwner("alice", 0)}}, None, 30),
    ],
)
@pytest.mark.parametrize("ahead_s", [0, 55])
def test_what_ends_a_session_in_time(part, change, reason, within_s, ahead_s):
    scene = Scene(ahead_s=ahead_s)
    assert scene.run(20) is None
    vars(scene.ecg if part else scene).update(change)
    assert scene.run(within_s) == reason


def test_a_login_on_old_samples_gives_no_time_at_all():
    assert Scene(late_s=60).run(STEP_S) == "samples_late"


def test_a_login_on_another_users_ecg_sensor_stands():
    scene = Scene()
    scene.devices["desk"] = DeviceOwner("bob", 0)
    assert scene.run(20) is None


def test_heart_rates_do_not_keep_an_old_wear_verdict_alive():
    scene = Scene()
    scene.ecg.judged = False
    for _ in range(11):
        scene.say(type="heart_rate")
        scene.run(2)
    assert scene.state.reason == "wear_unknown"


@pytest.mark.parametrize(("driver", "silence_s"), [("verity", 7), ("push", 30)])
@pytest.mark.parametrize("change", [{"speed": 0}, {"signal": "acc"}, {"signal": "ecg"}, {"value": np.nan}])
def test_a_watch_holds_the_session_with_its_pulse_alone(driver, silence_s, change):
    scene = on_the_watch(driver)
    assert scene.run(60) is None
    vars(scene.pulse).update(change)
    assert (scene.run(silence_s), scene.run(STEP_S)) == (None, "sensor_silent")


def test_bad_samples_are_a_gap_like_any_other():
    scene = on_the_watch()
    scene.pulse.value = np.nan
    scene.run(4)
    scene.pulse.value = STRANGER
    assert scene.run(STEP_S) == "signal_lost"


def test_a_watch_that_goes_to_another_user_holds_no_session_and_gets_none():
    held, pending = on_the_watch(), Scene(watch="verity")
    for scene in (held, pending):
        scene.devices["watch"] = DeviceOwner("bob", 0)
    assert held.run(2) == "device_reassigned"
    assert (pending.run(40), pending.state.handover) == (None, "refused")


def test_whoever_takes_over_the_ecg_does_not_get_the_session_onto_their_watch():
    scene = Scene(watch="verity")
    scene.ecg.value = STRANGER
    assert (scene.run(30), scene.state.handover) == ("other_person", "pending")


@pytest.mark.parametrize("event", [{"type": "wear", "worn": False}, {"type": "status", "state": "offline"}])
def test_a_match_is_void_once_the_watch_may_have_changed_wrists(event):
    scene = Scene(watch="verity")
    scene.verdict = "unsure"
    scene.run(20)
    scene.state.advance(Now(EPOCH + 23, 23))
    comparison = scene.state.next_comparison()
    scene.s = 23
    scene.say("watch", **event)
    scene.say("watch", type="wear", worn=True)
    scene.state.compared(comparison, "match")
    assert (scene.state.reason, scene.state.handover) == (None, "pending")


def test_a_watch_whose_samples_are_old_is_not_handed_the_session():
    scene = Scene(watch="verity")
    scene.pulse.speed = 0.5
    assert (scene.run(121), scene.state.handover) == (None, "refused")


CHANGES = st.one_of(
    st.tuples(st.sampled_from(["ecg", "pulse"]), st.just(name), st.sampled_from(values))
    for name, values in {
        "speed": [0, 0.5, 0.9, 1, 3],
        "every_s": [STEP_S, 1, 5, 12],
        "judged": [True, False],
        "value": [ALICE, STRANGER, np.nan],
        "signal": ["ecg", "ppg", "acc"],
    }.items()
) | st.one_of(
    st.tuples(st.just("scene"), st.just("wall_s"), st.sampled_from([-3600, -5, -2.5, 0, 2.5, 3600])),
    st.tuples(st.just("scene"), st.sampled_from(["judging", "renewing"]), st.booleans()),
    st.tuples(st.just("scene"), st.just("verdict"), st.sampled_from(["match", "unsure", "no_match"])),
    st.tuples(st.just("say"), st.sampled_from(["desk", "watch"]), st.sampled_from(["wear", "heart_rate"])),
)


@settings(max_examples=100)
@given(
    st.sampled_from([None, "verity", "push"]),
    st.sampled_from([0, 55, -3]),
    st.lists(st.tuples(CHANGES, st.sampled_from([0, 1, 3, 8, 20])), max_size=10),
)
def test_it_is_never_active_without_recent_evidence_of_its_user(watch, ahead_s, changes):
    scene = Scene(watch=watch, ahead_s=ahead_s)
    state, shown_s, watch_earned = scene.state, {"ecg": 0.0, "ppg": 0.0, "alice": 0.0}, False
    for (where, name, value), seconds in [*changes, (("scene", "verdict", "unsure"), 40)]:
        if where == "say":
            scene.say(name, type=value, worn=True)
        else:
            setattr(scene if where == "scene" else getattr(scene, where), name, value)
        for _ in range(round(seconds / STEP_S)):
            before, sent_s = state.reason, [scene.ecg.sent_s, scene.pulse.sent_s]
            scene.step()
            for stream, signal, was_s in zip((scene.ecg, scene.pulse), ("ecg", "ppg"), sent_s, strict=True):
                if stream.sent_s > was_s and stream.signal == signal and np.isfinite(stream.value):
                    shown_s[signal] = stream.sent_s
                    if signal == "ecg" and stream.value == ALICE:
                        shown_s["alice"] = stream.sent_s
            assert before in (None, state.reason) and state.reason in (None, *ENDINGS)
            if state.reason is None:
                signal = "ppg" if state.handover == "accepted" else "ecg"
                limit_s = 30 if (signal, watch) == ("ppg", "push") else 7
                assert scene.s - shown_s[signal] <= limit_s + 0.1
                assert state.lease_wanted_s() <= min(scene.s + 8, shown_s[signal] + limit_s + 3.1)
                if signal == "ecg" and scene.ecg.value == STRANGER and scene.judging:
                    assert scene.s - shown_s["alice"] <= 135
                if signal == "ppg" and not watch_earned:
                    watch_earned = True
                    assert shown_s["ecg"] - shown_s["alice"] <= 8


def test_a_watch_with_an_ecg_is_never_compared_with_the_beats_of_its_own_pulse():
    handover = Handover("watch", Device(id="watch", driver="push"), {}, 0)
    pulse = Stream("watch", "ppg")
    for t, ecg in enumerate([False, True, True]):
        handover.hear({"type": "beat", "device": "watch", "t": t})
        handover.hear({"type": "wear", "device": "watch", "worn": True, "signals": {"ecg": ecg, "ppg": True}})
    while pulse.sent_s < 60:
        handover.hear(pulse.block())
    assert handover.comparison(60).beats_t.tolist() == [2]
