import re
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.common.errors import InvalidError
from gateway.common.ids import ID_PATTERN, MAX_ID_LENGTH
from mobile_bridge.ecg_sign.names import Name, of_user, parse


def test_the_mapping_never_changes():
    assert parse(" Mina_2 ") == Name("mina_2", "mina_2")
    assert (
        parse("민아")
        == parse(unicodedata.normalize("NFD", "민아"))
        == Name("민아", "ecg-sign-5b52da56872881fb9b4a")
    )


@given(st.text(st.characters(categories=["L", "N", "P"]), min_size=1, max_size=100))
def test_any_text_gives_a_plain_id_and_is_found_again(typed):
    name = parse(typed)
    assert re.fullmatch(ID_PATTERN, name.user) and len(name.user) <= MAX_ID_LENGTH
    assert of_user(name.user, name.text) == name


def test_a_display_name_from_an_admin_is_not_shown():
    assert of_user("alice", "Alice Liddell") == Name("alice", "alice")


@pytest.mark.parametrize("typed", ["", "  ", "a\x00b", "caf\ufffd", 257 * "a"])
def test_what_is_no_id(typed):
    with pytest.raises(InvalidError, match="1 to 256 characters"):
        parse(typed)
