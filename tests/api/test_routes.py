import json
import re

import httpx
import pytest

from monitor.api.routes import ROUTES
from tests.conftest import ROOT

ODD = [None, "", "\ud800", "\x00", -1, 10**30, float("nan"), [], [{}], {"a": 1}, "9999-12-31T23:59:59Z"]


def test_the_manual_lists_exactly_the_routes():
    listed = re.findall(r"^\| `(GET|POST) (\S+)`", (ROOT / "docs" / "http.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted((route.method, route.path) for route in ROUTES)


@pytest.fixture
def owned(site):
    """A client with the command line's rights. No odd value makes an account, so access stays off."""
    with httpx.Client(base_url=site.url, trust_env=False, timeout=300, headers=site.as_owner()) as http:
        yield http


def test_every_route_refuses_bad_input_in_json(owned):
    bodies = [b"{", b"[1]", b"\xff\xfe{", b"[" * 100_000, b'{"no such field": "x"}']
    for route in (route for route in ROUTES if route.path.startswith("/api/")):
        for body in bodies if route.method == "POST" else [b""]:
            query = {"no_such_parameter": 1} if route.method == "GET" else None
            response = owned.request(route.method, route.path.format(id=1), params=query, content=body)
            assert (response.status_code, response.json().get("code")) == (400, "invalid"), (route.path, response.text)


def test_no_odd_value_in_any_field_makes_a_route_fail(owned, asset, alarmed):
    sound = {
        "watch": alarmed["watch"],
        "channel": alarmed["channel"],
        "asset": asset,
        "route": "r",
        "unit": "m",
        "into": f"{asset}/other",
        "to": f"{asset}/other",
        "version": 1,
        "reason": "r",
        "duration": "1h",
        "on": True,
        "priority": "low",
        "ids": [alarmed["id"]],
        "verdict": "real-fault",
        # No account may come of this, or the other tests would need a login.
        "name": "not: a name",
        "role": "viewer",
        "password": "short",
        # Nor any connection.
        "host": "127.0.0.1",
        "url": "none",
        "topics": [],
        "browse": [],
    }
    for route in (route for route in ROUTES if route.body == "json" and route.path.startswith("/api/")):

        def ask(fields, route=route):
            path = route.path.format(id=alarmed["id"])
            if route.method == "POST":
                return owned.post(path, content=json.dumps(fields))
            return owned.get(
                path, params={name: str(v).encode(errors="replace").decode() for name, v in fields.items()}
            )

        known = re.search(r"known: (.*)\)", ask({"?": 1}).json()["message"])[1].split(", ")
        needed = {name: sound[name] for name in re.findall(r"(\w+): Field required", ask({"?": 1}).text)}
        for name in known:
            for odd in ODD:
                assert ask(needed | {name: odd}).status_code < 500, (route.path, name, odd)


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/api/v1/nothing", 404),
        ("GET", "/api/v1/alarms/99999999999999999999999", 404),
        ("POST", "/api/v1/alarms/0/acknowledge", 404),
        ("GET", "/api/v1/watch?watch=nothing", 404),
        ("GET", "/api/v1/samples/export?channel=nothing", 404),
        ("GET", "/api/v1/samples", 405),
        ("DELETE", "/api/v1/alarms", 405),
        ("GET", "/api/v1/alarms?start=2025-02-02&end=2025-01-01", 400),
    ],
)
def test_errors_have_their_status_and_a_message(site, method, path, status):
    response = site.http.request(method, path)
    assert (response.status_code, set(response.json())) == (status, {"code", "message"})
    assert ("allow" in response.headers) == (status == 405)


def test_the_status_names_the_home(site):
    status = site.get("/api/v1/status")
    assert (status["home"], status["timezone"], status["problem"]) == (str(site.home), "Europe/Berlin", None)
