"""The stretches that wait for a replay, in the writer's memory, and when each watch's turn has come."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from monitor.core.times import SECOND_US
from monitor.store import replays
from monitor.store.database import Db
from monitor.store.replays import Request
from monitor.store.watches import Watch

# A backlog comes in many batches, so its replay waits until none has come for a moment. That moment doubles with each
# replay that follows closely on another, so that a steady trickle costs a watch one replay in the longest wait. Chosen.
CALM_US, LONGEST_WAIT_US = 2 * SECOND_US, 30 * SECOND_US


@dataclass(frozen=True)
class _Pace:
    touched_us: int = 0  # by the clock, as is
    replayed_us: int = 0
    in_a_row: int = 0


class ReplayRequests:
    def __init__(self, db: Db) -> None:
        replays.forget_orphans(db)
        self.pending: dict[int, list[Request]] = {}  # by watch
        self._taken: dict[int, list[Request]] = {}  # those that a replay is working on
        self._paces: defaultdict[int, _Pace] = defaultdict(_Pace)
        self._changed: set[int] = set()
        self.held: set[int] = set()  # the watches that are stopped until their replay has reached the present
        self.awaited: set[int] = set()  # the caller of this transaction waits for these watches
        self.look_us = 0  # no watch's turn comes before this time
        for request in replays.load_requests(db):
            self._keep(request)

    def __contains__(self, watch: int) -> bool:
        return watch in self.pending or watch in self._taken

    def watches(self) -> set[int]:
        return self.pending.keys() | self._taken.keys()

    def asked_by(self, watches: Iterable[int], time_us: int) -> set[int]:
        """Those of these watches that wait for anything but late samples that have come since that time."""
        return {
            watch
            for watch in watches
            for own in (self.pending, self._taken)
            if any(one.asked_us <= time_us or not one.late for one in own.get(watch, ()))
        }

    def add(self, watch: Watch, request: Request) -> None:
        """It is joined to a like one, unless the watch's first nominal data lies between them."""

        def kind(one: Request) -> tuple[bool, bool]:
            return one.late, watch.watched_from_us is not None and one.last_us <= watch.watched_from_us

        own = self.pending.get(watch.id, [])
        self._paces[watch.id] = replace(self._paces[watch.id], touched_us=request.asked_us)
        if like := next((one for one in own if kind(one) == kind(request)), None):
            own.remove(like)
            request = _joined(like, request)
        if not request.late:
            self.awaited.add(watch.id)
        self._keep(request)
        self._changed.add(watch.id)

    def _keep(self, request: Request) -> None:
        self.pending.setdefault(request.watch, []).append(request)
        if request.holds:
            self.held.add(request.watch)
        self.look_us = min(self.look_us, self._due_us(request))

    def count_held(self, watch: int, samples: int, last_us: int) -> None:
        """New samples of a held watch, which its replay will come to."""
        for own in (self._taken.get(watch, []), self.pending.get(watch, [])):
            for n, one in enumerate(own):
                if one.holds:
                    own[n] = replace(one, samples=one.samples + samples, last_us=max(one.last_us, last_us))
                    self._changed.add(watch)
                    return

    def release(self, watch: int) -> None:
        """For a watch that is started or stopped anew. What it had not judged is still to be."""
        if watch in self.held:
            self.held.remove(watch)
            self._changed.add(watch)
            for own in (self._taken.get(watch, []), self.pending.get(watch, [])):
                own[:] = [replace(one, holds=False) for one in own]

    def due(self, now_us: int) -> list[int]:
        """The watches whose turn has come, those that have waited longest first."""
        times = sorted((min(map(self._due_us, own)), watch) for watch, own in self.pending.items())
        # A clock that was set back must not put a replay off.
        due = [watch for time_us, watch in times if not now_us < time_us <= now_us + LONGEST_WAIT_US]
        self.look_us = now_us if due else min([now_us + LONGEST_WAIT_US, *(time_us for time_us, _ in times)])
        return due

    def _due_us(self, request: Request) -> int:
        if request.holds or not request.late:
            return request.asked_us
        pace = self._paces[request.watch]
        calm_us = CALM_US * 2 ** min(max(pace.in_a_row - 1, 0), 8)
        return min(max(pace.touched_us, request.asked_us) + calm_us, request.asked_us + LONGEST_WAIT_US)

    def take(self, watches: Iterable[int], after_us: int, through_us: int) -> list[Request]:
        """Those of these watches that begin in that stretch, for a replay that is to cover it."""
        taken = []
        for watch in watches:
            own = self.pending.pop(watch, [])
            if inside := [one for one in own if after_us < one.first_us <= through_us]:
                self._taken[watch] = inside
                taken += inside
            if rest := [one for one in own if one not in inside]:
                self.pending[watch] = rest
        return taken

    def finish(self, watches: Iterable[int], through_us: int, now_us: int) -> None:
        """What was taken is judged up to that time; any more of it waits again."""
        for watch in watches:
            for one in self._taken.pop(watch, ()):
                self._changed.add(watch)
                if one.last_us > through_us or (one.holds and watch in self.held):
                    first_us = max(one.first_us, through_us + 1)
                    self._keep(replace(one, first_us=first_us, last_us=max(one.last_us, first_us)))
            pace = self._paces[watch]
            soon = now_us - pace.replayed_us <= 2 * LONGEST_WAIT_US
            self._paces[watch] = replace(pace, replayed_us=now_us, in_a_row=pace.in_a_row * soon + 1)

    def give_back(self, watches: Iterable[int]) -> None:
        for watch in watches:
            for one in self._taken.pop(watch, ()):
                self._keep(one)

    @property
    def changed(self) -> bool:
        return bool(self._changed)

    def flush(self, db: Db) -> None:
        rows = [one for key in self._changed for own in (self._taken, self.pending) for one in own.get(key, ())]
        replays.save_requests(db, self._changed, rows)
        self._changed.clear()


def _joined(one: Request, other: Request) -> Request:
    times = min(one.first_us, other.first_us), max(one.last_us, other.last_us)
    flags = one.late, one.live or other.live, one.holds or other.holds, one.first_pass and other.first_pass
    return Request(one.watch, *times, one.samples + other.samples, min(one.asked_us, other.asked_us), *flags)
