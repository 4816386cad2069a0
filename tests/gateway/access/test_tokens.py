import asyncio

import pytest
from sqlalchemy import delete

from gateway.access import tokens
from gateway.access.rate_limit import network_of
from gateway.common.errors import TooSoonError, UnauthorizedError
from gateway.identity import users
from gateway.store.tables import Token

CHOSEN = "a token that somebody chose"


@pytest.fixture
def access(database):
    access = tokens.Tokens(database)
    access.admit_admin("admin", CHOSEN)
    access.limit_guesses(1)
    return access


async def test_a_right_guess_is_refused_like_a_wrong_one_and_neighbours_carry_on(database, access):
    regular, newcomer = [(await database.write(tokens.issue, "read"))[1] for _ in range(2)]
    for secret in [regular, CHOSEN] * 10:
        await access.check(secret, "10.0.0.1")
    guesses = [access.check(f"guess-{n}", "10.0.0.1") for n in range(10)]
    guesses += [access.check(secret, "10.0.0.1") for secret in (CHOSEN, newcomer, regular)]
    answers = await asyncio.gather(*guesses, return_exceptions=True)
    assert list(map(type, answers)) == [UnauthorizedError] * 4 + [TooSoonError] * 8 + [tokens.Caller]
    assert (await access.check(CHOSEN, "10.0.0.2")).is_admin


def test_the_addresses_of_one_ipv6_network_count_as_one():
    assert network_of("fd00::1") == network_of("fd00::2:3") != network_of("fd00:1::1")
    assert network_of("::ffff:10.0.0.1") == network_of("10.0.0.1") != network_of("::ffff:10.0.0.2")


async def test_nothing_is_stored_for_a_token_that_went_after_it_was_checked(database, access):
    caller = await access.check((await database.write(tokens.issue, "admin"))[1])
    with access.acting(caller):
        await database.write(lambda db: db.execute(delete(Token)))
        with pytest.raises(UnauthorizedError):
            await database.write(tokens.issue, "admin")
        await asyncio.create_task(database.write(users.create, "alice"))  # as a session stores its end
    assert await database.read(tokens.listed) == []


def test_a_short_admin_token_gets_a_warning(access, caplog):
    access.admit_admin("admin", tokens.new_secret())
    assert not caplog.text
    access.admit_admin("admin", "hunter2")
    assert "could be guessed" in caplog.text and "hunter2" not in caplog.text
