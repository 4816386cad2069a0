"""The audit log's rows, on both databases."""

import time

from gateway.access import audit
from gateway.access.tokens import Caller
from gateway.common.policy import Policy
from gateway.history import retention
from gateway.identity import users
from gateway.people import assignments, erasure
from gateway.store.tables import User
from tests.gateway.history.test_timeline import db, engine

__all__ = ["db", "engine"]

ADMIN = Caller("1", "admin")


def test_erasing_takes_a_persons_device_from_all_entries_but_those_of_its_next_owner(db):
    users.create(db, "carol")
    assignments.give(db, "watch", "bob", time.time())
    for user in ("alice", "bob", "carol", None):
        audit.record(db, ADMIN, "act", user=user, device="watch", target="watch-1.edf")
    erasure.erase(db, db.get(User, "alice"), everything=False)
    db.expire_all()
    assert [(each.user, each.device, each.target) for each in reversed(audit.page(db, 9)[0])] == [
        ("(erased)", "(erased)", "(erased)-1.edf"),
        ("bob", "watch", "watch-1.edf"),
        ("carol", "(erased)", "(erased)-1.edf"),
        (None, "(erased)", "(erased)-1.edf"),
    ]


def test_pages_follow_each_other_and_old_entries_go(db):
    for action in "abc":
        audit.record(db, ADMIN, action)
    (newest, middle), before = audit.page(db, 2)
    assert (newest.action, middle.action, before, audit.page(db, 3)[1]) == ("c", "b", middle.id, None)
    middle.t -= 2 * 86400
    retention.forget_old(db, Policy(audit_days=1), time.time())
    assert [each.action for each in audit.page(db, 9)[0]] == ["c", "a"]
