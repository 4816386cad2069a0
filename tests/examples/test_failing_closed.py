"""What the examples make of late, repeated and forged input."""

import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from examples.second_factor import AUDIENCE, verify_assertion
from examples.wear_log import Spans, begin

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
KEYS = {"keys": [{**json.loads(jwt.algorithms.OKPAlgorithm.to_jwk(KEY.public_key())), "kid": "k"}]}


def wear(t, worn=True):
    return {"type": "wear", "device": "watch", "t": t, "worn": worn, "expires_at": t + 30}


def test_only_time_between_two_fresh_verdicts_that_agree_counts():
    heard = [
        (0, True),
        (12, True),
        (12, True),
        (24, None),
        (36, True),
        (48, False),
        (60, False),
        (200, False),
    ]
    spans = Spans()
    rows = [row for t, worn in heard if (row := spans.row(wear(t, worn), t))]
    assert [(row[1][14:19], *row[3:]) for row in rows] == [
        ("00:00", "12.000", "worn"),
        ("00:48", "12.000", "off"),
    ]
    assert spans.row(wear(212, False), 300) is None


def test_another_file_is_not_added_to(tmp_path):
    (other := tmp_path / "results.csv").write_text("a,b\n")
    with pytest.raises(SystemExit, match="not a wear log"):
        begin(other)
    assert other.read_text() == "a,b\n"


def verify(key=KEY, kid="k", algorithm="EdDSA", **changes):
    claims = {
        "iss": "pulsegate",
        "sub": "alice",
        "aud": AUDIENCE,
        "nonce": "n",
        "sid": "s",
        "source": "sensor",
    }
    claims = {name: value for name, value in {**claims, "exp": time.time() + 60, **changes}.items() if value}
    return verify_assertion(jwt.encode(claims, key, algorithm, {"kid": kid}), KEYS, user="alice", nonce="n")


def test_a_sound_assertion_is_accepted():
    assert verify()["sid"] == "s"


@pytest.mark.parametrize(
    "fault",
    [
        {"nonce": "earlier"},
        {"nonce": None},
        {"aud": "another-site"},
        {"aud": None},
        {"sub": "bob"},
        {"exp": 1},
        {"exp": None},
        {"source": "simulated"},
        {"kid": "unknown"},
        {"key": Ed25519PrivateKey.from_private_bytes(32 * b"x")},
        {"key": None, "algorithm": "none"},
    ],
)
def test_any_other_is_refused(fault):
    with pytest.raises(jwt.PyJWTError):
        verify(**fault)
