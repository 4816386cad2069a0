import pytest

from pulsegate.server.bridges import ecg_sign_hosts
from pulsegate.server.settings import load_settings


@pytest.mark.parametrize(
    ("allow", "settings", "hosts"),
    [
        ("127.0.0.1", {"lan": True}, ["127.0.0.1"]),
        ("127.0.0.0/8, ::1", {}, ["127.0.0.1", "::1"]),
        ("127.0.0.1 192.0.2.0/24", {}, ["0.0.0.0"]),
        ("192.0.2.7", {"host": "localhost"}, ["0.0.0.0"]),
        ("192.0.2.7", {"host": "192.0.2.1"}, ["192.0.2.1"]),
        ("127.0.0.1 2001:db8::7", {"host": "192.0.2.1"}, ["127.0.0.1", "::"]),
    ],
)
def test_ecg_sign_listens_no_wider_than_it_must(allow, settings, hosts):
    assert ecg_sign_hosts(load_settings(ecg_sign_port=9999, ecg_sign_allow=allow, **settings)) == hosts
