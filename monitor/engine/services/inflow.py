"""Takes samples in, runs the sources, and counts what has come from each source since the start."""

import shutil
import threading
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from monitor.core.times import SECOND_US
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.sources.batch import Batch, Receipt
from monitor.sources.source import Feed, Source, SourceSettings, SourceStatus
from monitor.store import samples, sizes

RATE_WINDOW_S = 60


@dataclass(frozen=True)
class Flow:
    source: str
    stored: int = 0
    duplicates: int = 0
    rejected: int = 0
    # Of those stored, the ones that were not judged on arrival, as in a Receipt:
    late: int = 0
    ahead: int = 0
    unjudged: Mapping[str, int] = field(default_factory=dict)
    last_us: int | None = None  # by the clock
    per_second: float = 0.0  # over the last minute
    status: SourceStatus | None = None  # of a source that runs by itself

    @property
    def not_judged(self) -> dict[str, int]:
        """All three by their reasons."""
        return {"late": self.late, "ahead": self.ahead, **self.unjudged}


@dataclass(frozen=True)
class Holdings:
    channels: int
    samples: int
    size_bytes: int
    free_bytes: int  # on the store's disk
    growth_bytes_per_day: float | None  # over the last day; None until it can be told


@dataclass(frozen=True)
class Backlog:
    samples: int
    lag_s: float
    refused_us: int | None = None  # when a sender was last turned away because the server was behind


class Inflow:
    def __init__(self, context: Context, state_folder: Path) -> None:
        self._context = context
        self._started_us = context.clock()
        self._lock = threading.Lock()
        self._recent: dict[str, deque[list[int]]] = {}  # [second, stored in it]
        self._refused_us: int | None = None
        self._state_folder = state_folder
        self._switching = threading.Lock()  # held while sources are started or stopped
        self._started = False
        self._built_from: dict[str, SourceSettings] = {}
        self._sources: dict[str, tuple[Source, Feed]] = {}
        self._flows: dict[str, Flow] = {}
        self.follow_settings()

    def start(self) -> None:
        with self._switching:
            self._started = True
            for name in self._sources:
                self._start(name)

    def _start(self, name: str) -> None:
        source, feed = self._sources[name]
        source.start(partial(self.ingest, source=name, feed=feed))

    def stop(self) -> None:
        with self._switching:
            self._started = False
            for source, _ in self._sources.values():
                source.stop()

    def follow_settings(self) -> None:
        """Make the sources those of the settings. One that has not changed runs on."""
        with self._switching:
            settings = self._context.settings
            wanted = {own.name: own for _, own in settings.sources}
            for name in [name for name, own in self._built_from.items() if wanted.get(name) != own]:
                with self._lock:
                    source, _ = self._sources.pop(name)
                source.stop()
                if name not in wanted:
                    with self._lock:
                        del self._flows[name]
            for source_type, own in settings.sources:
                if own.name not in self._sources:
                    source = source_type.build(own, settings.zone, self._context.clock, self._state_folder)
                    with self._lock:
                        self._sources[own.name] = source, source_type.feed
                        self._flows.setdefault(own.name, Flow(own.name))
                    if self._started:
                        self._start(own.name)
            self._built_from = wanted

    @needs("send", "send samples")
    def receive(self, batch: Batch, source: str, by: Actor) -> Receipt:
        """Takes an outside sender's batch, if its role allows. The engine's own sources call `ingest`."""
        return self.ingest(batch, source)

    def ingest(self, batch: Batch, source: str, feed: Feed = "stream") -> Receipt:
        """Returns after the commit. Raises UnavailableError if nothing was stored."""
        receipt = self._context.writer.ingest(batch, source, feed)
        now_us = self._context.clock()
        with self._lock:
            flow = self._flows.get(source, Flow(source))
            self._flows[source] = replace(
                flow,
                stored=flow.stored + receipt.stored,
                duplicates=flow.duplicates + receipt.duplicates,
                rejected=flow.rejected + len(receipt.rejected),
                late=flow.late + receipt.late,
                ahead=flow.ahead + receipt.ahead,
                unjudged=dict(Counter(flow.unjudged) + Counter(receipt.unjudged)),
                last_us=now_us,
            )
            recent = self._recent.setdefault(source, deque(maxlen=RATE_WINDOW_S + 1))
            if not recent or recent[-1][0] != now_us // SECOND_US:
                recent.append([now_us // SECOND_US, 0])
            recent[-1][1] += receipt.stored
        return receipt

    def flows(self) -> list[Flow]:
        now_us = self._context.clock()
        window_s = min(max((now_us - self._started_us) / SECOND_US, 1), RATE_WINDOW_S)
        since_s = now_us // SECOND_US - RATE_WINDOW_S
        with self._lock:
            return [
                replace(
                    flow,
                    per_second=sum(n for second, n in self._recent.get(name, ()) if second > since_s) / window_s,
                    status=self._sources[name][0].status() if name in self._sources else None,
                )
                for name, flow in self._flows.items()
            ]

    def confirmed_us(self) -> dict[str, int]:
        """When the channels that are sent only on change were last known to be current."""
        with self._lock:
            sources = [source for source, _ in self._sources.values()]
        return {name: time_us for source in sources for name, time_us in source.confirmed_us().items()}

    def note_refusal(self) -> None:
        self._refused_us = self._context.clock()

    def backlog(self) -> Backlog:
        return Backlog(self._context.writer.queued_samples, self._context.writer.lag_s, self._refused_us)

    def holdings(self) -> Holdings:
        store = self._context.store
        with self._context.read() as db:
            channels, count = samples.totals(db)
            growth = sizes.growth_per_day(db)
        return Holdings(channels, count, store.size_bytes(), shutil.disk_usage(store.path.parent).free, growth)

    def rejections(self, limit: int = 200) -> list[samples.RejectedSample]:
        """Newest first."""
        with self._context.read() as db:
            return samples.latest_rejections(db, limit)
