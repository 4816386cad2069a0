"""The app on a phone, in real Chromium, with stand-in sensors."""

import json
from base64 import b64encode
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from gateway.sensors.protocols.frames import AD8232_250, SampleFrame
from gateway.sensors.simulation.ecg import EcgGenerator
from processors.camera.chain import CameraChain
from processors.events import HeartRate
from processors.profiles import parse_profile
from tests.rigs import faces
from tests.rigs.ble_sensors import PolarH10
from tests.rigs.browser import PHONE, check_layout, go, heading, press, visiting
from tests.rigs.gateway import ADMIN, eventually

STAND_INS = (Path(__file__).parent / "stand_ins.js").read_text()


def base64(data):
    return b64encode(data).decode()


def stand_in(function, *arguments):
    return f"{STAND_INS}\n{function}(...{json.dumps(arguments)});"


def board_of(person):
    """Five minutes of what our AD8232 sketch sends."""
    counts = np.round(512 + 200 * EcgGenerator(person, rate_hz=250, seed=1).read(75_000)).astype(int)
    frames = [SampleFrame(at, counts[at : at + 25, None].tolist()) for at in range(0, len(counts), 25)]
    pieces = [AD8232_250.to_bytes() * (n % 10 == 0) + f.to_bytes(AD8232_250) for n, f in enumerate(frames)]
    return stand_in("plugInBoard", list(map(base64, pieces)), 100)


@contextmanager
def joined(browser, gateway, user, **options):
    gateway.call("POST", "/v1/users", {"id": user})
    link = f"{gateway.url}/#join={gateway.token('join', user=user)}"
    with visiting(browser, link, **PHONE, **options) as page:
        go(page, "Bridge")
        yield page


def scan(picture):
    """What a phone's camera reads in a screenshot."""
    image = cv2.imdecode(np.frombuffer(picture, np.uint8), cv2.IMREAD_GRAYSCALE)
    return cv2.QRCodeDetectorAruco().detectAndDecode(cv2.resize(image, None, fx=2, fy=2))[0]


def until(page, check):
    """Like `eventually`, while the page's calls into this process are answered."""
    return eventually(lambda: page.wait_for_timeout(200) or check(), every_s=0)


def test_from_joining_by_code_to_the_end_of_a_session(browser, gateway):
    gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice"})
    with visiting(browser, f"{gateway.url}/#token={ADMIN}") as admin:
        go(admin, "Users")
        press(admin, "Join a phone: Alice")
        link = scan(admin.get_by_role("img", name="QR code").screenshot())
        assert link == admin.get_by_label("Join link").input_value()
        with visiting(browser, link, script=board_of("alice"), **PHONE) as page:
            expect(heading(admin, "The phone has joined")).to_be_visible()
            admin.close()
            expect(page.get_by_role("button", name="Log in")).to_be_disabled()
            assert "join" not in page.url

            go(page, "Bridge")
            page.get_by_label("Board", exact=True).select_option("pulsegate")
            press(page, "Choose the port")
            expect(page.get_by_text("Good signal")).to_be_visible()
            expect(page.get_by_text("ECG · ")).to_be_visible()
            assert page.evaluate("board.baudRate") == 9600
            check_layout(page)

            go(page, "Identity")
            press(page, "Enroll")
            expect(heading(page, "Enrolling")).to_be_visible()
            expect(page.get_by_role("progressbar")).not_to_have_attribute("aria-valuenow", "0")
            check_layout(page)
            expect(heading(page, "Enrolled")).to_be_visible()
            press(page, "Log in now")
            expect(heading(page, "Accepted")).to_be_visible()
            expect(page.get_by_text("Active", exact=True)).to_be_visible()
            expect(page.get_by_text("Score")).to_have_count(0)
            assert [session["source"] for session in gateway.call("GET", "/v1/sessions")] == ["phone"]

            page.evaluate("board.unplug()")
            expect(heading(page, "The session has ended")).to_be_visible()
            expect(page.get_by_role("listitem")).to_contain_text("Ended")
            assert gateway.call("GET", "/v1/sessions") == []

            go(page, "Bridge on")
            expect(page.get_by_text("The board is not plugged in.")).to_be_visible()
            page.evaluate("board.plugged = true")
            expect(page.get_by_text("Streaming")).to_be_visible()
            expect(page.get_by_role("region", name="Relay")).to_contain_text("Gaps1")

            (token,) = [each for each in gateway.call("GET", "/v1/tokens") if each["user"] == "alice"]
            gateway.call("DELETE", f"/v1/tokens/{token['id']}")
            expect(page.get_by_text("Your token no longer works.")).to_be_visible()
            until(page, lambda: page.evaluate("board.readable === null"))
            page.goto(link)
            expect(page.get_by_text("This code no longer works.")).to_be_visible()


def test_a_polar_is_relayed_through_the_loss_of_either_link_and_is_then_switched_off(browser, gateway):
    polar = PolarH10()

    def call(action, uuid=None, data=None):
        match action:
            case "connect":
                polar.connections += 1
            case "subscribe":
                polar.subscribed.add(uuid)
            case "write":
                polar.write(uuid, bytes(data))
            case "read":
                return base64(polar.read(uuid))
            case "notifications":
                return [(channel, base64(data)) for channel, data in polar.notifications()]
        return None

    script = stand_in("wakeSensor", polar.name, polar.services) + "watchRelays();"
    prepare = lambda page: page.expose_function("sensorCall", call)  # noqa: E731
    with joined(browser, gateway, "bob", script=script, prepare=prepare) as page:
        press(page, "Find the sensor")
        expect(page.get_by_text("Streaming")).to_be_visible()
        expect(page.get_by_text("Battery 87%")).to_be_visible()

        page.evaluate("sensor.gatt.disconnect()")
        expect(page.get_by_role("region", name="Relay")).to_contain_text("Gaps1")
        until(page, lambda: polar.connections == 2 and gateway.device("phone-bob")["state"] == "streaming")

        page.evaluate("relays[0].close()")
        expect(page.get_by_role("region", name="Relay")).to_contain_text("Gaps2")
        until(page, lambda: page.evaluate("relays[1]?.readyState === WebSocket.OPEN"))
        until(page, lambda: gateway.device("phone-bob")["state"] == "streaming")
        assert polar.connections == 2

        assert polar.running
        press(page, "Stop")
        expect(heading(page, "Bluetooth")).to_be_visible()
        assert not polar.running
        gateway.wait_for_state("phone-bob", "offline")


def test_a_fingertip_gives_a_pulse_and_only_color_means_leave_the_phone(browser, gateway):
    sent = []

    def listen(page):
        page.on(
            "websocket", lambda socket: socket.on("framesent", lambda text: sent.append(json.loads(text)))
        )

    with joined(browser, gateway, "carol", script=stand_in("coverLens", 84), prepare=listen) as page:
        press(page, "Start the camera")
        expect(page.get_by_label("Camera preview")).to_be_visible()
        go(page, "Devices")
        expect(page.get_by_role("link", name="The camera is on")).to_be_visible()
        until(
            page, lambda: abs(((gateway.device("phone-carol")["heart_rate"] or {}).get("bpm") or 0) - 84) < 3
        )
        go(page, "Bridge on")
        press(page, "Stop")
        expect(heading(page, "Camera")).to_be_visible()
        assert not page.evaluate("cameraStream.active")
    assert {message["type"] for message in sent} <= {"connected", "colors", "ping"}
    frames = [frame for message in sent for frame in message.get("frames", ())]
    assert {(*frame, len(frame["rgb"])) for frame in frames} == {("t", "rgb", 3)}


def test_the_page_says_what_the_browser_cannot_do(browser, gateway):
    script = """
        for (const name of ["bluetooth", "serial"]) Object.defineProperty(navigator, name, {value: null});
        navigator.mediaDevices.getUserMedia = () => Promise.reject(new DOMException("", "NotAllowedError"));
    """
    with joined(browser, gateway, "dave", script=script) as page:
        expect(page.get_by_text("This browser has no Web Bluetooth.")).to_be_visible()
        expect(page.get_by_text("This browser has no Web Serial.")).to_be_visible()
        press(page, "Start the camera")
        expect(page.get_by_role("alert").filter(has_text="The camera is blocked.")).to_be_visible()
        check_layout(page)


_NEW_METER = """async () => {
    const { Cascade } = await import("/app/bridge/face/cascade.js");
    const { FaceMeter } = await import("/app/bridge/face/meter.js");
    return new FaceMeter(new Cascade(await (await fetch("/app/face-model.json")).json()));
}"""
_READ_FRAME = """(meter, [pixels, width, t]) => {
    const bytes = Uint8ClampedArray.from(atob(pixels), (char) => char.charCodeAt(0));
    return meter.read(new ImageData(bytes, width), t);
}"""


@pytest.fixture(scope="module")
def read_faces(browser, gateway):
    """What the page's face meter makes of frames that come 15 a second."""

    def read(film):
        meter, results = page.evaluate_handle(_NEW_METER), []
        for index, frame in enumerate(film):
            small = cv2.resize(frame, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            pixels = base64(cv2.cvtColor(small, cv2.COLOR_BGR2RGBA).tobytes())
            results.append(meter.evaluate(_READ_FRAME, [pixels, small.shape[1], index / 15]))
        return results

    with visiting(browser, gateway.url) as page:
        yield read


@pytest.mark.parametrize("skin", [faces.SKIN, np.array([110.0, 75.0, 55.0])], ids=["light", "dark"])
def test_a_swaying_face_is_followed_well_enough_to_give_its_pulse(read_faces, skin):
    read = read_faces(faces.film(faces.portrait(skin), 12, bpm=75, sway_px=8, noise=1, rate_hz=15))
    assert not any(frame["fault"] for frame in read)
    chain = CameraChain(parse_profile("face-camera"))
    blocks = faces.as_blocks(np.array([frame["rgb"] for frame in read]), rate_hz=15.0)
    events = [event for block in blocks for event in chain.feed(block)] + chain.finish()
    assert [event.bpm for event in events if isinstance(event, HeartRate)][-1] == pytest.approx(75, abs=3)


@pytest.mark.parametrize(
    ("fault", "picture", "sway_px"),
    [
        ("no_face", cv2.transpose(faces.portrait()), 0),
        ("two_faces", np.hstack([faces.portrait()] * 2), 0),
        ("too_dark", faces.portrait() / 10, 0),
        ("motion", faces.portrait(), 30),
    ],
    ids=["on its side", "two", "dark", "shaken"],
)
def test_a_picture_that_cannot_be_measured_is_reported(read_faces, fault, picture, sway_px):
    read = read_faces(faces.film(picture, 2, sway_px=sway_px, sway_hz=1.5, rate_hz=15))
    assert {frame["fault"] for frame in read[-10:]} == {fault}
