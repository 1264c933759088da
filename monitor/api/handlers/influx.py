"""What the clients of InfluxDB 1 expect of a server that they write to."""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated
from urllib.parse import parse_qsl

from monitor.api.call import Call, Takes
from monitor.api.handlers.samples import WriteLines, write_lines
from monitor.api.handlers.status import health as check_health
from monitor.api.replies import Gives, Reply, error_json, refusal, strict_json
from monitor.core.errors import BiaswatchError

LOGIN_PATHS = ("/write", "/query")
_SPOKEN = "1.8"  # the version of InfluxDB whose way of writing this is
_HEADERS = {"X-Influxdb-Version": _SPOKEN}


def with_token(headers: Mapping[str, str], query: str) -> dict[str, str]:
    """These clients know only a user and a password, so a token travels as the password."""
    scheme, _, encoded = headers.get("authorization", "").partition(" ")
    password = dict(parse_qsl(query)).get("p")
    if password is None and scheme.lower() == "basic":
        with suppress(ValueError):
            password = base64.b64decode(encoded).decode().partition(":")[2]
    return dict(headers) | ({"authorization": f"Token {password}"} if password else {})


def write(call: Annotated[Call, Takes(query=WriteLines)]) -> Annotated[Reply, Gives(None, 204)]:
    try:
        reply = write_lines(call)
    except BiaswatchError as error:
        reply = refusal(error)
    if isinstance(reply.body, bytes) and reply.body:  # the clients look for the reason under "error"
        fields = json.loads(reply.body)
        reply = replace(reply, body=error_json(**fields, error=fields["message"]))
    return replace(reply, headers={**reply.headers, **_HEADERS})


def query(call: Call) -> Annotated[Reply, Gives(dict[str, object])]:
    """Many clients create their database before they write. There is nothing to create."""
    asked = dict([*parse_qsl(call.body.decode(errors="replace")), *call.query]).get("q", "")
    if asked.upper().split()[:2] == ["CREATE", "DATABASE"]:
        return Reply(strict_json({"results": [{"statement_id": 0}]}), headers=_HEADERS)
    message = "biaswatch takes InfluxDB's writes, but answers no queries; see /api/v1/samples/export"
    return Reply(error_json("invalid", message, error=message), 400, headers=_HEADERS)


def ping(call: Call) -> Annotated[Reply, Gives(None, 204)]:
    return Reply(status=204, media_type=None, headers=_HEADERS)


def health(call: Call) -> Annotated[Reply, Gives(dict[str, object])]:
    check_health(call)
    fields = {"name": "biaswatch", "message": "ready for writes", "status": "pass", "checks": [], "version": _SPOKEN}
    return Reply(strict_json(fields), headers=_HEADERS)
