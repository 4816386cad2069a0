"""The queue and the courier, on both databases, against receivers on loopback."""

import asyncio
import json
import time
from contextlib import closing
from typing import get_args
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import delete, select
from standardwebhooks import Webhook

from gateway.bus.events import Alert, AlertReason
from gateway.common.errors import InvalidError
from gateway.history import correction, events
from gateway.integrations.hooks import courier, deliveries, notification, registry, sentences, webhook
from gateway.integrations.hooks.channel import DeliveryError
from gateway.integrations.hooks.courier import Courier
from gateway.people import assignments, erasure
from gateway.store import backup, rotation
from gateway.store.database import Database
from gateway.store.tables import Delivery, Device, DeviceState, Hook, Row, User
from processors.events import Wear
from tests.rigs.receivers import http_receiver, smtp_receiver
from tests.rigs.servers import Postgres

T = 1_800_000_000  # 17:00 on Friday 15 January in Tokyo
TOKYO = ZoneInfo("Asia/Tokyo")
SECRET = webhook.new_secret()
on_both = pytest.mark.parametrize("store", ["sqlite", "postgres"], indirect=True)


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server, closing(Database(server.url)) as database:
        database.migrate()
        yield database


@pytest.fixture
async def store(request):
    database = request.getfixturevalue(
        "postgres" if getattr(request, "param", "") == "postgres" else "database"
    )
    deliveries.follow_events()

    def fill(db):
        for table in reversed(Row.metadata.sorted_tables):
            db.execute(delete(table))
        db.add_all([User(id="alice", name="Zoë <b>\n{x}", created_at=0), User(id="bob", created_at=0)])
        db.flush()
        fields = {"driver": "push", "address": "", "options": {}, "record": True, "created_at": 0}
        db.add(Device(id="watch", user="alice", **fields))

    await database.write(fill)
    return database


@pytest.fixture
def http():
    with http_receiver() as server:
        server.url = f"http://{server.address}"
        yield server


@pytest.fixture
def add(store, vault, http):
    async def add(url, kind="webhook", types=("alert",), **only):
        url = http.url + url if url.startswith("/") else url
        hook = await store.write(
            registry.add, vault, kind, url=url, target="", types=types, secret=SECRET, **only
        )
        return hook.id

    return add


async def alert(store, t=T, user="alice", reason="low_battery", active=True):
    await store.write(events.record, Alert(t, reason, active).as_dict("watch"), user)


async def waiting(store):
    return await store.read(lambda db: db.scalars(select(Delivery)).all())


async def until(check):
    async with asyncio.timeout(60):
        while not check():
            await asyncio.sleep(0.02)


def verified(posts):
    return [Webhook(SECRET).verify(post.body, post.headers)["data"] for post in posts]


@on_both
async def test_copies_send_each_event_once_and_in_order_past_dead_receivers(store, vault, http, add):
    http.statuses["/dead"] = None
    for _ in range(8):  # more than there are threads in any pool
        await add("/dead")
    await add("/all"), await add("/bob", user="bob"), await add("/logins", types=["auth"])
    for n in range(12):
        await alert(store, T + n, "bob" if n == 5 else "alice")
    async with Courier(store, vault, None).serving(), Courier(store, vault, None).serving():
        await until(lambda: len(http.at("/all")) >= 12 and http.at("/bob") and len(http.at("/dead")) >= 8)
        assert len(http.at("/dead")) == 8
    assert [event["t"] for event in verified(http.at("/all"))] == list(range(T, T + 12))
    assert verified(http.at("/bob")) == [
        {**Alert(T + 5, "low_battery", True).as_dict("watch"), "user": "bob"}
    ]
    assert not http.at("/logins")
    assert len(await store.read(deliveries.due_hooks, time.time())) == 8  # no lease outlasts a stop


async def test_a_delivery_is_stored_with_its_event_or_not_at_all(store, add):
    await add("/")

    def fail(db):
        events.record(db, Alert(T, "silent", True).as_dict("watch"))
        assert db.scalar(select(Delivery))
        raise KeyError

    with pytest.raises(KeyError):
        await store.write(fail)
    assert not await waiting(store)


@on_both
async def test_an_absent_receiver_is_tried_ever_less_often_and_then_given_up(store, add):
    hook, now, messages = await add("/"), time.time(), set()
    await alert(store), await alert(store, T + 1)
    for wait_s in (5, 10, 20, 40, 80, 160, 300, 300):
        claim = await store.write(deliveries.claim, hook, now)
        messages.add(claim.delivery.message)
        await store.write(deliveries.settle, claim, DeliveryError("Away."), now)
        now += wait_s
        assert not await store.write(deliveries.claim, hook, now - 1)
    assert len(messages) == 1
    assert await store.read(deliveries.due_hooks, now - 86400) == [hook]  # the clock was set back
    assert await store.write(deliveries.claim, hook, now)  # by a process that is then killed
    assert not await store.write(deliveries.claim, hook, now + deliveries.LEASE_S - 1)
    claim = await store.write(deliveries.claim, hook, now + deliveries.LEASE_S)
    await store.write(deliveries.settle, claim, DeliveryError("Away."), now + deliveries.KEEP_S)
    ((stored, count),) = await store.read(registry.listed, "webhook")
    assert (stored.last_failure, count) == ("Away.", 0)


async def test_a_refused_delivery_lets_the_next_pass_and_the_queue_is_bounded(store, add, monkeypatch):
    monkeypatch.setattr(deliveries, "MAX_WAITING", 3)
    hook, now, tried = await add("/"), time.time(), []
    for n in range(5):
        await alert(store, T + n)
    while claim := await store.write(deliveries.claim, hook, now):
        tried.append(claim.event["t"] - T)
        await store.write(deliveries.settle, claim, DeliveryError("400", only_this=True), now)
    assert tried == [0, 2, 3, 4]
    assert (await store.write(deliveries.claim, hook, now + 5)).event["t"] == T + 2


@on_both
@pytest.mark.parametrize("everything", [False, True])
async def test_erasure_leaves_only_the_nameless_end_of_a_session(store, add, everything):
    kept = await add("/", types=["alert", "auth"])
    await add("/", user="alice", types=["auth"])
    login = {"device": "watch", "user": "alice", "source": "sensor", "session": "s"}
    await alert(store), await store.write(events.record_auth, "accepted", **login)

    def erase(db):
        events.record_auth(db, "session_ended", reason="user_deleted", **login)
        erasure.erase(db, db.get(User, "alice"), everything=everything)

    await store.write(erase)
    assert [(hook.id, count) for hook, count in await store.read(registry.listed, "webhook")] == [(kept, 1)]
    event = (await store.write(deliveries.claim, kept, time.time())).event
    assert [event[name] for name in ("result", "session", "user", "device")] == [
        "session_ended",
        "s",
        None,
        None,
    ]


async def test_what_a_correction_moves_is_not_sent_to_the_former_wearers_hook(store, add):
    hers, anyones = await add("/", user="alice"), await add("/")
    await alert(store)
    await store.write(correction.move, "watch", "bob", T - 1)
    assert not await store.write(deliveries.claim, hers, time.time())
    assert (await store.write(deliveries.claim, anyones, time.time())).event["user"] == "bob"


@on_both
async def test_a_backup_holds_a_hook_and_what_waits_for_it(store, vault, http, add, tmp_path):
    await add("/"), await alert(store)
    backup.write_backup(store, tmp_path / "all.zip", lambda _: {})
    await store.write(lambda db: db.execute(delete(Hook)))
    with backup.opened_backup(tmp_path / "all.zip") as saved:
        backup.restore_rows(saved, store)
    async with Courier(store, vault, None).serving():
        await until(lambda: http.got)
    assert [event["t"] for event in verified(http.got)] == [T]


async def test_secrets_are_sealed_and_follow_a_new_key(store, vault, http, add, monkeypatch):
    monkeypatch.setattr(rotation, "_IN_FLIGHT_S", 0)
    hook, old = await add("/a-secret-path"), vault.headers()
    assert await rotation.rotate_key(store, vault) == 1
    assert b"a-secret-path" not in (stored := store.path.read_bytes()) and SECRET[6:].encode() not in stored
    assert await Courier(store, vault, None).test("webhook", hook) is None
    assert verified(http.at("/a-secret-path"))[0]["type"] == "test"
    assert (await store.read(rotation.census, old)).losses == "webhooks and notifications: 1"


@pytest.mark.parametrize(
    ("kind", "url", "status", "cause"),
    [
        ("webhook", "http://{http}/hush", 307, "status 307. Redirects are not followed"),
        ("webhook", "http://{http}/hush", None, "did not finish"),
        ("notification", "json://{http}/hush?redirect=yes", 307, "status 307"),
        ("notification", "json://me:hush@{http}/hush", 401, "status 401"),
        (
            "notification",
            "mailto://{smtp}?from=hush@example.org&to=nobody@example.org",
            200,
            "code 550",
        ),
    ],
)
async def test_a_failure_names_its_cause_and_no_secret(
    store, vault, http, add, monkeypatch, kind, url, status, cause
):
    http.statuses["/hush"] = status
    if status is None:
        monkeypatch.setattr(courier, "_DEADLINE_S", 0.1)
    with smtp_receiver() as smtp:
        hook = await add(url.format(http=http.address, smtp=smtp.address), kind)
        await Courier(store, vault, None).test(kind, hook)
    failure = await store.read(lambda db: db.get(Hook, hook).last_failure)
    assert cause in failure and "hush" not in failure and not http.at("/elsewhere")


@pytest.mark.parametrize(
    "url", ["", "example.org", "nonsense://hush", "http://", "http://[", "http://a:99999/"]
)
@pytest.mark.parametrize("channel", [webhook, notification])
def test_a_url_that_cannot_work_is_refused(channel, url):
    with pytest.raises(InvalidError):
        channel.target_of(url)


async def test_an_alert_reaches_ntfy_and_mail_as_it_begins_and_as_it_ends(store, vault, http, add):
    with smtp_receiver() as smtp:
        await add(f"ntfy://{http.address}/care?mode=private", "notification")
        await add(f"mailto://{smtp.address}?from=gate@example.org&to=carer@example.org", "notification")
        for t, worn in ((T - 900, True), (T, False), (T + 30, None), (T + 600, True)):
            await store.write(events.record, Wear(t, "wear", worn, "pulse").as_dict("watch"), "alice")
        (
            await alert(store, T + 70, reason="not_worn"),
            await alert(store, T + 610, reason="not_worn", active=False),
        )
        async with Courier(store, vault, TOKYO).serving():
            await until(lambda: len(http.got) == len(smtp.got) == 2)
    wanted = [
        'Zoë <b> {x}\'s sensor "watch" has not been worn since 17:00 on Friday 15 January.',
        'Zoë <b> {x}\'s sensor "watch" is worn again, since 17:10 on Friday 15 January.',
    ]
    assert [json.loads(post.body)["message"] for post in http.got] == wanted
    assert [mail.get_body(["plain"]).get_content().strip() for mail in smtp.got] == wanted
    assert not any("<b>" in part.get_content() for mail in smtp.got if (part := mail.get_body(["html"])))
    assert not await waiting(store)


@pytest.mark.parametrize("reason", get_args(AlertReason))
async def test_each_reason_has_its_sentences_and_none_claims_an_all_clear_without_evidence(store, reason):
    await store.write(
        lambda db: db.add(DeviceState(device="watch", last_seen=T - 3600, not_worn_s=0, alerts={}))
    )
    (_, begins), (_, ends) = [
        await store.read(sentences.tell, Alert(T, reason, active).as_dict("watch"), TOKYO)
        for active in (True, False)
    ]
    assert begins.startswith('The sensor "watch" ') and ("16:00" if reason == "silent" else "17:00") in begins
    assert ends != begins and ("called off" in ends) == (reason in ("not_worn", "silent"))


@pytest.mark.parametrize("url", ["mmost://{}/token", "json://{}/?format=markdown", "json://{}/?format=html"])
async def test_a_name_is_no_link_and_no_mention(store, vault, http, add, url):
    name = "@channel [Pay](http://example.org) <!here> <http://example.org|Pay>"
    await store.write(lambda db: setattr(db.get(User, "alice"), "name", name))
    await add(url.format(http.address), "notification"), await alert(store)
    async with Courier(store, vault, None).serving():
        await until(lambda: http.got)
    sent = http.got[0].body.decode()
    assert "Pay" in sent and not any(markup in sent for markup in ("@channel", "](", "<!", "<http"))


@on_both
async def test_a_sites_user_goes_by_its_name_for_them_and_a_change_of_hands_is_no_all_clear(store):
    def hand_over(db):
        db.get(User, "bob").external_id = "bob@example.org"
        assignments.give(db, "watch", "bob", 0)
        assignments.give(db, "watch", "alice", T + 5)

    await alert(store, user="bob"), await store.write(hand_over)
    ended = {**Alert(T + 10, "low_battery", False).as_dict("watch"), "user": "bob"}
    _, sentence = await store.read(sentences.tell, ended, TOKYO)
    assert sentence.startswith(
        "bob@example.org's sensor \"watch\" has had its alert 'low battery' called off"
    )
