"""What is learned, on its way from blocks to the database."""

from dataclasses import replace

import numpy as np
import pytest

from gateway.identity import enrollments, users
from gateway.identity.learning import LearningWindows
from processors.blocks import Block
from processors.identity.learning import MAX_PER_USER
from tests.rigs.identity import at_angle


def block(seq):
    return Block("desk", "ecg", seq, 100 + seq / 5, 250, "mV", seq / 5 + np.arange(50) / 250)


def starts_s(items):
    windows = LearningWindows(block(-1))
    return [round(window[0][0], 1) for window in map(windows.hear, items) if window]


def test_windows_follow_the_login_and_each_other():
    off_before = {"type": "wear", "worn": False, "t": 90.0}
    assert starts_s([off_before, *map(block, range(-40, 300))]) == [0, 20, 40]


def test_a_lost_packet_only_starts_the_window_again():
    assert starts_s(block(seq) for seq in range(400) if seq != 150) == [0, 30.2, 50.2]


@pytest.mark.parametrize(
    "trouble",
    [
        [replace(block(150), lead_off=True), *map(block, range(151, 160))],
        [{"type": "wear", "worn": False, "t": 130.0}, *map(block, range(150, 160))],
        [{"type": "wear", "worn": None, "t": 130.0}, *map(block, range(150, 160))],
        [],
    ],
    ids=["lead off", "not worn", "not known", "gap"],
)
def test_nothing_follows_a_break_in_contact(trouble):
    assert starts_s([*map(block, range(150)), *trouble, *map(block, range(160, 600))]) == [0]


@pytest.fixture
async def keep(database, vault):
    store = enrollments.Enrollments(vault)

    async def keep(method, user, features):
        """Gives what each of the user's entries is tied to, and the user's heart."""
        await database.write(
            lambda db: getattr(store, method)(
                db, user, np.ones(9), 250, features, device="d", source="sensor"
            )
        )
        heart = await database.read(users.heart, store, user)
        return [entry.learned_from for entry in heart.entries], heart

    for user in ("ann", "bea"):
        await database.write(users.create, user)
    await keep("add", "ann", at_angle(1))
    return keep


async def test_learned_entries_are_bounded_and_go_with_their_enrollment(database, keep):
    for axis in range(1, MAX_PER_USER + 3):
        ties, heart = await keep("learn", "ann", at_angle(0.9, axis))
    assert ties == [None, *[heart.entries[0].id] * MAX_PER_USER]
    account = await database.read(users.account, "ann")
    assert (account.enrollments, account.learned) == (1, MAX_PER_USER)
    for _ in range(enrollments.MAX_PER_USER):
        ties, _ = await keep("add", "ann", at_angle(1))
    assert ties == [None] * enrollments.MAX_PER_USER


async def test_what_is_far_from_the_enrollment_or_is_another_users_is_not_kept(keep):
    await keep("add", "bea", at_angle(0.7))
    assert (await keep("learn", "ann", at_angle(0.5, axis=2)))[0] == [None]
    assert (await keep("learn", "ann", at_angle(0.75)))[0] == [None]
    assert len((await keep("learn", "ann", at_angle(0.75, axis=2)))[0]) == 2


async def test_erasing_what_was_learned_leaves_the_enrollments(database, keep):
    _, once = await keep("learn", "ann", at_angle(0.9))
    await database.write(enrollments.forget_learned, "ann")
    assert [each.id for each in await database.read(enrollments.entries, "ann")] == [once.entries[0].id]
