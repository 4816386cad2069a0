"""A website whose second factor is the ECG.

    PULSEGATE_TOKEN=$(pulsegate token --scope site --site example) python examples/second_factor.py

People sign up, join a phone and enroll. To log in they give their password and are measured. The site trusts
nothing but the signed assertion, and the login lasts only as long as the gateway's session.

Its accounts are kept in memory. A real site has a database, HTTPS, and a limit on wrong passwords.
"""

import argparse
import hashlib
import os
import secrets
import sys
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from typing import Annotated, Any
from urllib.parse import parse_qsl

import jwt
import uvicorn
from fastapi import Cookie, Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from pulsegate import BlockingClient, PulsegateError

AUDIENCE = "example-site"
CLOCK_SKEW_S = 5
CREDENTIALS = """<label>E-mail <input name="email" type="email" required></label>
<label>Password <input name="password" type="password" required></label>"""


@dataclass
class Account:
    user: str  # the gateway's id for them
    password: bytes  # hashed
    rescue_code: bytes = b""  # hashed


@dataclass
class Visit:
    """A browser that has given the right password."""

    email: str
    account: Account
    notice: str = ""
    is_rescued: bool = False  # they gave their rescue code, and may enroll again
    nonce: str = ""
    capture: str = ""  # while it runs
    rejected: str = ""  # the last capture, if it was
    session: str = ""  # the gateway's, once they are logged in


class RefusedError(Exception):
    """Its message is for the visitor."""


def verify_assertion(
    assertion: str, keys: dict[str, Any], *, user: str, nonce: str, allow_simulated: bool = False
) -> dict[str, Any]:
    """Its claims, or `jwt.PyJWTError`. `keys` is what the gateway lists. Never use a nonce twice."""
    try:
        key = jwt.PyJWKSet.from_dict(keys)[jwt.get_unverified_header(assertion)["kid"]]
    except KeyError:
        raise jwt.InvalidTokenError("The gateway has no such key") from None
    claims = jwt.decode(
        assertion,
        key,
        algorithms=["EdDSA"],
        issuer="pulsegate",
        audience=AUDIENCE,
        subject=user,
        leeway=CLOCK_SKEW_S,
        options={"require": ["exp", "sub", "nonce", "sid", "source"]},
    )
    if claims["nonce"] != nonce:
        raise jwt.InvalidTokenError("The assertion was made for another login")
    if claims["source"] not in ("sensor", "phone", *(["simulated"] if allow_simulated else [])):
        raise jwt.InvalidTokenError(f"The source '{claims['source']}' proves nobody's presence")
    return claims


def hashed(secret: str, user: str) -> bytes:
    return hashlib.scrypt(secret.encode(), salt=user.encode(), n=1 << 14, r=8, p=1)


def page(title: str, *parts: str, refresh_s: int = 0, status: int = 200) -> HTMLResponse:
    """`title` is text, and `parts` are HTML."""
    head = '<!doctype html><html lang="en"><meta name="viewport" content="width=device-width">'
    head += f'<meta http-equiv="refresh" content="{refresh_s}">' if refresh_s else ""
    head += "<style>body{font:1rem/1.5 system-ui;max-width:32rem;margin:2rem auto;padding:0 1rem}"
    head += "form{margin:1.5rem 0}label{display:block;margin:.5rem 0}</style>"
    return HTMLResponse(f"{head}<title>Example site</title><h1>{escape(title)}</h1>{''.join(parts)}", status)


def text(words: str) -> str:
    return f"<p>{escape(words)}</p>" if words else ""


def form(fields: str = "", **buttons: str) -> str:
    """Each button posts to the path of its name."""
    shown = (f'<button formaction="/{path}">{label}</button> ' for path, label in buttons.items())
    return f'<form method="post">{fields}{"".join(shown)}</form>'


async def posted(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await request.body()).decode(errors="replace")))


Posted = Annotated[dict[str, str], Depends(posted)]


class Logins:
    """All that the site asks of the gateway."""

    def __init__(self, client: BlockingClient, *, allow_simulated: bool) -> None:
        self.client = client
        self.allow_simulated = allow_simulated

    def add_user(self, email: str) -> str:
        """Whoever types an address has proved nothing, so they neither get nor erase its earlier user."""
        if self.client.request("GET", "users", external_id=email):
            raise RefusedError("The gateway knows this address. Use another, or ask its admin to erase it.")
        return str(self.client.request("POST", "users", body={"external_id": email})["id"])

    def may_set_up(self, visit: Visit) -> bool:
        """Once they have enrolled, the password alone must not join a phone or add a heart."""
        return visit.is_rescued or not self.client.request("GET", "users", visit.account.user)["enrollments"]

    def sensors(self, account: Account) -> list[str]:
        """Their own come first, and a phone only while it relays a sensor."""
        listed = self.client.request("GET", "ecg-sensors")
        live = [each for each in listed if each["state"] != "offline"]
        return [each["id"] for owner in (account.user, None) for each in live if each["user"] == owner]

    def enroll(self, visit: Visit, device: str) -> None:
        path = "users", visit.account.user, "enrollments"
        visit.capture = self.client.request("POST", *path, body={"device": device})["id"]

    def measure(self, visit: Visit, device: str) -> None:
        visit.nonce = secrets.token_urlsafe()
        body = {"user": visit.account.user, "device": device, "nonce": visit.nonce, "audience": AUDIENCE}
        visit.capture = self.client.request("POST", "authentications", body=body)["id"]

    def follow(self, visit: Visit) -> str | None:
        """What to tell the wearer while the capture runs, and None once it has ended."""
        capture = self.client.request("GET", "captures", visit.capture)
        if capture["state"] in ("settling", "collecting"):
            return f"{capture['progress']:.0%}. {capture['hint'] or 'Hold the sensor, and keep still.'}"
        visit.capture, visit.rejected = "", capture["id"] if capture["state"] == "rejected" else ""
        if capture["state"] == "accepted":
            self.log_in(visit, capture["assertion"])
        elif capture["state"] == "enrolled":
            visit.notice, visit.is_rescued = "You are enrolled. Now log in.", False
        else:
            visit.notice = f"No login: {capture['state']}. {capture['hint'] or ''}"
        return None

    def log_in(self, visit: Visit, assertion: str) -> None:
        nonce, visit.nonce = visit.nonce or secrets.token_urlsafe(), ""
        keys, user = self.client.request("GET", "keys"), visit.account.user
        try:
            claims = verify_assertion(
                assertion, keys, user=user, nonce=nonce, allow_simulated=self.allow_simulated
            )
        except jwt.PyJWTError as error:
            raise RefusedError(f"{error}.") from None
        visit.session = claims["sid"]

    def is_logged_in(self, visit: Visit) -> bool:
        if visit.session and not (session := self.client.session(visit.session)).active:
            visit.session, visit.notice = "", f"You were logged out ({session.reason})."
        return bool(visit.session)

    def recover(self, visit: Visit) -> None:
        """The gateway takes a site's word, so the site must have more proof than the password."""
        self.client.request("DELETE", "users", visit.account.user, "lockout")
        rejected, visit.rejected = visit.rejected, ""
        if rejected:
            with suppress(PulsegateError):  # such as a far miss, which is never learned
                self.client.request("POST", "captures", rejected, "confirmation")
                visit.notice = "The gateway has learned that this was you. Log in again."
                return
        visit.notice, visit.is_rescued = "Enroll again, and then log in.", True


def home_page(logins: Logins, visit: Visit) -> Response:
    if visit.capture and (progress := logins.follow(visit)):
        return page("Measuring", text(progress), refresh_s=1)
    if logins.is_logged_in(visit):
        advice = text("Take the sensor off, and you are logged out.")
        return page(
            f"Welcome, {visit.email}", advice, form(phone="Join a phone", leave="Log out"), refresh_s=2
        )
    options = "".join(f"<option>{escape(each)}</option>" for each in logins.sensors(visit.account))
    sensor = f'<label>Sensor <select name="device" required>{options}</select></label>'
    if logins.may_set_up(visit):
        return page("Enroll", text(visit.notice), form(phone="Join a phone"), form(sensor, enroll="Enroll"))
    rescue = text("Were you refused?") + '<label>Rescue code <input name="code" required></label>'
    forms = form(sensor, measure="Log in"), form(rescue, recover="It was me"), form(leave="Leave")
    return page("Your heartbeat", text(visit.notice), *forms)


def new_rescue_code(account: Account) -> str:
    code = secrets.token_hex(10)
    account.rescue_code = hashed(code, account.user)
    return f"Keep this rescue code, which works once: {code}"


def create_site(logins: Logins) -> FastAPI:
    accounts: dict[str, Account] = {}  # by e-mail address
    visits: dict[str, Visit] = {}  # by cookie
    site = FastAPI(openapi_url=None)

    def visitor(visit: Annotated[str, Cookie()] = "") -> Visit:
        if visit not in visits:
            raise RefusedError("Give your password first.")
        return visits[visit]

    def trusted(visit: Annotated[Visit, Depends(visitor)]) -> Visit:
        if not (logins.may_set_up(visit) or logins.is_logged_in(visit)):
            raise RefusedError("Log in first.")
        return visit

    def go_home() -> Response:
        return RedirectResponse("/", 303)

    def begin(visit: Visit) -> Response:
        cookie, response = secrets.token_urlsafe(), go_home()
        visits[cookie] = visit
        response.set_cookie("visit", cookie, httponly=True, samesite="strict")
        return response

    @site.exception_handler(RefusedError)
    @site.exception_handler(PulsegateError)
    def fail_closed(_: Request, error: Exception) -> Response:
        status = 503 if isinstance(error, PulsegateError) and (error.status or 500) >= 500 else 403
        return page("No login", text(str(error)), '<a href="/">Back</a>', form(leave="Leave"), status=status)

    @site.get("/")
    def home(visit: Annotated[str, Cookie()] = "") -> Response:
        if visit in visits:
            return home_page(logins, visits[visit])
        return page("Example site", form(CREDENTIALS, password="Continue", signup="Sign up"))

    @site.post("/signup")
    def sign_up(given: Posted) -> Response:
        email, password = given.get("email", "").lower(), given.get("password", "")
        if not (email and password) or email in accounts:
            raise RefusedError("Give a password, and an address that has no account yet.")
        user = logins.add_user(email)
        account = accounts[email] = Account(user, hashed(password, user))
        return begin(Visit(email, account, notice=new_rescue_code(account)))

    @site.post("/password")
    def check_password(given: Posted) -> Response:
        email, password = given.get("email", "").lower(), given.get("password", "")
        account = accounts.get(email)
        if not (account and secrets.compare_digest(account.password, hashed(password, account.user))):
            raise RefusedError("Wrong address or password.")
        return begin(Visit(email, account))

    @site.post("/phone")
    def join_phone(visit: Annotated[Visit, Depends(trusted)]) -> Response:
        code = logins.client.request("POST", "join-codes", body={"user": visit.account.user})
        picture = f'<img alt="QR code" width="240" src="{escape(code["picture"])}">'
        links = f'<p><a href="{escape(code["link"])}">Open the app</a> or <a href="/">go back</a>.</p>'
        return page("Scan this with your phone", picture, links)

    @site.post("/enroll")
    def enroll(visit: Annotated[Visit, Depends(trusted)], given: Posted) -> Response:
        logins.enroll(visit, given.get("device", ""))
        return go_home()

    @site.post("/measure")
    def measure(visit: Annotated[Visit, Depends(visitor)], given: Posted) -> Response:
        logins.measure(visit, given.get("device", ""))
        return go_home()

    @site.post("/challenge")
    def challenge(visit: Annotated[Visit, Depends(visitor)]) -> dict[str, str]:
        """For the site's own phone app, which logs in at the gateway with these, and posts /assertion."""
        visit.nonce = secrets.token_urlsafe()
        return {"nonce": visit.nonce, "audience": AUDIENCE}

    @site.post("/assertion")
    def take_assertion(visit: Annotated[Visit, Depends(visitor)], given: Posted) -> Response:
        logins.log_in(visit, given.get("assertion", ""))
        return go_home()

    @site.post("/recover")
    def recover(visit: Annotated[Visit, Depends(visitor)], given: Posted) -> Response:
        account = visit.account
        if not secrets.compare_digest(
            account.rescue_code, hashed(given.get("code", "").strip(), account.user)
        ):
            raise RefusedError("That is not your rescue code.")
        logins.recover(visit)
        visit.notice += f" {new_rescue_code(account)}"
        return go_home()

    @site.post("/leave")
    def leave(visit: Annotated[str, Cookie()] = "") -> Response:
        if (left := visits.pop(visit, None)) and left.session:
            logins.client.end_session(left.session)
        return go_home()

    return site


def main() -> None:
    parser = argparse.ArgumentParser(description="A website whose second factor is the ECG.")
    parser.add_argument("--url", default=os.environ.get("PULSEGATE_URL", "http://127.0.0.1:8750"))
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--allow-simulated", action="store_true", help="accept a simulated sensor, to try it")
    options = parser.parse_args()
    token = os.environ.get("PULSEGATE_TOKEN") or parser.error("set PULSEGATE_TOKEN to a site token")
    try:
        with BlockingClient(options.url, token) as client:
            site = create_site(Logins(client, allow_simulated=options.allow_simulated))
            uvicorn.run(site, host="127.0.0.1", port=options.port)
    except PulsegateError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
