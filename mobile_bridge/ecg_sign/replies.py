"""What the app is told. It sorts replies by Korean words in `message`, and the first of these that fits wins:

1. the key `users`: the list of users;
2. 삭제 (delete) with 사용자 (user): the result of a deletion;
3. 등록 (register), 로그 (log in or out) or the key `session_id`: the end of a capture, by its `status`;
4. otherwise `status` alone: `success` is an analysis, and `ready` restarts the count of samples.

So no message may hold a user's own text, in which those words could stand.
"""

import math
from datetime import datetime
from typing import Any

from gateway.common.errors import GatewayError, TooSoonError
from mobile_bridge.ecg_sign.accounts import Accepted, Rejected
from mobile_bridge.ecg_sign.measuring import SAMPLES, SampleBuffer
from mobile_bridge.ecg_sign.names import Name
from processors.identity.heartbeat import Refusal
from processors.identity.published.ecg_sign import THRESHOLD

Reply = dict[str, Any]

COMMANDS = ("REGISTER", "LOGIN", "COMPLETE", "CANCEL", "LOGOUT", "USERS", "DELETE", "STATUS", "VERIFY")

_FAILED = {
    "register": "등록 실패",
    "login": "로그인 실패",
    "delete": "사용자 삭제 실패",
    "logout": "로그아웃 실패",
}
_REJECTIONS = {
    "no_match": "The ECG does not match. Sit still, and measure again.",
    "replay": "This recording was used before. Only a live heart is accepted.",
    "locked": "There were too many rejections. Wait, or ask an admin.",
}


def local_time(t: float) -> str:
    return datetime.fromtimestamp(t).isoformat(timespec="seconds")


def connected() -> Reply:
    fields = {"commands": COMMANDS, "session": None, "logged_in_user": None}
    return _reply("connected", "서버에 연결되었습니다. Connected to Pulsegate.", **fields)


def ready(capture: SampleBuffer) -> Reply:
    """Without the words of rule 3, so that the app counts its samples from here."""
    user_id = capture.name.text if capture.name else None
    message = "측정을 시작합니다. Keep still."
    return _reply("ready", message, mode=capture.mode, user_id=user_id, required_samples=SAMPLES)


def registered(name: Name, t: float) -> Reply:
    return _reply("success", "등록 완료. Registered.", user_id=name.text, registered_at=local_time(t))


def logged_in(login: Accepted, session_id: str, expires_at: float) -> Reply:
    """A similarity is on the app's scale, and too coarse to improve a forgery by."""
    session = {"user_id": login.name.text, "session_id": session_id, "expires_at": local_time(expires_at)}
    similarity = max(0.9, round(login.score, 1))
    return _reply("success", "로그인 성공. Logged in.", **session, similarity=similarity, threshold=THRESHOLD)


def rejected(result: Rejected) -> Reply:
    similarity = min(max(math.floor(5 * result.score) / 5, 0.0), 0.6)
    message = f"{_FAILED['login']}: {_REJECTIONS[result.reason]}"
    return _reply(
        "auth_failed", message, reason=result.reason, best_similarity=similarity, threshold=THRESHOLD
    )


def low_quality(capture: SampleBuffer, refusal: Refusal, t: float) -> Reply:
    message = f"{_FAILED.get(capture.mode, '측정 실패')}: {refusal.hint}"
    fields = {"timestamp": local_time(t), "sample_count": len(capture.samples), "quality_score": 0}
    return _reply("low_quality", message, reason=refusal.reason, **fields)


def analyzed(capture: SampleBuffer, description: Reply, t: float) -> Reply:
    fields = {"timestamp": local_time(t), "sample_count": len(capture.samples), **description}
    return _reply("success", "분석 완료. Analyzed.", **fields)


def user_list(names: list[Name]) -> Reply:
    return {"status": "success", "total_users": len(names), "users": [name.text for name in names]}


def deleted(name: Name) -> Reply:
    return _reply("success", "사용자 삭제 완료. Deleted.", user_id=name.text)


def logged_out(name: Name) -> Reply:
    return _reply("success", "로그아웃 완료. Logged out.", user_id=name.text)


def valid(name: Name, expires_at: float) -> Reply:
    message = "유효한 세션입니다. The session is valid."
    return _reply("valid", message, user_id=name.text, expires_at=local_time(expires_at))


def not_valid(status: str) -> Reply:
    return _reply(status, "세션이 끝났습니다. The session is over.")


def canceled() -> Reply:
    return _reply("cancelled", "취소되었습니다. Canceled.")


def failed(action: str, error: GatewayError) -> Reply:
    """`action` is the mode of a capture, or a verb in lower case."""
    cause, fields = str(error), {}
    if isinstance(error, TooSoonError):
        fields = {"retry_after_s": math.ceil(error.retry_after_s)}
        remedy = "Ask an admin" if error.reason == "locked" else f"Wait {fields['retry_after_s']} s"
        cause = f"There were too many rejections. {remedy}."
    return _reply("error", f"{_FAILED.get(action, '오류')}: {cause}", reason=error.reason, **fields)


def _reply(status: str, message: str, **fields: Any) -> Reply:
    return {"status": status, "message": message, **fields}
