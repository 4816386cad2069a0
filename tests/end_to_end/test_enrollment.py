"""A heart that is enrolled twice, a poor enrollment, and learning in a session, on a running gateway."""

import numpy as np
import pytest
from playwright.sync_api import expect

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs.browser import check_layout, chromium, press, visiting
from tests.rigs.cli import json_lines
from tests.rigs.gateway import ADMIN, Gateway, eventually
from tests.rigs.identity import RATE_HZ, ecg, features_of, write_csv


def on_another_day(person, seconds):
    """With enough of another beat mixed in to be worth learning, and too little to fail the strict level."""
    own, other = (EcgGenerator(each, seed="day").read(seconds * RATE_HZ) for each in (person, "bob"))
    enrolled = features_of(ecg(person, 20)).vector
    mixes = (own + share * other for share in np.arange(0.04, 2, 0.04))
    return next(mix for mix in mixes if features_of(mix[: 20 * RATE_HZ]).vector @ enrolled < 0.935)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """The `captures` run side by side, so that the tests share their waiting."""
    folder = tmp_path_factory.mktemp("enrollment")
    restless = np.concatenate([ecg(person, 10) for person in ("carol", "stranger") * 3])
    with Gateway(folder) as gateway:
        gateway.pair("restless", "replay", write_csv(folder / "restless.csv", restless))
        for user, person in {"dave": "dave", "carol": "carol", "twin": "carol"}.items():
            gateway.pair(user, person=person)
        started = {
            user: gateway.start_enrolling(user, user) for user in ("restless", "dave", "carol", "twin")
        }
        gateway.captures = {**started, **{user: gateway.result(started[user]) for user in list(started)[1:]}}
        gateway.pair("later", "replay", write_csv(folder / "later.csv", on_another_day("dave", 120)))
        for name, body in {"who": {"device": "carol"}, "later": {"device": "later", "user": "dave"}}.items():
            gateway.captures[name] = gateway.call("POST", "/v1/authentications", body)
        yield gateway


def test_an_admin_hears_of_a_heart_that_is_enrolled_twice(gateway):
    dave, carol, twin = (gateway.captures[user] for user in ("dave", "carol", "twin"))
    assert dave["resembles"] == [] and dave["distinctiveness"] in ("distinct", "usual", "common")
    assert carol["resembles"] + twin["resembles"] in (["twin"], ["carol"])
    assert "carol has the same heart as twin" in gateway.command("users").stderr
    who = gateway.result(gateway.captures["who"])
    assert (who["state"], who["reason"], who["user"]) == ("rejected", "ambiguous", None)
    assert "more than one user" in who["hint"]


def test_an_enrollment_whose_halves_never_agree_is_refused(gateway):
    capture = gateway.result(gateway.captures["restless"])
    assert (capture["state"], capture["reason"]) == ("low_quality", "unsteady")
    assert gateway.call("GET", "/v1/users/restless")["enrollments"] == 0


def test_a_session_teaches_an_entry_that_an_admin_sees_and_erases(gateway):
    login = gateway.result(gateway.captures["later"])
    assert login["state"] == "accepted" and login["score"] > login["threshold"]
    eventually(lambda: gateway.call("GET", "/v1/users/dave")["learned"], 90, every_s=1)
    gateway.call("DELETE", f"/v1/sessions/{login['session']['id']}")
    [heart] = json_lines(gateway.command("users", "--show", "dave", "--json"))
    enrolled, learned = heart["entries"]
    assert (learned["learned_from"], learned["device"]) == (enrolled["id"], "later")

    with chromium() as browser, visiting(browser, f"{gateway.url}/#token={ADMIN}") as page:
        page.goto(f"{gateway.url}/#/users")
        expect(page.get_by_text("Same heart as twin")).to_be_visible()
        press(page, "Enrollments: dave")
        expect(page.get_by_role("cell", name="Learned", exact=True)).to_be_visible()
        check_layout(page)
        press(page, "Erase the learned")
        expect(page.get_by_text("1 learned")).to_be_hidden()
    assert gateway.call("GET", "/v1/users/dave/enrollments")["entries"] == [enrolled]
