"""The monitor watches itself: failed watches, sources that are down, a full disk and backlogs.

A trouble is told once it has lasted for `stale_after`, and its all-clear once it has been gone for as long. A failure
of a watch or an asset model is told even if it is mended at once.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import filterfalse

from monitor.alarms.news import Event
from monitor.core.plurals import counted
from monitor.core.times import SECOND_US, duration_in_words, duration_us
from monitor.engine.context import Context
from monitor.engine.live.replay_requests import LONGEST_WAIT_US
from monitor.engine.live.state import LiveState
from monitor.engine.notify.trouble_words import News, message
from monitor.engine.notify.urls import is_ping
from monitor.engine.services.inflow import Inflow
from monitor.store import outbox, troubles
from monitor.store.database import Db
from monitor.store.outbox import Notification
from monitor.store.troubles import FAILURES, ReplayBacklog, Trouble, TroubleKind
from monitor.store.watches import Phase

# Both chosen.
REBUILD_US = 10 * SECOND_US  # the message about a failure waits so long to tell whether it has rebuilt itself
SLOW_S = 5.0  # a sender is usually answered within a second

_OUTCOMES: dict[Phase | None, str] = {
    "watching": "It is judging again.",
    "learning": "It is learning, and judges nothing yet.",
    "off": "It is switched off, and judges nothing.",
    None: "It has been renamed or deleted.",
}

_Key = tuple[TroubleKind, str]


def follow(
    known: Trouble, present: bool, failed_anew: bool, now_us: int, patience_us: int
) -> tuple[Trouble | None, News | None]:
    """A trouble as it stands after one more look, or None once it is over; and what there is to tell."""
    is_failure = known.kind in FAILURES
    if present:
        if known.told == "ended" and known.gone_us is not None:  # it had rebuilt itself, and may again
            known = replace(known, since_us=now_us)
        wait_us = min(REBUILD_US, patience_us) if is_failure else patience_us
        if known.told == "opened" or now_us - known.since_us < wait_us:
            return replace(known, gone_us=None), None
        return replace(known, gone_us=None, told="opened"), "opened"
    if not known.told:
        return (replace(known, gone_us=now_us, told="ended"), "mended") if is_failure else (None, None)
    if known.gone_us is None or failed_anew:
        return replace(known, gone_us=now_us), None
    if now_us - known.gone_us < patience_us:
        return known, None
    return None, "ended" if known.told == "opened" else None


class SelfCheck:
    def __init__(self, context: Context, inflow: Inflow) -> None:
        self._context, self._inflow = context, inflow
        self._patience_us = duration_us(context.settings.stale_after)
        self._slow: tuple[int, str] | None = None  # when the queue was last seen to be slow, and how slow
        self._waiting: deque[tuple[int, int]] = deque()  # at recent times, the samples that waited for a replay

    def run(self) -> None:
        """Take one look. The troubles and the notifications about them are stored together."""
        now_us = self._context.clock()
        with self._context.read() as db:
            known = _by_key(troubles.load_troubles(db))
            standing, stops = troubles.standing_failures(db, now_us), troubles.new_stops(db)
            backlog = troubles.replay_backlog(db)
            others = [*self._sources(known, now_us), *self._intake(now_us), *self._replays(backlog, known, now_us)]
            present, failed = _by_key([*standing, *others]), _by_key(stops)
            for name in troubles.catching_up(db) if known or failed else ():
                if rebuilding := failed.get(("watch", name)) or known.get(("watch", name)):
                    present.setdefault(("watch", name), rebuilding)
            kept: dict[_Key, Trouble] = {}
            news: defaultdict[tuple[News, TroubleKind], list[Trouble]] = defaultdict(list)
            for key, trouble in sorted((present | failed | known).items()):
                after, what = follow(trouble, key in present, key in failed, now_us, self._patience_us)
                if what:
                    trouble = replace(trouble, reason=present.get(key, trouble).reason)
                    news[what, trouble.kind].append(trouble)
                if after:
                    kept[key] = replace(after, reason=trouble.reason)
            phases = troubles.phases(db) if news else {}

        def store(live: LiveState, db: Db, now_us: int) -> None:
            troubles.save_troubles(db, list(kept.values()), {stop.since_us for stop in stops})
            for (what, _), some in news.items():
                outbox.save_notifications(db, self._notifications(db, what, some, phases, now_us))

        if kept != known or stops:
            self._context.write(store)

    def _sources(self, known: Mapping[_Key, Trouble], now_us: int) -> Iterator[Trouble]:
        for flow in self._inflow.flows():
            if status := flow.status:
                # One that was down before a restart has yet to show that it works.
                unproven = status.state == "connecting" and ("source", flow.source) in known
                if status.state in ("retrying", "stopped") or unproven:
                    yield Trouble("source", flow.source, status.last_error or status.state, now_us)

    def _intake(self, now_us: int) -> Iterator[Trouble]:
        if shortage := self._context.store.shortage():
            yield Trouble("disk", "", shortage, now_us)
        queue = self._inflow.backlog()
        if queue.lag_s >= SLOW_S:
            waits = f"{counted(queue.samples, 'sample')} in the queue, the oldest for {duration_in_words(queue.lag_s)}"
            self._slow = now_us, waits
        elif queue.refused_us is not None and queue.refused_us > (self._slow[0] if self._slow else 0):
            self._slow = queue.refused_us, "requests with samples are refused until there is room"
        # The writer takes many batches at once, after which even a queue that never recovers needs time to age.
        if self._slow and now_us - self._slow[0] <= 2 * SLOW_S * SECOND_US:
            yield Trouble("queue", "", self._slow[1], now_us)

    def _replays(self, backlog: ReplayBacklog, known: Mapping[_Key, Trouble], now_us: int) -> Iterator[Trouble]:
        """Looks back over half the patience, so that one large delivery which is being worked off is not told."""
        before_us = now_us - self._patience_us // 2
        self._waiting.append((now_us, backlog.samples))
        while len(self._waiting) > 1 and self._waiting[1][0] <= before_us:
            self._waiting.popleft()
        told = (trouble := known.get(("replays", ""))) and trouble.told
        overdue = backlog.asked_us is not None and backlog.asked_us + LONGEST_WAIT_US < before_us
        if overdue and (told or backlog.samples >= self._waiting[0][1]):
            yield Trouble("replays", "", f"{counted(backlog.samples, 'sample')} waiting for a replay", now_us)

    def _notifications(
        self, db: Db, news: News, some: Sequence[Trouble], phases: Mapping[_Key, Phase], now_us: int
    ) -> list[Notification]:
        """One for each route that takes any of these troubles, which are of one kind. All take those of the site."""
        settings, queued = self._context.settings, list[Notification]()
        outcomes = {} if news == "opened" else {one.subject: self._outcome(news, one, phases) for one in some}
        link = f"\n{settings.public_url.rstrip('/')}/data" if settings.public_url else ""
        event: Event = "ended" if news == "ended" else "opened"
        first_id = outbox.last_notification_id(db) + 1
        for route in filterfalse(is_ping, settings.notify):
            if taken := [one for one in some if (route.takes(one) if one.kind in FAILURES else route.assets)]:
                title, body = message(news, taken, outcomes, settings.zone)
                key = first_id + len(queued)
                about = " ".join([taken[0].kind, *(one.subject for one in taken)])
                queued.append(
                    Notification(key, route.name, None, None, event, title, body + link, now_us, trouble=about)
                )
        return queued

    def _outcome(self, news: News, trouble: Trouble, phases: Mapping[_Key, Phase]) -> str:
        """A trouble can also end by the removal of what had it, and that must not read as a recovery."""
        if trouble.kind in FAILURES:
            phase = phases.get((trouble.kind, trouble.subject))
            rebuilt = news == "mended" and phase == "watching"
            return "It has rebuilt itself from the stored samples." if rebuilt else _OUTCOMES[phase]
        if trouble.kind == "source":
            configured = any(own.name == trouble.subject for _, own in self._context.settings.sources)
            return "It is running again." if configured else "It is no longer in the settings."
        return ""


def _by_key(some: Sequence[Trouble]) -> dict[_Key, Trouble]:
    return {(one.kind, one.subject): one for one in some}
