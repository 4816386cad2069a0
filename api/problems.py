"""Every error leaves as an RFC 9457 problem document."""

import math
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse

from api.schemas.fields import Problem
from gateway.common import errors
from gateway.common.complaints import complaint

MEDIA_TYPE = "application/problem+json"
_STATUS: dict[type[Exception], int] = {
    errors.UnauthorizedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.InvalidError: 422,
    errors.TooSoonError: 429,
    errors.UnavailableError: 503,
}
_REASONS = {404: "not_found", 405: "method_not_allowed", 408: "too_slow", 413: "too_large"}
_MAX_COMPLAINTS = 5
_UNION_MEMBER = re.compile(r"float|list\[.*\]")  # pydantic puts the type that it tried into a field's path


def problem(status: int, reason: str, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    detail = detail.encode(errors="replace").decode()
    title = HTTPStatus(status).phrase
    body = Problem(
        type=f"urn:pulsegate:problem:{reason}", title=title, status=status, detail=detail, reason=reason
    )
    return JSONResponse(body.model_dump(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can fail in these ways."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def install(app: FastAPI) -> None:
    for kind in (
        errors.GatewayError,
        HTTPException,
        RequestValidationError,
        WebSocketRequestValidationError,
        Exception,
    ):
        app.add_exception_handler(kind, respond)


async def respond(_: HTTPConnection, error: Exception) -> JSONResponse:
    if isinstance(error, errors.GatewayError):
        headers = {}
        if isinstance(error, errors.UnauthorizedError):
            headers["WWW-Authenticate"] = "Bearer"
        if isinstance(error, errors.TooSoonError):
            headers["Retry-After"] = str(math.ceil(error.retry_after_s))
        return problem(_STATUS[type(error)], error.reason, str(error), headers)
    if isinstance(error, HTTPException):
        reason = _REASONS.get(error.status_code, "bad_request")
        return problem(error.status_code, reason, error.detail, error.headers)
    if isinstance(error, RequestValidationError | WebSocketRequestValidationError):
        complaints = [_complaint(each) for each in error.errors()[:_MAX_COMPLAINTS]]
        return problem(422, "invalid_request", " ".join(complaints))
    return problem(500, "internal", "The gateway failed to answer. Its log has the cause.")


def _complaint(error: Mapping[str, Any]) -> str:
    if error["type"] == "json_invalid":
        return f"The body is not valid JSON: {error['ctx']['error']} at character {error['loc'][-1]}."
    if tuple(error["loc"]) == ("body",) and error["type"] in ("missing", "model_attributes_type"):
        return "The body must be a JSON object."
    field, inside = error["loc"][1:2], error["loc"][2:]
    parts = *field, *(part for part in inside if not _UNION_MEMBER.fullmatch(str(part)))
    where = ".".join(str(part)[:80] for part in parts) or error["loc"][0]
    return f"{where}: {complaint(error)}"
