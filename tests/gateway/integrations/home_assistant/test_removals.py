from types import SimpleNamespace

import pytest

from gateway.integrations.home_assistant.discovery import Subject
from gateway.integrations.home_assistant.removals import Removals

ALICE = Subject("user", "u1")
CONFIG = {"device": {"name": "Alice"}}
NAMELESS = {"device": {"name": "Removed"}}


@pytest.mark.parametrize(
    ("left_s", "wanted", "then"),
    [(50, [], [NAMELESS, b""]), (150, [], [NAMELESS, b""]), (900, [], [b""]), (50, [ALICE], [])],
    ids=["away", "gone unnoticed", "there", "added again"],
)
def test_a_removal_is_said_again_once_when_home_assistant_comes(left_s, wanted, then):
    said = []
    bus = SimpleNamespace(**dict.fromkeys(("publish", "retain"), lambda _, payload: said.append(payload)))
    removals = Removals(bus)
    for now_s in range(0, 3000, 10):
        if now_s in (0, 1000, 2000):
            removals.home_assistant_came(now_s)
        elif now_s == left_s:
            removals.home_assistant_left(now_s)
        elif now_s == 100:
            removals.remove(ALICE, CONFIG, now_s)
        removals.repeat(wanted, now_s)
    assert said == [b"", *then]
