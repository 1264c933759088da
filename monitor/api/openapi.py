"""The OpenAPI description, worked out from the table of routes and their handlers' signatures."""

import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from importlib.metadata import version
from operator import or_
from types import NoneType
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core import core_schema

from monitor.api.call import Takes
from monitor.api.replies import BYTES, JSON, JSON_LINES, REFUSALS, Gives, Progress, Reply
from monitor.api.route import Route
from monitor.api.wire import Shown
from monitor.core.errors import (
    BiaswatchError,
    ConflictError,
    ForbiddenError,
    NotFoundError,
    TooLargeError,
    UnauthenticatedError,
    UnavailableError,
)
from monitor.engine.actor import HOLDERS, RIGHTS

Json = dict[str, Any]
Mark = TypeVar("Mark")

_SCHEMAS = "#/components/schemas/"
_LINES = "With this in Accept, a line with `progress` now and then, and last one with `result` or `error`."


class Error(Shown):
    code: str
    message: str


class _Schemas(GenerateJsonSchema):
    def float_schema(self, schema: core_schema.FloatSchema) -> JsonSchemaValue:
        """A number that is not finite is sent as null."""
        return super().float_schema(schema) | ({"type": ["number", "null"]} if self.mode == "serialization" else {})

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def normalize_name(self, name: str) -> str:
        """For two models of one name, pydantic adds their modules."""
        return super().normalize_name(re.sub(r"\bmonitor\.(\w+\.)*(?=\w+\.\w)", "", name))


@dataclass(frozen=True)
class _Signature:
    takes: Takes
    gives: Gives | None  # None for a reply of which nothing is known
    long: bool


def _mark(hint: object, kind: type[Mark]) -> Mark | None:
    return next((one for one in getattr(hint, "__metadata__", ()) if isinstance(one, kind)), None)


def _signature(route: Route) -> _Signature:
    hints = get_type_hints(route.handler, include_extras=True)
    takes = _mark(hints["call"], Takes) or (Takes(body=route.asks) if route.asks_in_body else Takes(query=route.asks))
    returned = hints["return"]
    if long := Progress in get_args(returned):
        returned = reduce(or_, (one for one in get_args(returned) if one is not Progress))
    plain = None if returned is Reply else Gives(None, 204) if returned is NoneType else Gives(returned)
    return _Signature(takes, _mark(returned, Gives) or plain, long)


def _models(signature: _Signature) -> Iterator[tuple[Any, JsonSchemaMode]]:
    yield from ((model, "validation") for model in (signature.takes.query, signature.takes.body) if model)
    if signature.gives and signature.gives.content not in (None, bytes):
        yield signature.gives.content, "serialization"


@cache
def description(routes: tuple[Route, ...]) -> Json:
    signatures = {route: _signature(route) for route in routes}
    wanted = dict.fromkeys([(Error, "serialization"), *(one for own in signatures.values() for one in _models(own))])
    schemas, shared = TypeAdapter.json_schemas(
        [(model, mode, TypeAdapter(model)) for model, mode in wanted],
        ref_template=_SCHEMAS + "{model}",
        schema_generator=_Schemas,
    )
    operations = _Operations(schemas, shared["$defs"])
    paths: dict[str, Json] = {}
    for route, signature in signatures.items():
        paths.setdefault(route.path, {})[route.method.lower()] = operations.of(route, signature)
    errors = {
        str(status): {"description": code, "content": {JSON: {"schema": schemas[Error, "serialization"]}}}
        for status, code in [*REFUSALS.values(), ("other", "any other error")]
    }
    used = set(re.findall(f'{_SCHEMAS}([^"]+)', json.dumps([paths, errors, shared])))  # a query's model is spelled out
    token = {"type": "http", "scheme": "bearer", "description": "Needed once access is set up"}
    return {
        "openapi": "3.1.0",
        "info": {"title": "biaswatch", "version": version("biaswatch")},
        "servers": [{"url": "/"}],
        "paths": paths,
        "components": {
            "schemas": {name: schema for name, schema in shared["$defs"].items() if name in used},
            "responses": errors,
            "securitySchemes": {"token": token},
        },
    }


@dataclass(frozen=True)
class _Operations:
    schemas: dict[tuple[Any, JsonSchemaMode], JsonSchemaValue]
    named: dict[str, Json]

    def of(self, route: Route, signature: _Signature) -> Json:
        roles = [role for role, rights in RIGHTS.items() if route.needs is None or route.needs in rights]
        needs = f"It takes {HOLDERS[route.needs]}." if route.needs else "It needs no login."
        operation = {
            "operationId": "_".join([route.method.lower(), *re.findall(r"\w+", route.path.removeprefix("/api/v1"))]),
            "tags": [route.handler.__module__.rpartition(".")[2]],
            "description": f"{inspect.getdoc(route.handler) or ''} {needs}".strip(),
            "x-roles": [role for role in roles if role not in ("none", "owner")],
            "security": [{"token": []}] if route.needs else [],
            "parameters": list(self._parameters(route, signature.takes)),
            "responses": self._answers(signature) | _errors(route),
        }
        return operation | ({"requestBody": self._body(route, signature.takes)} if route.method == "POST" else {})

    def _spelled_out(self, model: object) -> Json:
        return self.named[self.schemas[model, "validation"]["$ref"].removeprefix(_SCHEMAS)]

    def _parameters(self, route: Route, takes: Takes) -> Iterator[Json]:
        if "{id}" in route.path:
            yield {"name": "id", "in": "path", "required": True, "schema": {"type": "integer", "minimum": 0}}
        query = self._spelled_out(takes.query) if takes.query else {}
        for name, schema in query.get("properties", {}).items():
            yield {"name": name, "in": "query", "required": name in query.get("required", ()), "schema": schema}

    def _body(self, route: Route, takes: Takes) -> Json:
        if takes.body:
            required = "required" in self._spelled_out(takes.body)
            return {"required": required, "content": {JSON: {"schema": self.schemas[takes.body, "validation"]}}}
        return {"required": route.body != "json", "content": {BYTES if route.body == "file" else "text/plain": {}}}

    def _answers(self, signature: _Signature) -> Json:
        if not (gives := signature.gives):
            return {"2XX": {"description": "Done"}}
        answer: Json = {"description": f"Done. {JSON_LINES}: {_LINES}" if signature.long else "Done"}
        if gives.content is not None:
            shape = {} if gives.content is bytes else {"schema": self.schemas[gives.content, "serialization"]}
            answer["content"] = dict.fromkeys(gives.media_types, shape) | ({JSON_LINES: {}} if signature.long else {})
        if gives.headers:
            answer["headers"] = {name: {"schema": {"type": "integer"}} for name in gives.headers}
        return {str(gives.status): answer}


def _errors(route: Route) -> Json:
    kinds: list[type[BiaswatchError]] = [BiaswatchError, ForbiddenError, UnavailableError]
    kinds += [UnauthenticatedError, NotFoundError, ConflictError] * bool(route.needs)
    kinds += [TooLargeError] * (route.method == "POST")
    named = {str(status): str(status) for status in sorted(REFUSALS[kind][0] for kind in kinds)} | {"default": "other"}
    return {status: {"$ref": f"#/components/responses/{name}"} for status, name in named.items()}
