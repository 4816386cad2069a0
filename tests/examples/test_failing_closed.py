"""What the second-factor example makes of late and forged assertions."""

import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from examples.second_factor import AUDIENCE, verify_assertion

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
KEYS = {"keys": [{**json.loads(jwt.algorithms.OKPAlgorithm.to_jwk(KEY.public_key())), "kid": "k"}]}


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
