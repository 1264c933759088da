"""What a route answers, whoever carries it: the server, or the command line on a home that nobody serves."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated

from pydantic_core import to_json

from monitor.core.errors import (
    BiaswatchError,
    ConflictError,
    ForbiddenError,
    InputError,
    NotFoundError,
    TooLargeError,
    TooSoonError,
    UnauthenticatedError,
    UnavailableError,
)
from monitor.core.memory import RAN_OUT

log = logging.getLogger(__name__)

JSON = "application/json"
JSON_LINES = "application/x-ndjson"
BYTES = "application/octet-stream"
CSV, PARQUET = "text/csv", "application/vnd.apache.parquet"
TOTAL_HEADER = "biaswatch-total"  # how many there are on all pages
RETRY_AFTER_S = 5


class WrongMethodError(BiaswatchError):
    """The path exists, but not with this method."""

    def __init__(self, allowed: tuple[str, ...]) -> None:
        super().__init__(f"this route takes {' or '.join(allowed)}")
        self.allowed = allowed


class UnknownEncodingError(InputError):
    """The body is compressed in a way that is not supported."""


# The codes are InfluxDB's, whose clients read them too. Narrower errors come first.
REFUSALS: dict[type[BiaswatchError], tuple[int, str]] = {
    TooLargeError: (413, "request too large"),
    UnknownEncodingError: (415, "unsupported media type"),
    WrongMethodError: (405, "method not allowed"),
    UnauthenticatedError: (401, "unauthorized"),
    ForbiddenError: (403, "forbidden"),
    TooSoonError: (429, "too many requests"),
    NotFoundError: (404, "not found"),
    ConflictError: (409, "conflict"),
    UnavailableError: (503, "unavailable"),
    BiaswatchError: (400, "invalid"),
}


@dataclass(frozen=True)
class Reply:
    body: bytes | Iterator[bytes] = b""
    status: int = 200
    media_type: str | None = JSON
    headers: Mapping[str, str] = field(default_factory=dict)


class Progress(Reply):
    """JSON lines: a long task's progress, and then its result."""


@dataclass(frozen=True)
class Gives:
    """In the return type of a handler that builds its own reply: what that holds, for the OpenAPI description."""

    content: object = bytes  # a type
    status: int = 200
    media_types: tuple[str, ...] = (JSON,)
    headers: tuple[str, ...] = ()


Download = Annotated[Reply, Gives(media_types=(CSV, PARQUET))]


def strict_json(content: object) -> bytes:
    return to_json(content, inf_nan_mode="null")


def reply_with(result: object) -> Reply:
    if isinstance(result, Reply):
        return result
    return Reply(status=204, media_type=None) if result is None else Reply(strict_json(result))


def download(chunks: Iterator[bytes], name: str) -> Reply:
    media_type = CSV if name.endswith(".csv") else PARQUET
    return Reply(chunks, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})


def error_json(code: str, message: str, **more: object) -> bytes:
    # Escaped to ASCII, since a message may quote text that is not valid Unicode.
    return json.dumps({"code": code, "message": message, **more}).encode()


def refusal(error: BaseException) -> Reply:
    if isinstance(error, MemoryError):
        error = UnavailableError(RAN_OUT)
    for kind, (status, code) in REFUSALS.items():
        if isinstance(error, kind):
            headers = {"Retry-After": str(RETRY_AFTER_S)} if status == 503 else {}
            if isinstance(error, TooSoonError):
                headers["Retry-After"] = str(error.wait_s)
            if isinstance(error, UnauthenticatedError):
                headers["WWW-Authenticate"] = 'Bearer realm="biaswatch"'
            if isinstance(error, WrongMethodError):
                headers["Allow"] = ", ".join(error.allowed)
            return Reply(error_json(code, str(error)), status, headers=headers)
    log.error("A request failed", exc_info=error)
    return Reply(error_json("internal error", f"biaswatch failed with {type(error).__name__}; see its log"), 500)
