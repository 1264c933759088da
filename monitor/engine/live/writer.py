"""The one thread that writes. Each turn is one transaction, and callers hear back after its commit."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

from monitor.core.errors import BiaswatchError, UnavailableError
from monitor.core.times import SECOND_US
from monitor.engine.live.state import LiveState
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch, Receipt
from monitor.sources.source import Clock, Feed
from monitor.store import sizes
from monitor.store.database import Db, Store

log = logging.getLogger(__name__)

Result = TypeVar("Result")
# Takes the live state, the transaction and the time. If it raises after a change, the state is loaded again.
Command = Callable[[LiveState, Db, int], Result]

QUEUED_SAMPLES = 2_000_000
QUEUED_REQUESTS = 1000
PART_SAMPLES = 50_000  # about 0.1 s of work
STREAMING_S = 60.0  # for so long after a small batch, more are expected
TICK_S = 1.0
STALLED_S = 60.0
FAILURES_ALONE = 3  # once so many batches of a failed commit have failed alone too, the cause is not in them
PROBE_S = 5.0  # how long after a failure the store is tried again unasked
_LONG_LOAD_US = 5 * SECOND_US  # chosen: well below the default of stale_after


@dataclass(frozen=True, kw_only=True)
class _Request:
    answer: Future[Any] = field(default_factory=Future)
    queued_s: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class _Order(_Request):
    command: Command[Any]


@dataclass(frozen=True)
class _Delivery(_Request):
    batch: Batch
    origin: tuple[str, Feed]


class Writer:
    def __init__(self, store: Store, settings: Settings, clock: Clock, ticking: bool) -> None:
        self._store = store
        self.settings = settings  # a command that replaces them has the live state loaded again
        self._clock = clock
        self._ticking = ticking
        self._listening_since_us = clock()
        self._queue: deque[_Request] = deque()
        self._wake = threading.Condition()
        self._closing = False
        self._live: LiveState | None = None
        self._failure: str | None = None
        self.queued_samples = 0
        self.confirmed_us: Callable[[], Mapping[str, int]] = dict  # of all sources, as in Source.confirmed_us
        self._streamed_s = -STREAMING_S
        self._transact(lambda live, db, now_us: None)
        self._turned_s = self._ticked_s = self._learned_s = self._replayed_s = self._failed_s = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="biaswatch-writer", daemon=True)
        self._thread.start()

    def ingest(self, batch: Batch, source: str, feed: Feed) -> Receipt:
        """While live samples come, a large batch is committed in parts, so that they get their turn in between."""
        if shortage := self._store.shortage():
            raise UnavailableError(shortage)
        parts: Iterable[Batch] = [batch]
        if len(batch) <= PART_SAMPLES and feed == "stream":
            self._streamed_s = time.monotonic()
        elif len(batch) > PART_SAMPLES and time.monotonic() - self._streamed_s < STREAMING_S:
            parts = batch.in_parts(PART_SAMPLES)
        receipts: list[Receipt] = [self._ask(_Delivery(part, (source, feed)), len(part)) for part in parts]
        return sum(receipts[1:], receipts[0])

    def do(self, command: Command[Result]) -> Result:
        result: Result = self._ask(_Order(command), 0)
        return result

    def problem(self) -> str | None:
        """Why samples are not being taken, if they are not."""
        if self._closing or not self._thread.is_alive():
            return "the engine has stopped"
        if (idle_s := time.monotonic() - self._turned_s) > STALLED_S:
            return f"the engine has been stuck on one task for {idle_s:.0f} s"
        return self._store.shortage() or self._failure

    def is_stuck(self) -> bool:
        return time.monotonic() - self._turned_s > STALLED_S

    @property
    def lag_s(self) -> float:
        """How long the oldest request in the queue has waited."""
        with self._wake:
            return time.monotonic() - self._queue[0].queued_s if self._queue else 0.0

    def close(self) -> None:
        """Finish what is queued, and save every watch's state."""
        with self._wake:
            self._closing = True
            self._wake.notify()
        self._thread.join()

    def _ask(self, request: _Request, samples: int) -> Any:
        with self._wake:
            if self._closing or not self._thread.is_alive():
                raise UnavailableError("the engine has stopped")
            if len(self._queue) >= QUEUED_REQUESTS or (self._queue and self.queued_samples + samples > QUEUED_SAMPLES):
                raise UnavailableError("the engine is behind and its queue is full; try again shortly")
            self._queue.append(request)
            self.queued_samples += samples
            self._wake.notify()
        return request.answer.result()

    def _run(self) -> None:
        while not self._closing or self._queue:
            if requests := self._take():
                self._answer(requests)
            self._run_periodic_tasks()
            self._note_progress()
        self._attempt(lambda live, db, now_us: live.watches.save_all())

    def _note_progress(self) -> None:
        self._turned_s = time.monotonic()

    def _take(self) -> list[_Request]:
        """The next order, or all the deliveries in a row from one source, which then share a commit."""
        with self._wake:
            if not (self._queue or self._closing or (self._live and (self._live.behind or self._replays_due()))):
                self._wake.wait(TICK_S / 2)
            if self._queue and isinstance(self._queue[0], _Order):
                return [self._queue.popleft()]
            taken: list[_Delivery] = []
            while self._queue and isinstance(head := self._queue[0], _Delivery):
                if taken and head.origin != taken[0].origin:
                    break
                self._queue.popleft()
                self.queued_samples -= len(head.batch)
                taken.append(head)
            return [*taken]

    def _answer(self, requests: list[_Request]) -> None:
        if (error := self._commit(requests)) is None:
            return
        # One batch that cannot be stored must not take along those that happened to share its commit.
        tries = FAILURES_ALONE if len(requests) > 1 else 0
        for request in requests:
            self._note_progress()
            if failure := self._commit([request]) if tries else error:
                request.answer.set_exception(failure)
                tries = max(tries - 1, 0)

    def _commit(self, requests: list[_Request]) -> BiaswatchError | None:
        """Answers all of them, or none and says why."""
        first = requests[0]
        batches = [request.batch for request in requests if isinstance(request, _Delivery)]
        try:
            if isinstance(first, _Order):
                results = [self._transact(first.command)]
            else:
                assert isinstance(first, _Delivery)
                results = self._transact(lambda live, db, now_us: live.ingest(db, batches, *first.origin, now_us))
                if any(receipt.stored for receipt in results):
                    self._failure = None
        except BiaswatchError as error:
            return error
        for request, result in zip(requests, results, strict=True):
            request.answer.set_result(result)
        return None

    def _run_periodic_tasks(self) -> None:
        if time.monotonic() - self._ticked_s >= TICK_S:
            self._ticked_s = time.monotonic()
            if self._failure and time.monotonic() - self._failed_s < PROBE_S:
                return
            ticked = not self._ticking or self._attempt(self._tick)
            if self._attempt(self._tidy) and ticked:
                self._failure = None
        # Samples go before fits, but fits get a turn at least once a tick.
        if self._live and self._live.behind and (not self._queue or time.monotonic() - self._learned_s > TICK_S):
            self._attempt(LiveState.learn)
            self._learned_s = time.monotonic()
        # So do replays, whose slices are shorter.
        if self._replays_due() and (not self._queue or time.monotonic() - self._replayed_s > TICK_S / 2):
            worked = self._attempt(LiveState.replay_some)
            self._replayed_s = time.monotonic() + (0 if worked else PROBE_S)

    def _replays_due(self) -> bool:
        rested = time.monotonic() >= self._replayed_s
        return bool(self._live and rested and not self._failure and self._live.replays.is_due(self._clock()))

    def _tick(self, live: LiveState, db: Db, now_us: int) -> None:
        # While samples are refused, silence is not the senders' doing.
        if self._failure or self._store.shortage():
            self._listening_since_us = live.listening_since_us = now_us
        live.tick(db, now_us, self.confirmed_us())

    def _tidy(self, live: LiveState, db: Db, now_us: int) -> None:
        live.tidy(db, now_us)
        # After a failure, this write is the proof that the store works again.
        sizes.record(db, now_us, self._store.size_bytes(), even_if_recent=self._failure is not None)

    def _attempt(self, command: Command[None]) -> bool:
        try:
            self._transact(command)
        except BiaswatchError:
            return False
        return True

    def _load(self, db: Db) -> LiveState:
        began_us = self._clock()
        live = LiveState(db, self.settings, self._listening_since_us, self._note_progress)
        if (now_us := self._clock()) - began_us > _LONG_LOAD_US:  # no sender could be heard meanwhile
            self._listening_since_us = live.listening_since_us = now_us
        return live

    def _transact(self, command: Command[Result]) -> Result:
        try:
            if self._live is None:
                self._store.recover()
            with self._store.transaction() as db:
                live = self._live or self._load(db)
                now_us = self._clock()
                live.replays.requests.awaited = set()
                result = command(live, db, now_us)
                live.flush(db, now_us)
                flushed_s = time.monotonic()
        except Exception as error:
            if isinstance(error, BiaswatchError) and not isinstance(error, UnavailableError):
                if self._live and self._live.changed:
                    self._live = None
                raise
            # Memory is now ahead of the store, so it is built again from what was committed.
            self._live = None
            failure = str(error) if isinstance(error, UnavailableError) else f"the engine failed: {error!r}"
            if failure != self._failure:
                log.error("Nothing was stored: %s", failure, exc_info=not isinstance(error, UnavailableError))
            self._failure, self._failed_s = failure, time.monotonic()
            raise UnavailableError(failure) from error
        self._store.pace_merges(time.monotonic() - flushed_s)
        self._live = None if live.outdated else live
        return result
