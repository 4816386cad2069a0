"""The app's sequence against a real gateway, with real ECG. Each test has people of its own."""

import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from benchmarks.ecg_sign import as_sketch, record
from mobile_bridge.ecg_sign.server import MAX_CONNECTIONS
from tests.rigs.ecg_sign_app import App
from tests.rigs.gateway import Gateway, eventually, free_port, mqtt_inbox
from tests.rigs.identity import ecg
from tests.rigs.needs import recordings


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    recordings("ecgid")
    port = free_port()
    flags = "--ecg-sign-port", port, "--ecg-sign-allow", "127.0.0.1"
    with Gateway(tmp_path_factory.mktemp("ecg-sign"), *flags) as gateway:
        gateway.app_port = port
        yield gateway


@pytest.fixture
def app(gateway):
    with App(gateway.app_port) as app:
        assert app.greeting["status"] == "connected"
        yield app


def heart(person, number, rate_hz=500):
    people = sorted(folder.name for folder in recordings("ecgid").glob("Person_*"))
    return as_sketch(record(people[person], number), rate_hz)


def register(app, name, person):
    reply = app.capture(f"REGISTER:{name}", heart(person, 1))
    assert reply["seen_as"] == "registered", reply


def set_failures(gateway, subject, failures, failed_at=0):
    with closing(sqlite3.connect(gateway.data_dir / "pulsegate.db", timeout=60)) as db, db:
        db.execute("REPLACE INTO lockouts VALUES (?, ?, ?)", (subject, failures, failed_at))


def test_register_log_in_and_delete_at_the_sketchs_pace(gateway, app):
    with mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
        registered = app.capture("REGISTER: Mina ", heart(0, 1, 190), 190, overtaking=4)
        assert (registered["seen_as"], registered["user_id"]) == ("registered", "mina")
        assert "by arrivals" in gateway.log
        assert gateway.call("GET", "/v1/users/mina")["enrollments"] == 1
        assert "mina" in app.ask("USERS")["users"]

        stranger = app.capture("LOGIN:mina", heart(1, 1))
        assert stranger["seen_as"] == "rejected"
        assert stranger["best_similarity"] in (0, 0.2, 0.4, 0.6)
        assert app.ask("DELETE:mina")["seen_as"] == "not_deleted"

        login = app.capture("LOGIN", heart(0, 2), 500)
        assert (login["seen_as"], login["user_id"]) == ("logged_in", "mina")
        assert login["similarity"] in (0.9, 1) and "assertion" not in login
        assert app.ask("VERIFY")["status"] == "valid"
        assert app.ask("STATUS")["session_id"] == login["session_id"]
        assert gateway.call("GET", "/v1/sessions") == []

        inbox.wait("auth", result="accepted", user="mina")
        told = [(event["result"], event["source"]) for event in inbox.all("auth", user="mina")]
        assert told == [(result, "ecg-sign") for result in ("enrolled", "rejected", "accepted")]
        assert not inbox.all("presence")

    gateway.call("POST", "/v1/users", {"id": "bystander"})
    with App(gateway.app_port) as other:
        assert other.ask("DELETE:mina")["seen_as"] == "not_deleted"
    assert app.ask("DELETE:bystander")["seen_as"] == "not_deleted"
    assert app.ask("DELETE:MINA")["seen_as"] == "deleted"
    assert gateway.http.get("/v1/users/mina").status_code == 404
    assert app.ask("VERIFY")["status"] == "error"


def test_an_id_that_holds_the_apps_own_words_stays_text(gateway, app):
    name = "사용자 삭제 등록 <b>"
    register(app, name, 2)
    [user] = [user for user in gateway.call("GET", "/v1/users") if user["name"] == name]
    assert name in app.ask("USERS")["users"]
    login = app.capture(f"LOGIN:{name.upper()}", heart(2, 2), overtaking=9, complete=False)
    assert (login["seen_as"], login["user_id"]) == ("logged_in", name)
    logout = app.ask("LOGOUT")
    assert (logout["status"], logout["seen_as"]) == ("success", "ignored")
    assert app.ask(f"DELETE:{name}")["seen_as"] == "not_deleted"
    gateway.call("DELETE", f"/v1/users/{user['id']}")


def test_no_id_is_ever_taken_over(gateway, app):
    gateway.call("POST", "/v1/users", {"id": "invited"})
    with App(gateway.app_port) as slower:
        assert slower.ask("REGISTER:first")["seen_as"] == "ready"
        register(app, "first", 9)
        slower.send(*heart(4, 1))
        assert slower.reply()["seen_as"] == "capture_failed"
    for name in ("first", "invited", ""):
        assert app.capture(f"REGISTER:{name}", heart(4, 1))["seen_as"] == "capture_failed"
    enrollments = {user["id"]: user["enrollments"] for user in gateway.call("GET", "/v1/users")}
    assert (enrollments["first"], enrollments["invited"]) == (1, 0)
    assert "invited" not in app.ask("USERS")["users"]

    assert app.capture("LOGIN:first", heart(9, 2))["seen_as"] == "logged_in"
    gateway.call("DELETE", "/v1/users/first")
    with App(gateway.app_port) as newcomer:
        register(newcomer, "first", 4)
    assert app.ask("VERIFY")["status"] == "invalid"
    assert app.ask("DELETE:first")["seen_as"] == "not_deleted"


def test_a_recording_works_once(app):
    register(app, "once", 5)
    assert app.capture("LOGIN:once", heart(5, 2))["seen_as"] == "logged_in"
    for used in (heart(5, 1), [2000 - 2 * sample for sample in heart(5, 2)]):
        reply = app.capture("LOGIN:once", used)
        assert (reply["seen_as"], reply["reason"]) == ("rejected", "replay")


def test_rejections_lock_out_the_app_alone_even_in_parallel(gateway, app):
    register(app, "guarded", 6)
    with ExitStack() as stack:
        phones = [stack.enter_context(App(gateway.app_port)) for _ in range(7)]
        assert {phone.ask("LOGIN:guarded")["seen_as"] for phone in phones} == {"ready"}
        samples = heart(7, 1)
        with ThreadPoolExecutor(7) as threads:
            list(threads.map(lambda phone: phone.send(*samples), phones))
        seen = sorted(phone.reply()["seen_as"] for phone in phones)
    assert seen == 2 * ["capture_failed"] + 5 * ["rejected"]
    assert gateway.call("GET", "/v1/users/guarded")["failures"] == 0
    set_failures(gateway, "ecg-sign:guarded", 5, time.time())
    assert 0 < app.capture("LOGIN:guarded", heart(6, 2))["retry_after_s"] <= 30

    for subject in ("ecg-sign:guarded", "user:guarded"):
        gateway.call("DELETE", "/v1/users/guarded/lockout")
        set_failures(gateway, subject, 50)
        named, unnamed = (app.capture(command, heart(6, 2)) for command in ("LOGIN:guarded", "LOGIN"))
        assert (named["seen_as"], named["reason"]) == ("capture_failed", "locked")
        assert (unnamed["seen_as"], unnamed["reason"]) == ("rejected", "locked")
    gateway.call("DELETE", "/v1/users/guarded/lockout")
    set_failures(gateway, "ecg-sign:", 50)
    assert app.ask("LOGIN")["reason"] == "locked"
    gateway.call("DELETE", "/v1/devices/ecg-sign/lockout")
    assert app.capture("LOGIN", heart(6, 2))["user_id"] == "guarded"


def test_a_user_of_the_gateway_can_log_in_but_is_neither_listed_nor_deleted(gateway, app):
    gateway.pair("desk", person="alice")
    gateway.enroll("alice", "desk")
    gateway.call("DELETE", "/v1/devices/desk")
    samples = (512 + 200 * ecg("alice", rate_hz=500)).round().astype(int)
    assert app.capture("LOGIN:alice", samples)["seen_as"] == "logged_in"
    assert "alice" not in app.ask("USERS")["users"]
    refusal = app.ask("DELETE:alice")
    assert (refusal["seen_as"], refusal["reason"]) == ("not_deleted", "admin_only")


def test_every_failure_ends_the_apps_capture(gateway, app):
    flat = app.capture("REGISTER:nobody", 3000 * [1023])
    assert (flat["seen_as"], flat["status"]) == ("capture_failed", "low_quality")
    short = app.capture("REGISTER:nobody", heart(8, 1)[:1000])
    assert (short["seen_as"], short["reason"]) == ("capture_failed", "too_short")
    unknown = app.capture("LOGIN:nobody", heart(8, 1))
    assert (unknown["seen_as"], unknown["reason"]) == ("capture_failed", "not_enrolled")
    assert app.ask("register:nobody")["seen_as"] == "ready"
    assert app.ask("CANCEL")["status"] == "cancelled"
    assert gateway.http.get("/v1/users/nobody").status_code == 404


def test_samples_without_a_command_are_analyzed(app):
    app.send("", "AD8232 ECG Monitor Started", *(512 + 200 * ecg("bob", bpm=66, rate_hz=500)).astype(int))
    reply = app.reply()
    assert (reply["seen_as"], len(reply["signature_hash"])) == ("analysis", 64)
    assert reply["summary"]["heart_rate"] == pytest.approx(66, abs=6)
    assert app.ask("DANCE")["reason"] == "unknown_command"


def test_only_allowed_addresses_are_served(gateway):
    with App(gateway.app_port, source="127.0.0.2") as outsider:
        assert outsider.greeting is None
    eventually(lambda: "127.0.0.2, which is not in --ecg-sign-allow" in gateway.log)


def test_limits(gateway, app):
    with App(gateway.app_port) as talker:
        talker.write(5000 * b"7")
        assert (talker.reply()["reason"], talker.reply()) == ("line_too_long", None)
    with ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS):
            stack.enter_context(socket.create_connection(("127.0.0.1", gateway.app_port), 60)).recv(1)
        assert stack.enter_context(App(gateway.app_port)).greeting["reason"] == "too_many"
    assert app.ask("USERS")["seen_as"] == "user_list"
