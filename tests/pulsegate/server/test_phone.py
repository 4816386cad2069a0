import httpx
from fastapi import FastAPI

from pulsegate.server import phone
from pulsegate.server.locations import LocalGateway
from pulsegate.server.tls import make_tls


async def test_a_phone_can_download_the_authority_but_not_its_key(tmp_path):
    app, tls = FastAPI(), make_tls(tmp_path, [])
    phone.install(app, None, LocalGateway("https://127.0.0.1:8750", "token"), tls)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="https://127.0.0.1") as client:
        response = await client.get("/ca.crt")
    assert response.headers["content-type"] == "application/x-x509-ca-cert"
    assert response.content == tls.authority.read_bytes()
    assert "BEGIN CERTIFICATE" in response.text
    assert "PRIVATE" not in response.text
