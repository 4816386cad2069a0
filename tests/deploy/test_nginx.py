"""deploy/nginx/pulsegate.conf in a real nginx, in front of a real gateway. All is on loopback."""

import socket
import ssl
import subprocess
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from pulsegate.server.tls import make_tls
from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually, free_port
from tests.rigs.needs import program

SHIPPED = Path(__file__).parents[2] / "deploy" / "nginx" / "pulsegate.conf"
BATCH = {"values": [1, 2, 3]}


def client(address, url):
    transport = httpx.HTTPTransport(local_address=address, verify=False)
    return httpx.Client(base_url=url, transport=transport, trust_env=False, timeout=60)


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    tls, logs = make_tls(folder / "tls", []), folder / "logs"
    logs.mkdir()
    with Gateway(folder, TRUSTED_PROXIES="127.0.0.1", REQUESTS_PER_S="5") as gateway:
        text = SHIPPED.read_text()
        for shipped, here in {
            "listen 8443": f"listen 127.0.0.1:{port}",
            "/etc/letsencrypt/live/pulse.example.org/fullchain.pem": tls.certificate,
            "/etc/letsencrypt/live/pulse.example.org/privkey.pem": tls.key,
            "/var/log/nginx": logs,
            ":8750": f":{gateway.port}",
        }.items():
            assert text.count(shipped) == 1
            text = text.replace(shipped, str(here))
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        scratch = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(  # around it, logs are on, as in a distribution's file
            f"daemon off; master_process off; pid {folder}/pid; error_log {logs}/error.log info; events {{}}"
            f"http {{ access_log {logs}/access.log; {scratch}\n{text} }}"
        )
        gateway.pair("watch", "push", "")
        token = gateway.token("device", device="watch")
        with subprocess.Popen(
            [program("nginx", "nginx-light"), "-e", "stderr", "-c", folder / "nginx.conf"]
        ) as nginx:
            try:
                eventually(lambda: is_listening(port))
                url = f"https://127.0.0.1:{port}"
                yield SimpleNamespace(gateway=gateway, url=url, port=port, token=token, logs=logs)
            finally:
                nginx.terminate()


def send_raw(site, request):
    """A client library would tidy the path. Gives the status."""
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with context.wrap_socket(socket.create_connection(("127.0.0.1", site.port))) as sock:
        sock.sendall(request.encode())
        return int(sock.recv(100).split()[1])


def test_posting_is_the_only_way_in(site):
    with client("127.0.0.2", site.url) as phone:
        assert phone.post(f"/v1/in/{site.token}", json=BATCH).json()["accepted"] == 3
        assert phone.get(f"/v1/in/{site.token}").status_code == 403
        assert phone.post(f"/v1/in/{ADMIN}", json=BATCH).json()["reason"] == "scope"
        for path in ("/", "/healthz", "/metrics", "/ca.crt", "/openapi.json", "/v1/users", "/v1/live"):
            assert phone.get(path, headers=bearer(ADMIN)).status_code == 404
        assert phone.post("/v1/users", json={"id": "eve"}, headers=bearer(ADMIN)).status_code == 404
    rest = f"HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {ADMIN}\r\nContent-Length: 0\r\n\r\n"
    assert send_raw(site, f"POST /v1/in/../users {rest}") == 404
    assert send_raw(site, f"POST /v1/in/%2e%2e%2fusers {rest}") == 404
    assert send_raw(site, f"POST /v1/users/../in/wrong {rest}") == 401


def shut_out(guesser):
    """Each wrong token claims to be from another address."""
    statuses = (
        guesser.post("/v1/in/wrong", json=BATCH, headers={"X-Forwarded-For": f"127.0.1.{n}"}).status_code
        for n in range(150)
    )
    return 429 in statuses


def test_wrong_tokens_shut_out_their_own_client_alone_whatever_it_claims(site):
    with client("127.0.0.3", site.url) as guesser, client("127.0.0.4", site.url) as neighbour:
        for _ in range(3):  # were the two counted together, a refill could let one of these through
            assert shut_out(guesser)
            assert neighbour.post("/v1/in/mistyped", json=BATCH).status_code == 401
    with client("127.0.0.5", site.gateway.url) as past_the_proxy:
        assert shut_out(past_the_proxy)


def test_no_log_has_the_token_whatever_goes_wrong(site):
    path = f"/v1/in/{site.token}"
    with client("127.0.0.6", site.url) as phone:
        assert phone.post(path, json={"values": "many"}).status_code == 422
        assert phone.get(path, headers={"Referer": path}).status_code == 403
        assert phone.post(f"{path}/more").status_code == 404
        assert send_raw(site, f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: 2000000\r\n\r\n") == 413
        assert send_raw(site, f"POST {path} HTTP/1.1\r\n\r\n") == 400
        assert httpx.post(f"http://127.0.0.1:{site.port}{path}", trust_env=False).status_code == 400
        site.gateway.stop()
        assert phone.post(path, json=BATCH).status_code == 502
    eventually(lambda: "127.0.0.6 502" in (site.logs / "pulsegate.log").read_text())
    assert site.token not in site.gateway.log + "".join(log.read_text() for log in site.logs.iterdir())
