"""Signs and posts an event, as https://www.standardwebhooks.com says."""

import base64
import hmac
import json
import os
import re
import ssl
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from typing import Any

import httpx

from gateway.common.errors import InvalidError
from gateway.integrations.hooks.channel import DeliveryError

_PREFIX = "whsec_"
_TIMEOUT_S = 15
_AWAY = (408, 429, 502, 503, 504)  # these statuses say nothing of the message itself


def new_secret() -> str:
    return _PREFIX + base64.b64encode(os.urandom(32)).decode()


def target_of(url: str) -> str:
    """The part of the URL that may be shown. The rest often holds a password or a token."""
    try:
        parsed = httpx.URL(url)
        has_host = re.fullmatch(rb"[\w.:-]+", parsed.raw_host)
        if parsed.scheme in ("http", "https") and has_host and (parsed.port or 0) < 1 << 16:
            return f"{parsed.scheme}://{parsed.netloc.decode()}"
    except (httpx.InvalidURL, ValueError):
        pass
    raise InvalidError("bad_url", "A webhook's URL looks like https://example.org/path.")


def send(url: str, secret: str, message_id: str, event: Mapping[str, Any]) -> None:
    """Blocks. The answer's body is never read."""
    happened = datetime.fromtimestamp(event["t"], UTC).isoformat(timespec="milliseconds")
    body, now = json.dumps({"type": event["type"], "timestamp": happened, "data": event}), int(time.time())
    key = base64.b64decode(secret.removeprefix(_PREFIX))
    signature = hmac.digest(key, f"{message_id}.{now}.{body}".encode(), "sha256")
    headers = {
        "content-type": "application/json",
        "user-agent": "Pulsegate",
        "webhook-id": message_id,
        "webhook-timestamp": str(now),
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    try:
        with (
            httpx.Client(verify=_tls(), timeout=_TIMEOUT_S, follow_redirects=False, trust_env=False) as http,
            http.stream("POST", url, content=body, headers=headers) as answer,
        ):
            status = answer.status_code
    except httpx.TimeoutException:
        raise DeliveryError(f"The receiver did not answer within {_TIMEOUT_S} s.") from None
    except httpx.ConnectError as error:
        raise DeliveryError(f"Cannot connect to the receiver: {error}") from None
    except httpx.HTTPError:
        raise DeliveryError("The receiver hung up, or did not answer in HTTP.") from None
    if not httpx.codes.is_success(status):
        advice = " Redirects are not followed." if httpx.codes.is_redirect(status) else ""
        message = f"The receiver answered with status {status}.{advice}"
        raise DeliveryError(message, only_this=status not in _AWAY)


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
