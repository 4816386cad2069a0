"""What an ordinary client can count on. Mosquitto takes the same tests, to show that they ask for MQTT."""

import time

import pytest
from paho.mqtt.subscribeoptions import SubscribeOptions

from gateway.common.ids import new_id
from tests.rigs.mqtt import VERSIONS, Client, EmbeddedBroker, properties
from tests.rigs.servers import Mosquitto

only_5 = pytest.mark.parametrize("version", ["5"])


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def broker(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    with EmbeddedBroker(folder) if request.param == "embedded" else Mosquitto(folder) as broker:
        if request.param == "mosquitto":
            broker.logins = dict.fromkeys(("gateway", "reader"), broker.password)
        yield broker


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture
def join(broker, version):
    clients = []

    def join(account="reader", client_id="", keep=False, will=None, manual_ack=False, **asked):
        clients.append(client := Client(version, client_id, keep, manual_ack=manual_ack))
        if will:
            client.paho.will_set(*will)
        return client.connect(broker.port, account, broker.logins.get(account, "wrong"), **asked)

    yield join
    for client in clients:
        client.close()


@pytest.fixture
def sender(join):
    return join("gateway")


@pytest.fixture
def desk():
    return f"pulsegate/devices/{new_id()}"


@pytest.fixture
def name():
    return new_id()


def test_a_wrong_password_is_told_so(join):
    assert join("nobody").code == "Not authorized"


@pytest.mark.parametrize("published", [0, 1, 2])
@pytest.mark.parametrize("subscribed", [0, 1])
def test_a_message_comes_once_at_the_lower_qos(join, sender, desk, published, subscribed):
    reader = join()
    reader.subscribe(f"{desk}/+", qos=subscribed)
    sender.publish(f"{desk}/beat", b"one", published)
    sender.heard()
    assert reader.heard() == [b"one"]
    assert reader.messages[0].qos == min(published, subscribed)


def test_messages_of_any_size_keep_their_order(join, sender, desk):
    reader, payloads = join(), [bytes([size % 251]) * size for size in (0, 1, 90, 130, 16_400, 900_000, 5)]
    reader.subscribe(f"{desk}/#")
    for payload in payloads:
        sender.publish(f"{desk}/wärme", payload)
    reader.until(lambda: len(reader.messages) == len(payloads))
    assert reader.heard() == payloads and reader.messages[0].topic == f"{desk}/wärme"


def test_the_latest_retained_message_waits_until_it_is_cleared(join, sender, desk):
    early, late, last = join(), join(), join()
    early.subscribe(f"{desk}/wear")
    for payload in (b"old", b"new"):
        sender.publish(f"{desk}/wear", payload, retain=True)
    sender.publish(f"{desk}/status", b"other", retain=True)
    late.subscribe(f"{desk}/wear")
    assert (early.heard(), late.heard()) == ([b"old", b"new"], [b"new"])
    assert [each.retain for each in early.messages + late.messages] == [False, False, True]
    sender.publish(f"{desk}/wear", b"", retain=True)
    last.subscribe(f"{desk}/+")
    assert last.heard() == [b"other"]


def test_unsubscribing_ends_only_that_filter(join, sender, desk):
    reader, other = join(), join()
    for client in (reader, other):
        client.subscribe(f"{desk}/beat", f"{desk}/wear")
    reader.unsubscribe(f"{desk}/beat")
    for kind in ("beat", "wear"):
        sender.publish(f"{desk}/{kind}", kind)
    assert (reader.heard(), other.heard()) == ([b"wear"], [b"beat", b"wear"])


def test_a_last_will_is_for_a_client_that_does_not_say_goodbye(join, desk):
    reader = join()
    reader.subscribe(f"{desk}/status")
    join("gateway", will=(f"{desk}/status", b"polite")).leave()
    join("gateway", will=(f"{desk}/status", b"dead")).die()
    reader.until(lambda: reader.messages)
    assert reader.heard() == [b"dead"]


def test_a_persistent_session_gets_what_it_missed_and_a_clean_one_forgets(join, sender, desk, name):
    first = join(client_id=name, keep=True)
    first.subscribe(f"{desk}/auth")
    first.leave()
    sender.publish(f"{desk}/auth", b"missed")
    second = join(client_id=name, keep=True)
    assert (first.resumed, second.resumed, second.heard()) == (False, True, [b"missed"])
    second.leave()
    sender.publish(f"{desk}/auth", b"forgotten")
    third = join(client_id=name)
    sender.publish(f"{desk}/auth", b"unwanted")
    assert (third.resumed, third.heard()) == (False, [])


def test_a_client_that_returns_while_its_old_socket_lingers_hears_everything(join, sender, desk, name):
    old = join(client_id=name, keep=True)
    old.subscribe(f"{desk}/auth")
    sender.publish(f"{desk}/auth", b"accepted")  # into the old socket, which nobody reads
    new = join(client_id=name, keep=True)
    old.close()
    assert new.heard() == [b"accepted"] and new.messages[0].dup
    sender.publish(f"{desk}/auth", b"session_ended")
    assert new.heard() == [b"accepted", b"session_ended"]


def test_a_wide_filter_does_not_push_out_auth_events(join, sender, desk, name):
    away = join(client_id=name, keep=True)
    away.subscribe(f"{desk}/#")
    away.leave()
    sender.publish(f"{desk}/auth", b"accepted")
    for _ in range(1200):
        sender.paho.publish(f"{desk}/beat", b"beat")
    sender.publish(f"{desk}/auth", b"session_ended")
    heard = join(client_id=name, keep=True).heard()
    assert [each for each in heard if each != b"beat"] == [b"accepted", b"session_ended"]


@only_5
def test_subscription_identifiers_come_with_live_and_retained_messages(join, sender, desk):
    sender.publish(f"{desk}/wear", retain=True)
    reader = join()
    reader.subscribe(f"{desk}/wear", SubscriptionIdentifier=268_435_455)
    reader.subscribe(f"{desk}/beat", SubscriptionIdentifier=200)
    sender.publish(f"{desk}/beat")
    reader.heard()
    assert [each.properties.SubscriptionIdentifier for each in reader.messages] == [[268_435_455], [200]]


@only_5
def test_a_session_lasts_as_long_as_the_client_asked(join, name):
    for suffix, expiry_s in (("none", 0), ("short", 1), ("long", 600)):
        join(client_id=name + suffix, keep=True, SessionExpiryInterval=expiry_s).leave()
    assert not join(client_id=name + "none", keep=True).resumed
    time.sleep(3.2)  # Mosquitto counts whole seconds
    assert [join(client_id=name + each, keep=True).resumed for each in ("short", "long")] == [False, True]


@only_5
def test_a_client_without_an_id_is_given_one(join):
    assert join().terms.AssignedClientIdentifier != join().terms.AssignedClientIdentifier


@only_5
def test_properties_reach_the_subscriber(join, sender, desk):
    reader, sent = join(), {"ContentType": "text/plain", "UserProperty": [("a", "1"), ("a", "2")]}
    reader.subscribe(f"{desk}/+")
    sender.publish(f"{desk}/beat", MessageExpiryInterval=500, **sent)
    reader.heard()
    got = reader.messages[0].properties.json()
    assert 490 < got.pop("MessageExpiryInterval") <= 500 and got == sent


@only_5
def test_subscription_options(sender, desk):
    sender.publish(f"{desk}/wear", b"before", retain=True)
    sender.subscribe(f"{desk}/wear", options=SubscribeOptions(retainHandling=2, retainAsPublished=True))
    sender.subscribe(f"{desk}/beat", options=SubscribeOptions(noLocal=True))
    sender.publish(f"{desk}/beat", b"own")
    sender.publish(f"{desk}/wear", b"after", retain=True)
    assert sender.heard() == [b"after"] and sender.messages[0].retain


@only_5
def test_the_limits_of_a_small_client_are_kept(join, sender, desk):
    reader = join(manual_ack=True, ReceiveMaximum=1, MaximumPacketSize=200)
    reader.subscribe(f"{desk}/auth")
    sender.publish(f"{desk}/auth", bytes(300), qos=0)
    for payload in (b"one", b"two"):
        sender.publish(f"{desk}/auth", payload)
    assert reader.heard() == [b"one"]
    reader.paho.ack(reader.messages[0].mid, 1)
    assert reader.heard() == [b"one", b"two"]


@only_5
def test_a_delayed_will_is_dropped_when_its_client_returns(join, desk, name):
    reader = join()
    reader.subscribe(f"{desk}/status")
    will = (f"{desk}/status", b"dead", 0, False, properties("WILLMESSAGE", WillDelayInterval=60))
    join("gateway", name, keep=True, will=will).die()
    join("gateway", name, keep=True).leave()
    assert reader.heard() == []
