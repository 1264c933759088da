"""The settings that change with no restart: brokers, OPC UA servers, notification routes and retention."""

import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import SecretStr

from monitor.alarms.routes import Route
from monitor.core.errors import ConflictError, InputError, NotFoundError, UnavailableError
from monitor.core.home import SETTINGS_FILE, SOURCES_FOLDER
from monitor.core.plurals import listed
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.engine.live.state import LiveState
from monitor.engine.notify.delivery import deliver_test
from monitor.engine.notify.urls import check_from_form, service_name
from monitor.engine.saved_settings import (
    KINDS,
    Connection,
    Kind,
    SavedSettings,
    fields_holding,
    names_taken,
    write_saved,
)
from monitor.engine.services.inflow import Inflow
from monitor.engine.services.retention_change import retention_effects
from monitor.engine.settings import Settings
from monitor.sources.opcua.settings import OpcUaSettings
from monitor.sources.opcua.source import children
from monitor.sources.preview import Branch, Preview
from monitor.sources.table import SOURCE_TYPES
from monitor.store import outbox
from monitor.store.database import Db
from monitor.store.expiring import Rows

Fields = Mapping[str, Any]

NOUNS: dict[Kind, str] = {"mqtt": "broker", "opcua": "OPC UA server", "notify": "notification route"}
# A change to any other field may send a secret somewhere else, or less well protected.
_HARMLESS = {"topics", "qos", "keepalive_s", "client_id", "request_rebirth", "browse", "sampling_s", "repeats"}
_HARMLESS |= {"assets", "priority", "heartbeat", "per"}


@dataclass(frozen=True)
class Entry:
    """A source or a notification route, without its secrets."""

    kind: str
    name: str
    # "overridden" was saved, but is not in use, since the settings file has one of that name.
    origin: Literal["file", "saved", "overridden"]
    settings: dict[str, Any]
    secrets: list[str]  # the names of those that are set
    service: str | None  # of a notification route


def _entry(kind: str, one: Connection, origin: Literal["file", "saved", "overridden"]) -> Entry:
    secrets = fields_holding(SecretStr, type(one))
    shown = one.model_dump(mode="json", exclude={"name", *secrets})
    service = service_name(one) if isinstance(one, Route) else None
    return Entry(kind, one.name, origin, shown, [name for name in secrets if getattr(one, name)], service)


class Configuration:
    def __init__(self, context: Context, inflow: Inflow, home: Path, given: Settings, saved: SavedSettings) -> None:
        """`given` is what the settings file and the environment set."""
        self._context, self._inflow, self._home = context, inflow, home
        self._given, self._saved = given, saved
        self._lock = threading.Lock()

    def entries(self) -> list[Entry]:
        found = []
        for kind in (*SOURCE_TYPES, "notify"):
            found += [_entry(kind, one, "file") for one in getattr(self._given, kind)]
            taken = names_taken(self._given, kind)
            for one in getattr(self._saved, kind, ()):
                found.append(_entry(kind, one, "overridden" if one.name in taken else "saved"))
        return found

    def retention_in_file(self) -> list[str]:
        """The keys that only the settings file can change."""
        return sorted(self._given.retention.model_fields_set)

    @needs("connect", "add a connection")
    def add(self, kind: Kind, fields: Fields, by: Actor) -> None:
        with self._lock:
            new = _from_form(kind, fields, None)
            if self._saved.find(kind, new.name) or new.name in names_taken(self._context.settings, kind):
                raise ConflictError(f'the name "{new.name}" is taken')
            saved = self._saved.changed(**{kind: (*getattr(self._saved, kind), new)})
            self._save(saved, by, f"add {NOUNS[kind]}", new.name, _without_secrets(new))

    @needs("connect", "change a connection")
    def change(self, kind: Kind, fields: Fields, by: Actor) -> None:
        """`fields` holds its name, and what is to change."""
        with self._lock:
            old = self._saved_one(kind, fields.get("name", ""))
            new = _from_form(kind, fields, old)
            saved = self._saved.changed(**{kind: [new if one is old else one for one in getattr(self._saved, kind)]})
            self._save(saved, by, f"change {NOUNS[kind]}", new.name, _without_secrets(new))

    @needs("connect", "remove a connection")
    def remove(self, kind: Kind, name: str, by: Actor) -> None:
        """A source's channels stay. What a route has yet to send is dropped."""
        with self._lock:
            old = self._saved_one(kind, name)
            saved = self._saved.changed(**{kind: [one for one in getattr(self._saved, kind) if one is not old]})
            self._save(saved, by, f"remove {NOUNS[kind]}", name, "")

    @needs("connect", "test a connection")
    def test(self, kind: Kind, fields: Fields, by: Actor) -> Preview | None:
        """Listens to a source for a moment and stores nothing, or sends a route a test message. Raises if that fails.

        `fields` is a new one, or the name of one that exists, with any changes to try.
        """
        tried = self._to_try(kind, fields)
        self._context.record(by, f"test {NOUNS[kind]}", tried.name, _without_secrets(tried))
        if isinstance(tried, Route):
            if error := deliver_test(tried):
                raise UnavailableError(error)
            return None
        probe = SOURCE_TYPES[kind].probe
        assert probe
        return probe(tried, self._context.settings.zone, self._home / SOURCES_FOLDER)

    @needs("connect", "browse a connection")
    def browse(self, fields: Fields, path: str, by: Actor) -> list[Branch]:
        """What lies right below `path` on an OPC UA server, which is given as for `test`."""
        in_file = fields.keys() == {"name"}
        tried = self._to_try("opcua", fields if in_file else {**fields, "browse": [path]})
        assert isinstance(tried, OpcUaSettings)
        self._context.record(by, f"browse {NOUNS['opcua']}", tried.name, _without_secrets(tried))
        return children(tried, path, self._home / SOURCES_FOLDER)

    @needs("connect", "set the retention")
    def set_retention(self, fields: Mapping[str, str | None], by: Actor, dry_run: bool = False) -> list[str]:
        """None is for ever, and a key that is left out stays. Returns what will go, if anything is kept less long."""
        if odd := [key for key in fields if key not in get_args(Rows) or key in self.retention_in_file()]:
            raise ConflictError(f"retention.{odd[0]} can be changed only in {SETTINGS_FILE}, or its variable")
        with self._lock:
            saved = self._saved.changed(retention=self._saved.retention.changed(**fields))
            now, new = self._context.settings, saved.beside(self._given).retention
            with self._context.read() as db:
                effects = list(retention_effects(db, now.retention, new, now.zone))
            if not dry_run:
                self._save(saved, by, "set retention", "retention", new.model_dump_json())
        return effects

    def _in_file(self, kind: Kind, name: str) -> Connection | None:
        return next((one for one in getattr(self._given, kind) if one.name == name), None)

    def _saved_one(self, kind: Kind, name: str) -> Connection:
        if found := self._saved.find(kind, name):
            return found
        if self._in_file(kind, name):
            raise ConflictError(f'"{name}" is set in {SETTINGS_FILE}, or by a variable, and can be changed only there')
        raise NotFoundError(f'there is no {NOUNS[kind]} named "{name}"')

    def _to_try(self, kind: Kind, fields: Fields) -> Connection:
        name = fields.get("name", "")
        if fields.keys() == {"name"}:
            return self._in_file(kind, name) or self._saved_one(kind, name)
        return _from_form(kind, fields, self._saved.find(kind, name))

    def _save(self, saved: SavedSettings, by: Actor, action: str, subject: str, note: str) -> None:
        settings = saved.beside(self._given)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            before = live.settings
            live.alarms.log(now_us, by, action, subject, note)
            if (before.notify, before.retention) != (settings.notify, settings.retention):
                live.flush(db, now_us)
                live.watches.save_all()
                live.outdated = True
            if gone := names_taken(before, "notify") - names_taken(settings, "notify"):
                outbox.withdraw(db, [one.id for one in outbox.waiting(db) if one.route in gone])
            write_saved(self._home, saved)
            self._saved, self._context.writer.settings = saved, settings

        try:
            self._context.write(command)
        finally:  # the file is written by the time that a commit fails, and what runs must agree with it
            self._inflow.follow_settings()


def _from_form(kind: Kind, fields: Fields, old: Connection | None) -> Connection:
    """`old` with `fields` changed, if a form may ask for that."""
    table = KINDS[kind]
    if paths := [name for name in fields_holding(Path, table) if fields.get(name) is not None]:
        raise InputError(f"{paths[0]} names a file, so it can be set only in {SETTINGS_FILE}")
    new = table.parse({**dict(old or {}), **fields})
    if old:
        secrets = fields_holding(SecretStr, table)
        moved = [name for name, value in new if value != getattr(old, name) and name not in {*_HARMLESS, *secrets}]
        if moved and (kept := [name for name in secrets if getattr(old, name) and name not in fields]):
            raise InputError(f"{listed(moved)} changed, so type the {kept[0]} again: a saved one goes nowhere else")
    if isinstance(new, Route):
        check_from_form(new)
    return new


def _without_secrets(one: Connection) -> str:
    return json.dumps(one.model_dump(mode="json", exclude_defaults=True, exclude={"name"}), ensure_ascii=False)
