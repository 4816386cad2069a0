import pytest

from gateway.common.policy import Policy
from gateway.history import alerts
from gateway.history.seconds import Second, SecondTracker
from gateway.recordings.background import RecorderState
from gateway.store.tables import Device, DeviceState
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from tests.rigs import ppg

T = 1_800_000_000


class Watch:
    def __init__(self, driver="push", **settings):
        self.state, self.device = DeviceState(not_worn_s=0, alerts={}), Device(driver=driver, created_at=T)
        self.policy = Policy(**{"alert_not_worn_s": 100, "alert_silent_s": 3600, **settings})

    def at(self, t, watched_s=9999, recorder=None, **more):
        raised = alerts.update(self.state, self.device, self.policy, T + t, watched_s, recorder, **more)
        return [(alert.reason, alert.active) for alert in raised]

    def judged(self, start, stop, worn, now=None):
        alerts.count_wear(self.state, [Second(T + t, worn) for t in range(start, stop)])
        self.state.last_seen = T + (now or stop)
        return self.at(now or stop)


def test_not_worn_counts_only_time_that_is_known_and_is_said_once():
    watch = Watch()
    assert watch.judged(0, 60, False) == watch.judged(60, 900, None) == watch.judged(0, 60, False, 901) == []
    assert watch.judged(900, 940, False) == [("not_worn", True)]
    assert watch.judged(940, 999, False) == watch.judged(60, 900, True, now=1000) == []
    assert watch.judged(1000, 1012, True) == [("not_worn", False)]


def test_an_old_upload_raises_its_alert_only_once_it_has_ended_off_the_wrist():
    watch = Watch()
    assert watch.judged(0, 500, False, now=36_000) == watch.at(36_020) == []
    assert watch.at(36_100, catching_up=True) == []
    assert watch.judged(500, 600, True, now=36_110) == watch.at(36_200) == []
    assert watch.judged(600, 900, False, now=36_210) == []
    assert watch.at(36_240) == [("not_worn", True)]
    assert watch.at(36_250, catching_up=True) == []


def test_a_former_owners_late_upload_raises_nothing_for_the_next():
    watch = Watch()
    alerts.count_wear(watch.state, [Second(T + t, False) for t in range(500)], owned_since=T + 450)
    assert watch.at(1000) == [] and watch.state.not_worn_s == 50


@pytest.mark.parametrize("worn_s", [37, 42, 47])
def test_with_a_minutes_delay_a_watch_that_is_laid_down_alerts_in_good_time(worn_s):
    """Of two minutes, 12 s are left for a batch, 10 s for the writer's round and 2 s for the courier."""
    watch, pipeline, tracker = Watch(alert_not_worn_s=60), Pipeline(PROFILES["generic"]), SecondTracker()
    raised = []
    for block in ppg.watch(("worn", worn_s), ("desk", 96)).blocks():
        alerts.count_wear(watch.state, tracker.add(block, pipeline.feed(block)))
        watch.state.last_seen = block.end
        raised += alerts.update(watch.state, watch.device, watch.policy, block.end, 9999)
    (alert,) = raised
    assert alert.reason == "not_worn" and alert.t - worn_s > 45


def test_silence_counts_from_pairing_but_a_restart_leaves_time_to_reconnect():
    watch = Watch()
    assert watch.at(3599) == watch.at(3601, watched_s=5) == []
    assert watch.at(3660) == [("silent", True)]
    assert watch.at(9000, watched_s=0) == []
    assert watch.judged(9000, 9001, None) == [("silent", False)]


def test_a_battery_that_wavers_at_the_limit_raises_one_alert():
    watch, said = Watch(), []
    for watch.state.battery in (16, 15, 16, 14, 19, 20, 16):
        said.append(watch.at(1))
    assert said == [[], [("low_battery", True)], [], [], [], [("low_battery", False)], []]


def test_zero_turns_an_alert_off_and_a_phone_may_be_silent():
    off = Watch(alert_silent_s=0, alert_not_worn_s=0, alert_battery_percent=0)
    off.state.battery = 0
    assert off.judged(0, 500, False) == off.at(99_999) == Watch("phone").at(99_999) == []


def test_an_alert_still_clears_after_the_clock_is_set_back():
    watch = Watch()
    assert watch.judged(90_000, 90_100, False) == [("not_worn", True)]
    assert watch.judged(0, 12, True) + watch.judged(12, 24, True) == [("not_worn", False)]


def test_a_recording_warns_before_its_cap_and_at_its_stop_and_a_restart_repeats_neither():
    watch = Watch()
    watch.device.record = True
    assert watch.at(1, recorder=RecorderState(False, 79)) == []
    assert watch.at(2, recorder=RecorderState(False, 80)) == [("recording_nearly_full", True)]
    assert watch.at(3, recorder=RecorderState(True, 100)) == [("recording_stopped", True)]
    assert watch.at(4, watched_s=0) == watch.at(5, recorder=RecorderState(True, 100)) == []
    assert watch.at(6, recorder=RecorderState(False, 76)) == [("recording_stopped", False)]
    watch.device.record = False
    assert watch.at(7, recorder=RecorderState(True, 99)) == [("recording_nearly_full", False)]


def test_a_former_owners_alerts_end_and_the_next_ones_silence_counts_from_the_change():
    watch = Watch()
    watch.state.battery = 5
    assert watch.at(4000) == [("silent", True), ("low_battery", True)]
    assert watch.at(4010, owned_since=T + 4005) == [("silent", False), ("low_battery", False)]
    assert watch.at(4020, owned_since=T + 4005) == [("low_battery", True)]
    assert watch.at(7600, owned_since=T + 4005) == []
    assert watch.at(7610, owned_since=T + 4005) == [("silent", True)]
