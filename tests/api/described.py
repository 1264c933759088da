"""Holding a server's answers to its own OpenAPI description."""

import json
import re

from jsonschema import Draft202012Validator


def closed(schema):
    """The same, but an object may have no field that is not described."""
    if isinstance(schema, list):
        return [*map(closed, schema)]
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    return strict | {key: closed(value) for key, value in schema.items()}


class Described:
    """`check` is a hook for a client's responses."""

    def __init__(self, document):
        self.document = document
        self._components = closed(document["components"])
        self.answered = set()

    def validate(self, content, schema):
        Draft202012Validator({**schema, "components": self._components}).validate(content)

    def check(self, response):
        request = response.request
        path = re.sub(r"/\d+(?=/|$)", "/{id}", request.url.path)
        if not (operation := self.document["paths"].get(path, {}).get(request.method.lower())):
            return
        answers, status = operation["responses"], str(response.status_code)
        media_type = response.headers.get("content-type", "").partition(";")[0]
        if not response.is_success:
            if media_type == "application/json":
                name = answers.get(status, answers["default"])["$ref"].rpartition("/")[2]
                schema = self.document["components"]["responses"][name]["content"][media_type]["schema"]
                Draft202012Validator({**schema, "components": self.document["components"]}).validate(
                    json.loads(response.read())
                )
            return
        answer = answers[status]
        assert media_type in answer.get("content", [""]), (path, media_type)
        assert all(name in response.headers for name in answer.get("headers", ())), path
        if media_type == "application/json":
            self.validate(json.loads(response.read()), answer["content"][media_type]["schema"])
        self.answered.add((request.method, path))
