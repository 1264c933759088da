"""What was saved on the Settings page. It has a file of its own, so that biaswatch.toml is never rewritten."""

import json
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import SecretStr

from monitor.alarms.routes import Route
from monitor.core.errors import InputError, UnavailableError
from monitor.core.home import SAVED_SETTINGS_FILE, write_private
from monitor.core.records import Record
from monitor.engine.settings import Retention, Settings
from monitor.sources.mqtt_settings import MqttSettings
from monitor.sources.opcua.settings import OpcUaSettings
from monitor.sources.source import SourceSettings

SAVED_FORMAT = 1

Kind = Literal["mqtt", "opcua", "notify"]
Connection = SourceSettings | Route
KINDS: dict[Kind, type[Connection]] = {"mqtt": MqttSettings, "opcua": OpcUaSettings, "notify": Route}


def fields_holding(held: type, table: type[Record]) -> list[str]:
    """The names of those of that type, such as the secrets or the paths."""
    return [name for name, one in table.model_fields.items() if held in (one.annotation, *get_args(one.annotation))]


def names_taken(settings: Settings, kind: str) -> set[str]:
    """All types of source share their names."""
    return {one.name for one in settings.notify} if kind == "notify" else {one.name for _, one in settings.sources}


class SavedSettings(Record):
    mqtt: tuple[MqttSettings, ...] = ()
    opcua: tuple[OpcUaSettings, ...] = ()
    notify: tuple[Route, ...] = ()
    retention: Retention = Retention()

    def find(self, kind: Kind, name: str) -> Connection | None:
        return next((one for one in getattr(self, kind) if one.name == name), None)

    def beside(self, given: Settings) -> Settings:
        """Both together. Where they set the same thing, `given` wins."""
        both: dict[str, Any] = {
            kind: (
                *getattr(given, kind),
                *(one for one in getattr(self, kind) if one.name not in names_taken(given, kind)),
            )
            for kind in KINDS
        }
        both["retention"] = self.retention.changed(**given.retention.model_dump(exclude_unset=True))
        return given.model_copy(update=both)


def load_saved(home: Path) -> SavedSettings:
    """A file that cannot be used is an error: going on without it would leave alarms untold."""
    path = home / SAVED_SETTINGS_FILE
    try:
        fields = json.loads(path.read_bytes())
        if fields.pop("format") <= SAVED_FORMAT:
            return SavedSettings.parse(fields)
    except FileNotFoundError:
        return SavedSettings()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is damaged; put it back from a backup, or delete it and fill in the Settings page again"
        ) from None
    raise InputError(f"{path} is from a newer release; upgrade biaswatch")


def write_saved(home: Path, saved: SavedSettings) -> None:
    fields = {"format": SAVED_FORMAT, **saved.model_dump(exclude_defaults=True)}
    try:
        write_private(home / SAVED_SETTINGS_FILE, json.dumps(fields, indent=1, default=SecretStr.get_secret_value))
    except OSError as error:
        raise UnavailableError(
            f"{SAVED_SETTINGS_FILE} cannot be written, so nothing changed: {error.strerror}"
        ) from None
