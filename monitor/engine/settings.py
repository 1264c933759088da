"""The site's settings: `biaswatch.toml` in the home folder, overridden by `BIASWATCH_*` variables."""

import difflib
import os
import re
import tomllib
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import urlsplit

import tzlocal
from pydantic import Field, ValidationError, create_model, field_validator, model_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from monitor.alarms.routes import Route
from monitor.checks.shift.table import DETECTORS
from monitor.core.errors import InputError, explain
from monitor.core.home import SETTINGS_FILE
from monitor.core.records import Duration, Record
from monitor.core.times import parse_duration_s
from monitor.sources.files.options import zone_named
from monitor.sources.source import SourceSettings, SourceType
from monitor.sources.table import SOURCE_TYPES
from monitor.watch.config import DetectionSettings

FEWEST_NOMINAL_SAMPLES = 50
PREFIX = "BIASWATCH_"
_NOT_SETTINGS = ("HOME", "REFERENCE")  # the second tells the tests and benchmarks where their data is


class Retention(Record):
    """How much of each channel's history to keep, counted back from its latest sample. None is for ever."""

    samples: Duration | None = None
    scores: Duration | None = None  # detector output; as long as the samples if left out
    rollups: Duration | None = None
    rollup_period: Duration = "10min"

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        for name, duration in self:
            if duration is not None and parse_duration_s(duration) < 60:
                raise ValueError(f'{name} is "{duration}", but must be at least a minute')
        return self


class AssetSettings(Record):
    """How asset models come about and run."""

    learn: bool = True  # a new asset gets its model by itself; else each of its channels learns alone
    grow: bool = True  # a model takes in new healthy conditions
    wait: Duration = "10s"  # how long, in the data's time, a row waits for a channel that has not reported
    most_channels: int = Field(100, ge=2)  # of one model; a fit takes longer than in proportion to them


class ServerSettings(Record):
    """Paths are relative to the home."""

    host: str = Field("127.0.0.1", min_length=1)  # any but loopback needs access to be set up
    allowed_hosts: tuple[str, ...] = ()  # further names by which browsers and senders know the server
    tls_certificate: Path | None = None
    tls_key: Path | None = None  # if it is not in the certificate's file
    sign_in_lasts: Duration = "30d"

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate")
        if parse_duration_s(self.sign_in_lasts) < 60:
            raise ValueError("sign_in_lasts must be at least a minute")
        if odd := [name for name in self.allowed_hosts if not re.fullmatch(r"[A-Za-z0-9._-]+", name)]:
            raise ValueError(f'allowed_hosts: "{odd[0]}" must be a bare name, with no scheme, port or wildcard')
        return self


if TYPE_CHECKING:
    _WithSources = BaseSettings
else:
    # A list of tables for each type of source, such as [[mqtt]].
    _WithSources = create_model(
        "_WithSources",
        __base__=BaseSettings,
        **{key: (tuple[source_type.settings, ...], ()) for key, source_type in SOURCE_TYPES.items()},
    )


class Settings(_WithSources):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_nested_delimiter="__", extra="forbid", frozen=True)

    timezone: str = Field(default_factory=lambda: tzlocal.get_localzone_name() or "UTC")
    learn_samples: int = Field(1000, ge=FEWEST_NOMINAL_SAMPLES)
    largest_nominal: int = Field(1_000_000, ge=FEWEST_NOMINAL_SAMPLES)
    most_channels: int = Field(100_000, ge=1)
    largest_query: int = Field(200_000_000, ge=1)  # samples of one channel behind a chart
    store_memory_mb: int = Field(768, ge=128)
    max_ahead: Duration = "10min"
    stale_after: Duration = "1min"  # the least; a channel's own habits can only lengthen it
    all_detectors: bool = True
    public_url: str | None = None  # the start of links in notifications
    server: ServerSettings = ServerSettings()
    detection: DetectionSettings = DetectionSettings()
    assets: AssetSettings = AssetSettings()
    retention: Retention = Retention()
    notify: tuple[Route, ...] = ()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @field_validator("public_url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url and not ((parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname):
            raise ValueError("write it like https://monitor.example.com")
        return url

    @field_validator("detection")
    @classmethod
    def _serves_any_channel(cls, detection: DetectionSettings) -> DetectionSettings:
        if detection.detector not in DETECTORS:
            raise ValueError(f'"{detection.detector}" is not a detector; choose one of {", ".join(DETECTORS)}')
        return detection

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        sources = [own.name for _, own in self.sources]
        for names in (sources, [route.name for route in self.notify]):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise ValueError(f'the name "{repeated[0]}" is used twice')
        return self

    @property
    def sources(self) -> list[tuple[SourceType, SourceSettings]]:
        return [(source_type, own) for key, source_type in SOURCE_TYPES.items() for own in getattr(self, key)]

    @property
    def zone(self) -> tzinfo:
        return zone_named(self.timezone)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings


def _check_variables() -> None:
    """pydantic would pass over a variable that names no setting."""
    known = [PREFIX + name.upper() for name in (*Settings.model_fields, *_NOT_SETTINGS)]
    tables = [
        PREFIX + name.upper() for name, field in Settings.model_fields.items() if isinstance(field.default, Record)
    ]
    for variable in os.environ:
        name, nested, _ = variable.upper().partition("__")
        if name.startswith(PREFIX) and name not in (tables if nested else known):
            close = [one for one in difflib.get_close_matches(name, known, 1, 0.8) if one != name]
            hint = f"; did you mean {close[0]}{'__...' * (close[0] in tables)}?" if close else ""
            raise InputError(f"the environment variable {variable} names no setting{hint}")


def load_settings(home: Path) -> Settings:
    _check_variables()
    path = home / SETTINGS_FILE
    try:
        raw = path.read_bytes() if path.exists() else b""
        # Windows editors write a byte-order mark, and PowerShell writes UTF-16.
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return Settings(**tomllib.loads(text))
    except ValidationError as error:
        raise InputError(f"{path} or a BIASWATCH_ variable: {explain(error)}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8; save it as UTF-8") from None
    except (OSError, tomllib.TOMLDecodeError, SettingsError) as error:
        raise InputError(f"{path}: {error}") from None
