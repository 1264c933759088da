"""One request, as a route's handler sees it."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from monitor.api.replies import JSON_LINES, Progress, refusal, strict_json
from monitor.core.errors import InputError, UnavailableError, explain
from monitor.core.records import Record
from monitor.engine.actor import Actor
from monitor.engine.context import OnProgress
from monitor.engine.engine import Engine
from monitor.engine.services.jobs import Job, Result
from monitor.sources.json_values import load_json

Asked = TypeVar("Asked", bound=Record)

PROGRESS_EVERY_S = 0.2


@dataclass(frozen=True)
class Takes:
    """In the type of `call`, for a handler that reads the request by itself: what it takes, for the description."""

    query: type[BaseModel] | None = None
    body: type[BaseModel] | None = None


@dataclass(frozen=True)
class Call:
    engine: Engine
    by: Actor
    query: Sequence[tuple[str, str]] = ()
    headers: Mapping[str, str] = field(default_factory=dict)  # by lower-case name
    body: bytes = b""
    file: Path | None = None  # in place of `body`, on the routes that take a file
    number: int = 0  # the {id} in the path

    def parameters(self, kind: type[Asked]) -> Asked:
        values: dict[str, list[str]] = {}
        for name, value in self.query:
            values.setdefault(name, []).append(value)
        return self._checked(kind, {name: given if len(given) > 1 else given[0] for name, given in values.items()})

    def json(self, kind: type[Asked]) -> Asked:
        if self.query:
            raise InputError(f'"{self.query[0][0]}" belongs in the JSON body; this route reads nothing from the query')
        fields = load_json(self.body) if self.body.strip() else {}
        if not isinstance(fields, dict):
            raise InputError("the body must be a JSON object")
        try:
            json.dumps(fields, ensure_ascii=False).encode()
        except UnicodeEncodeError:
            raise InputError("the JSON holds text that is not valid Unicode") from None
        return self._checked(kind, fields)

    def _checked(self, kind: type[Asked], fields: Mapping[str, Any]) -> Asked:
        try:
            return kind.model_validate(fields, context={"zone": self.engine.settings.zone})
        except ValidationError as error:
            known = f" (known: {', '.join(kind.model_fields) or 'none'})"
            raise InputError(explain(error) + known * bool(fields.keys() - kind.model_fields.keys())) from None

    def long(self, task: Callable[[OnProgress], Result]) -> Result | Progress:
        """The task's result or, for a caller that accepts JSON lines, its progress followed by its result."""
        if JSON_LINES not in self.headers.get("accept", ""):
            return task(lambda share: None)
        unbuffered = {"X-Accel-Buffering": "no"}  # or nginx would hold the lines back
        return Progress(_progress_lines(self.engine.jobs.start(task)), media_type=JSON_LINES, headers=unbuffered)


def _progress_lines(job: Job[Any]) -> Iterator[bytes]:
    while not job.wait(PROGRESS_EVERY_S):
        yield strict_json({"progress": round(job.progress, 4)}) + b"\n"
    try:
        yield strict_json({"result": job.result()}) + b"\n"
    except Exception as error:
        refused = refusal(UnavailableError("the engine has stopped") if isinstance(error, CancelledError) else error)
        assert isinstance(refused.body, bytes)
        yield b'{"error":%b}\n' % refused.body
