"""Every scope against every kind of data and every owner."""

from typing import get_args

import pytest

from gateway.access.tokens import Caller, Scope
from gateway.people.visibility import STRANGER, Kind, may_see, whose

OWNERS = {"A": "alice", "B": "bob", "N": None, "D": STRANGER}  # N is nobody, and D a deleted user

# Whose data a token sees. A token with a user is Alice's, and "a" is hers while she is present.
# Alice is the site's user, and Bob is not.
TABLE = """
scope          user   device  heart  history  logins  sessions  account  user  waveform  ecg   metrics  admin
admin          -      ABND    ABND   ABND     ABND    ABND      ABND     ABND  ABND      ABND  ABND     ABND
read           -      ABND    ABND   ABND     ABND    -         -        -     -         -     ABND     -
read           alice  A       A      A        A       -         -        -     -         -     -        -
homeassistant  -      ABND    ABND   ABND     ABND    -         -        -     -         -     -        -
verify         -      ABND    -      -        ABND    -         -        -     -         -     -        -
site           -      AN      -      -        A       A         -        A     -         -     -        -
phone          alice  AN      A      A        A       A         A        -     A         a     -        -
device         -      -       -      -        -       -         -        -     -         -     -        -
join           alice  -       -      -        -       -         -        -     -         -     -        -
"""
(_, _, *KINDS), *ROWS = (line.split() for line in TABLE.strip().splitlines())


def test_the_table_has_every_scope_and_kind():
    assert (set(KINDS), {row[0] for row in ROWS}) == (set(get_args(Kind)), set(get_args(Scope)))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row[0]}-{row[1]}")
def test_who_sees_what(row):
    scope, user, *cells = row
    caller = Caller("1", scope, None if user == "-" else user)
    if scope == "site":
        caller = Caller("1", scope, site="wiki", site_users=frozenset(["alice"]))
    for kind, cell in zip(KINDS, cells, strict=True):
        for present, letters in ((False, cell), (True, cell.upper())):
            seen = {
                letter for letter, owner in OWNERS.items() if may_see(caller, kind, owner, present=present)
            }
            assert seen == set(letters) & OWNERS.keys(), (kind, present)
        assert whose(caller, kind) == (None if "B" in cell else ["alice"] if "A" in cell else [])
