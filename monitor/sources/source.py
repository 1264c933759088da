"""A source that runs by itself and feeds the engine: a subscription or a watched folder."""

import threading
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any, Literal, Protocol

from pydantic import Field

from monitor.core.records import Record
from monitor.sources.batch import Sink
from monitor.sources.preview import Preview

# The present, in microseconds since 1970.
Clock = Callable[[], int]
SourceKind = str  # a key of SOURCE_TYPES
# A stream or a logger's dropped files can fall silent, and their alarms are news. Imported history is neither.
Feed = Literal["stream", "drops", "history"]
SourceState = Literal["stopped", "connecting", "running", "retrying"]
# A source's name is also the name of its state file.
SOURCE_NAME = r"^\w[\w .-]{0,63}$"


class SourceSettings(Record):
    """The base of a source's table in the settings file."""

    name: str = Field(pattern=SOURCE_NAME)


class SourceStatus(Record):
    name: str
    kind: SourceKind
    state: SourceState
    last_error: str | None = None
    counts: dict[str, int] = {}  # noqa: RUF012 - what was left out since the start, by reason; pydantic copies it


class Source(Protocol):
    @property
    def name(self) -> str: ...

    def start(self, sink: Sink) -> None:
        """Return at once and feed `sink` from another thread. Trouble shows in `status` and is tried again."""

    def stop(self) -> None:
        """Return when `sink` will not be called again."""

    def status(self) -> SourceStatus: ...

    def confirmed_us(self) -> Mapping[str, int]:
        """For the channels whose values are sent only when they change: when each was last known to be current."""


@dataclass(frozen=True)
class SourceType:
    """A row of SOURCE_TYPES, whose key names its tables in the settings file."""

    label: str  # on the Data page
    settings: type[SourceSettings]
    # Takes its settings, the site's time zone, the clock, and a folder in which to keep its state.
    build: Callable[[Any, tzinfo, Clock, Path], Source]
    feed: Feed
    # Tries settings out beside any running source. Takes them, the time zone and the folder.
    probe: Callable[[Any, tzinfo, Path], Preview] | None = None


class StatusKeeper:
    """A source's status, written by its threads and read by any other."""

    def __init__(self, name: str, kind: SourceKind) -> None:
        self._lock = threading.Lock()
        self._status = SourceStatus(name=name, kind=kind, state="stopped")
        self._counts: Counter[str] = Counter()

    def enter(self, state: SourceState, error: str | None = None) -> None:
        with self._lock:
            self._status = self._status.changed(state=state, last_error=error or self._status.last_error)

    def count(self, reason: str, error: str | None = None, times: int = 1) -> None:
        """`reason` comes from a small fixed set; `error` tells the particulars."""
        with self._lock:
            self._counts[reason] += times
            if error:
                self._status = self._status.changed(last_error=error)

    def read(self) -> SourceStatus:
        with self._lock:
            return self._status.changed(counts=dict(self._counts))
