"""Sends a sentence through Apprise. Both functions block, and the first call imports it, which is slow."""

import logging
import re
from typing import TYPE_CHECKING

from gateway.common.errors import InvalidError
from gateway.integrations.hooks.channel import DeliveryError

if TYPE_CHECKING:
    from apprise import NotifyBase


def target_of(url: str) -> str:
    """The name of the service. Any part of an Apprise URL can be a secret, even its host."""
    return str(_service(url).service_name)


def send(url: str, title: str, sentence: str) -> None:
    import apprise

    service = _service(url)
    sender = apprise.Apprise(service, asset=service.asset)
    with sender.notify(sentence, title, body_format="text", log_level=logging.DEBUG) as result:
        if not result:
            raise DeliveryError(_cause(" ".join(entry.message for entry in result.logs())))


def _service(url: str) -> "NotifyBase":
    import apprise

    log = logging.getLogger("apprise")
    log.propagate = False  # its messages quote URLs, so they go to `_cause` alone
    log.setLevel(logging.DEBUG)
    asset = apprise.AppriseAsset(
        app_id="Pulsegate",
        app_desc="Pulsegate",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        image_path_mask=False,
        async_mode=False,
        service_timeout=0,  # the courier keeps the deadline
    )
    try:
        service = apprise.Apprise.instantiate(url, asset=asset)
    except (ValueError, TypeError, AttributeError):
        service = None
    if service is None:
        raise InvalidError(
            "bad_url",
            "Apprise cannot use this URL. It takes those such as ntfys://ntfy.sh/TOPIC, "
            "mailtos://USER:PASSWORD@example.org?to=ADDRESS and tgram://BOT_TOKEN/CHAT_ID.",
        )
    service.redirects = False
    return service


def _cause(log: str) -> str:
    """In our own words, since Apprise's may quote the URL."""
    if status := re.search(r"error=(\d{3})\b", log):
        return f"The service answered with status {status[1]}."
    if code := re.search(r"\(([45]\d\d), b['\"]", log):
        return f"The mail server refused with code {code[1]}."
    if re.search(r"connection|socket|timed out", log, re.IGNORECASE):
        return "Cannot connect to the service, or it did not answer."
    return "The service did not take the message. Check the URL."
