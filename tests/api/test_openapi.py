"""The description against the running server. The client of `site` also holds every other test's answers to it."""

import re
from fnmatch import fnmatchcase

import numpy as np
import pytest
from jsonschema import Draft202012Validator, ValidationError

from monitor.api.routes import ROUTES
from testbed.webhook import webhook
from tests.access import expected


def operations(site):
    paths = site.described.document["paths"]
    return {(method.upper(), path): operation for path, own in paths.items() for method, operation in own.items()}


def parts(node):
    yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from parts(child)


def test_every_route_is_described_with_the_roles_that_get_through(site):
    described = {" ".join(route): operation["x-roles"] for route, operation in operations(site).items()}
    assert sorted(described) == sorted(f"{route.method} {route.path}" for route in ROUTES)
    for name, roles in described.items():
        allowed = next(who for who, patterns in expected.ROUTE_RULES if any(fnmatchcase(name, one) for one in patterns))
        assert set(roles) == set(allowed) - {"no login"}, name


def test_it_keeps_the_rules_of_openapi(site):
    document, described = site.described.document, operations(site)
    assert (document["openapi"], set(document["info"])) == ("3.1.0", {"title", "version"})
    assert len({operation["operationId"] for operation in described.values()}) == len(described)
    assert all(re.fullmatch(r"[\w.-]+", name) for own in document["components"].values() for name in own)
    for (method, path), operation in described.items():
        in_path = [one["name"] for one in operation["parameters"] if one["in"] == "path"]
        assert in_path == re.findall("{(.*?)}", path)
        assert ("requestBody" in operation) == (method == "POST")
        assert all("$ref" in answer or answer["description"] for answer in operation["responses"].values())
        assert "2XX" not in operation["responses"], path
    for part in (part for part in parts(document) if isinstance(part, dict)):
        if "$ref" in part:
            _, _, kind, name = part["$ref"].split("/")
            assert name in document["components"][kind]
        if "default" in part and part.keys() & {"type", "anyOf"}:
            site.described.validate(part["default"], part)
    inline = [part["schema"] for part in parts(document["paths"]) if isinstance(part, dict) and "schema" in part]
    Draft202012Validator.check_schema({"$defs": document["components"]["schemas"], "anyOf": inline})


def test_the_fields_of_each_request_are_those_that_the_server_knows(site):
    schemas = site.described.document["components"]["schemas"]
    for route in (route for route in ROUTES if route.path.startswith("/api/") and route.body != "samples"):
        operation, path = operations(site)[route.method, route.path], route.path.format(id=1)
        if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
            names = list(schemas[body["schema"]["$ref"].rpartition("/")[2]]["properties"])
            refusal = site.http.post(path, json={"?": 1}, headers=site.as_owner())
        else:
            names = [one["name"] for one in operation["parameters"] if one["in"] == "query"]
            refusal = site.http.request(route.method, path, params={"?": 1}, headers=site.as_owner())
        assert refusal.json()["message"].endswith(f"(known: {', '.join(names) or 'none'})"), route.path


def test_every_route_that_reads_gives_what_is_described(site, asset, alarmed):
    rng = np.random.default_rng(0)
    load = np.repeat(rng.uniform(0, 50, 60), 20)
    for name in ("load", "heat"):
        site.post_samples(f"{asset} 2/{name}", load + rng.normal(size=len(load)))
    site.post("/api/v1/assets/model", asset=f"{asset} 2", include=[{"end": "2025-03-01T00:18:00Z"}])
    site.post("/api/v1/channels/limits", channel=alarmed["channel"], high=100)
    known = {"watch": alarmed["watch"], "channel": alarmed["channel"], "asset": f"{asset} 2"}
    reading = {route: operation for route, operation in operations(site).items() if route[0] == "GET"}
    for (_, path), operation in reading.items():
        query = {
            one["name"]: known[one["name"]]
            for one in operation["parameters"]
            if one["required"] and one["in"] == "query"
        }
        number = alarmed["incident" if "incidents" in path else "id"]
        response = site.http.get(path.format(id=number), params=query, headers=site.as_owner())
        assert response.is_success, (path, response.text, site.log[-3000:])
    assert reading.keys() - site.described.answered == set()


def test_the_settings_routes_answer_as_described(site):
    with webhook() as hook:
        site.post("/api/v1/settings/notify", name="described", url=f"{hook.url}/s3cret", assets=["nothing"])
        assert site.post("/api/v1/settings/notify/test", name="described")["error"] is None
        hook.status = 500
        assert "500" in site.post("/api/v1/settings/notify/test", name="described")["error"]
        site.post("/api/v1/settings/notify/change", name="described", priority="high")
        (entry,) = site.get("/api/v1/settings")["connections"]
        site.post("/api/v1/settings/notify/remove", name="described")
    assert (entry["settings"]["priority"], entry["settings"]["assets"], entry["secrets"]) == (
        "high",
        ["nothing"],
        ["url"],
    )
    assert site.post("/api/v1/settings/retention", samples="1h", dry_run=True)["effects"]
    assert site.get("/api/v1/settings")["retention"]["samples"] is None


@pytest.mark.parametrize("wrong", [{"status": 1}, {"status": "ok", "more": 1}])
def test_an_answer_that_differs_would_be_noticed(site, wrong):
    with pytest.raises(ValidationError):
        site.described.validate(wrong, {"$ref": "#/components/schemas/Health"})
