"""Brokers, OPC UA servers, notification routes and retention, changed with no restart."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from monitor.api.call import Call
from monitor.api.route import Route
from monitor.api.wire import Nothing, Shown, Time, taken_from
from monitor.core.errors import UnavailableError
from monitor.core.records import Duration, Record
from monitor.engine.saved_settings import KINDS, Kind, fields_holding
from monitor.sources.preview import UntrustedCertificateError

Handler = Callable[[Call, Any], object]


class Named(Record):
    name: str


class SetRetention(Record):
    """Null is for ever, and a key that is left out stays as it is."""

    samples: Duration | None = None
    scores: Duration | None = None
    rollups: Duration | None = None
    dry_run: bool = False


class Entry(Shown):
    kind: str
    name: str
    origin: str
    settings: dict[str, Any]
    secrets: list[str]
    service: str | None


class Listing(Shown):
    connections: list[Entry]
    retention: dict[str, str | None]
    retention_in_file: list[str]


class RetentionEffects(Shown):
    dry_run: bool
    effects: list[str]


class TriedSample(Shown):
    channel: str
    time: Time | None = taken_from("time_us")
    value: float
    good: bool
    unit: str


class TriedMessage(Shown):
    origin: str
    text: str
    samples: list[TriedSample]
    problems: list[str]


class Certificate(Shown):
    subject: str
    fingerprint: str


class Outcome(Shown):
    """`untrusted` is the server's certificate, if that was the error. Give its fingerprint to trust it."""

    error: str | None = None
    untrusted: Certificate | None = None


class Tried(Outcome):
    messages: list[TriedMessage] = []  # noqa: RUF012 - pydantic copies it
    channels: int = 0
    notes: list[str] = []  # noqa: RUF012


class Branch(Shown):
    name: str
    path: str
    variable: bool
    numeric: bool
    unit: str


class Browsed(Outcome):
    children: list[Branch] = []  # noqa: RUF012


def _form(kind: Kind, purpose: str, whole: bool, **more: Any) -> type[Record]:
    """The keys of its table in the settings file, but for paths. Unless `whole`, any may be left out."""
    table, fields = KINDS[kind], dict[str, Any]()
    for name, field in table.model_fields.items():
        if name not in fields_holding(Path, table):
            shape = Annotated[field.annotation, *field.metadata, Field(description=field.description)]  # type: ignore[name-defined]
            unchanged = Field(default_factory=lambda: None)  # is never read, and so is not described as a default
            fields[name] = shape, ... if name == "name" else field.default if whole else unchanged
    return create_model(f"{purpose}{kind.title()}", __base__=Record, **fields, **more)


def _taking(form: type[Record]) -> Callable[[Handler], Handler]:
    """Puts a model that is made at run time into a handler's signature."""

    def decorate(handler: Handler) -> Handler:
        handler.__annotations__["asked"] = form
        return handler

    return decorate


def _failed(error: UnavailableError) -> dict[str, object]:
    return {"error": str(error), "untrusted": error if isinstance(error, UntrustedCertificateError) else None}


def listed(call: Call, _: Nothing) -> Listing:
    engine = call.engine
    return Listing.of(
        {
            "connections": engine.configuration.entries(),
            "retention": dict(engine.settings.retention),
            "retention_in_file": engine.configuration.retention_in_file(),
        }
    )


def set_retention(call: Call, asked: SetRetention) -> RetentionEffects:
    fields = asked.model_dump(exclude_unset=True, exclude={"dry_run"})
    effects = call.engine.configuration.set_retention(fields, call.by, asked.dry_run)
    return RetentionEffects(dry_run=asked.dry_run, effects=effects)


@_taking(_form("opcua", "Browse", whole=False, path=(str, "")))
def browse(call: Call, asked: Record) -> Browsed:
    fields = asked.model_dump(exclude_unset=True)
    path = fields.pop("path", "")
    try:
        return Browsed.of({"children": call.engine.configuration.browse(fields, path, call.by)})
    except UnavailableError as error:
        return Browsed.of(_failed(error))


def routes_of(kind: Kind) -> list[Route]:
    new, changed = _form(kind, "New", whole=True), _form(kind, "Changed", whole=False)

    @_taking(new)
    def add(call: Call, asked: Record) -> None:
        call.engine.configuration.add(kind, asked.model_dump(exclude_unset=True), call.by)

    @_taking(changed)
    def change(call: Call, asked: Record) -> None:
        call.engine.configuration.change(kind, asked.model_dump(exclude_unset=True), call.by)

    def remove(call: Call, asked: Named) -> None:
        call.engine.configuration.remove(kind, asked.name, call.by)

    @_taking(changed)
    def test(call: Call, asked: Record) -> Tried:
        fields = asked.model_dump(exclude_unset=True)
        try:
            return Tried.of(call.engine.configuration.test(kind, fields, call.by) or {})
        except UnavailableError as error:
            return Tried.of(_failed(error))

    handlers = {"": add, "/change": change, "/remove": remove, "/test": test}
    return [Route("POST", f"/api/v1/settings/{kind}{end}", handler, "connect") for end, handler in handlers.items()]
