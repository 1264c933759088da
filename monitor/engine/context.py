"""What each part of the engine works with."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field

from monitor.core.errors import NotFoundError, UnavailableError
from monitor.core.readings import Readings
from monitor.engine.actor import Actor
from monitor.engine.live.state import LiveState
from monitor.engine.live.writer import Command, Result, Writer
from monitor.engine.recomputation import Recomputation
from monitor.engine.settings import Settings
from monitor.sources.source import Clock
from monitor.store import samples, watches
from monitor.store.database import Db, Store
from monitor.watch.selection import Span

log = logging.getLogger(__name__)

# Told the share of a long task that is done, from 0 to 1.
OnProgress = Callable[[float], None]


@dataclass(frozen=True)
class Context:
    clock: Clock
    store: Store
    writer: Writer
    recomputation: Recomputation = field(default_factory=Recomputation)

    @property
    def settings(self) -> Settings:
        """As they are now: sources, notification routes and retention can change while the engine runs."""
        return self.writer.settings

    def read(self) -> AbstractContextManager[Db]:
        return self.store.transaction()

    def read_samples(
        self, channels: Collection[int], span: Span, progress: OnProgress | None = None
    ) -> Iterator[dict[int, Readings]]:
        """In time order, with a transaction for each chunk: a long reader would hold up checkpoints."""
        after_us = span.start_us - 1
        with self.read() as db:
            ends_us = samples.chunk_ends(db, dict.fromkeys(channels, after_us), span.end_us)
        for done, end_us in enumerate(ends_us, 1):
            with self.read() as db:
                chunk = samples.read(db, dict.fromkeys(channels, after_us), end_us, ahead=True)
            yield chunk
            after_us = end_us
            if progress:
                progress(done / len(ends_us))

    def write(self, command: Command[Result]) -> Result:
        """Returns once the replays that the command has asked for have ended too. Live samples do not wait for them."""

        def asking(live: LiveState, db: Db, now_us: int) -> tuple[Result, set[int]]:
            return command(live, db, now_us), live.replays.requests.awaited

        result, awaited = self.writer.do(asking)
        with suppress(UnavailableError):  # the command is done, and the replays go on when the store is back
            self._catch_up(awaited)
        return result

    def wait_for_replays(self, channels: Collection[str] | None = None) -> None:
        """Have all that waits judged now, or what depends on these channels."""
        self._catch_up(self.writer.do(lambda live, db, now_us: live.replays.watches_of(channels)))

    def _catch_up(self, watches: set[int]) -> None:
        behind, asked_us = bool(watches), self.clock()
        while behind:
            behind = self.writer.do(lambda live, db, now_us: live.catch_up(db, now_us, watches, asked_us))

    def record(self, by: Actor, action: str, subject: str, note: str = "") -> None:
        """For an action outside the store, which a full disk must not prevent: the log then has it instead."""
        try:
            if self.writer.is_stuck():
                raise UnavailableError("the engine is stuck")
            self.write(lambda live, db, now_us: live.alarms.log(now_us, by, action, subject, note))
        except UnavailableError as error:
            log.warning("Not in the record of actions (%s): %r by %r on %r %s", error, action, by.name, subject, note)


def watch_named(db: Db, name: str) -> watches.Watch:
    if watch := watches.find_watch(db, name):
        return watch
    raise NotFoundError(f'there is no watch named "{name}"')


def channels_named(db: Db, names: tuple[str, ...]) -> dict[str, samples.Channel]:
    found = samples.find_channels(db, names)
    if missing := [name for name in names if name not in found]:
        raise NotFoundError(f'there is no channel named "{missing[0]}"')
    return {name: found[name] for name in names}
