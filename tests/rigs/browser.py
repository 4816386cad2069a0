"""The system's own Chromium, with pages that fail a test on any script error or request to another host."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.rigs.needs import program

PATIENCE_MS = 60_000
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium(*flags):
    path = shutil.which("chromium-headless-shell") or program("chromium", "chromium")  # lighter
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*_FLAGS, *flags])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visiting(browser, url, *, script=None, prepare=None, **options):
    """A page in a fresh profile. `script` runs before the app's own. Traces are drawn once a second."""
    defaults = {**DESKTOP, "reduced_motion": "reduce", "service_workers": "block", "locale": "en-US"}
    context = browser.new_context(**{**defaults, **options})
    context.set_default_timeout(PATIENCE_MS)
    page, faults = context.new_page(), []

    def check_request(request):
        address = urlsplit(request.url)
        if address.scheme not in ("data", "blob") and address.netloc != urlsplit(url).netloc:
            faults.append(f"asked for {request.url}")

    def check_console(message):
        is_network = "Failed to load resource" in message.text or "WebSocket connection" in message.text
        if message.type == "error" and not is_network:  # which includes what the security policy blocks
            faults.append(message.text)

    page.on("pageerror", lambda error: faults.append(error.stack or error.message))
    page.on("console", check_console)
    page.on("request", check_request)
    try:
        if script:
            page.add_init_script(script)
        if prepare:
            prepare(page)
        page.goto(url)
        yield page
    except BaseException:
        print(faults, page.is_closed() or page.locator("body").aria_snapshot(), sep="\n")  # pytest shows it
        raise
    finally:
        context.close()
    assert not faults, faults


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def go(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def heading(scope, name):
    return scope.get_by_role("heading", name=name, exact=True)


def check_layout(page):
    """Nothing is wider than the screen, and a screen reader has a name for every control."""
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    nameless = ("- button", "- link", "- combobox", "- textbox", "- searchbox", "- spinbutton", "- img")
    for line in page.locator("body").aria_snapshot().splitlines():
        role, _, rest = line.strip().rstrip(":").partition(' "')
        assert rest or role.partition(":")[0].partition(" [")[0] not in nameless, line


def refresh(page):
    """Makes the app ask the gateway now, as it does every ten seconds."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
