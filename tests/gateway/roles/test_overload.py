from gateway.roles.overload import BlockLength, Shedder

STEP_S = 0.5


class Processor:
    """A model of a process that has one second of work to give each second."""

    def __init__(self, costs):
        self.costs = costs
        self.shedder = Shedder(0)
        self.now_s = self.behind_s = self.worst_s = 0.0
        self._spent_s = dict.fromkeys(costs, 0.0)

    def run(self, seconds, *, stalled=False):
        for _ in range(round(seconds / STEP_S)):
            active = {name: cost for name, cost in self.costs.items() if name not in self.shedder.shed}
            done_s = 0 if stalled else min(STEP_S / sum(active.values()), self.behind_s + STEP_S)
            for name, cost in active.items():
                self._spent_s[name] += cost * done_s
            self.now_s, self.behind_s = self.now_s + STEP_S, self.behind_s + STEP_S - done_s
            self.worst_s = max(self.worst_s, self.behind_s)
            self.shedder.step(self.now_s, self.behind_s, sum(self._spent_s.values()), dict(self._spent_s))
        return self.shedder.shed


def devices(count, cost):
    return {f"d{number}": cost for number in range(count)}


def test_past_its_limit_the_newest_devices_go_and_come_back_when_there_is_room():
    processor = Processor(devices(200, 0.01))
    shed = processor.run(600)
    assert 90 <= len(shed) <= 140 and not shed & devices(60, 0).keys()
    assert processor.worst_s < 10
    processor.costs = devices(200, 0.003)
    assert not processor.run(40)


def test_a_few_devices_come_back_one_by_one_beside_other_work():
    shedder = Shedder(0)
    shedder.shed = {"d3", "d4"}
    for second in range(30):
        shedder.step(second, 0, 0.45 * second, devices(5, 0.01 * second))
    assert not shedder.shed


def test_a_device_that_floods_goes_alone():
    assert Processor({"flood": 3.0, **devices(50, 0.002)}).run(14) == {"flood"}


def test_a_stall_that_the_devices_did_not_cause_sheds_none():
    processor = Processor(devices(100, 0.005))
    processor.run(10)
    assert not processor.run(20, stalled=True)
    assert not processor.run(10)


def test_a_small_gateway_keeps_all_of_its_devices():
    assert not Processor(devices(10, 0.2)).run(60)


def test_blocks_grow_quickly_under_load_and_shrink_slowly_after_it():
    length, seen = BlockLength(), []
    for second in range(0, 60, 2):
        length.step(second, 4 <= second < 12, devices=400)
        seen.append(length.at_once)
    assert seen == [1, 1, 2, 4, *[5] * 6, *[4] * 5, *[3] * 5, *[2] * 5, *[1] * 5]


def test_a_core_that_other_work_fills_delays_no_block_of_a_few_devices():
    length = BlockLength()
    for second in range(10):
        length.step(second, True, devices=19)
    assert length.at_once == 1
