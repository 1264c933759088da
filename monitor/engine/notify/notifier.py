"""Empties the outbox: gathers what falls together into one message, and tries again until it has gone."""

import logging
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from monitor.alarms.load import FLOOD_ALARMS, FLOOD_US
from monitor.alarms.routes import Route
from monitor.core.errors import BiaswatchError, NotFoundError
from monitor.core.plurals import listed
from monitor.core.times import SECOND_US
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.engine.live.notifications import route_modes
from monitor.engine.notify.delivery import (
    Failure,
    Message,
    Recipient,
    Tone,
    alert_key,
    deliver_test,
    reasons,
    recipients,
)
from monitor.engine.notify.heartbeat import Heartbeat
from monitor.engine.notify.self_check import SelfCheck
from monitor.engine.notify.trouble_words import LISTED
from monitor.engine.notify.urls import is_ping
from monitor.engine.services.inflow import Inflow
from monitor.store import outbox
from monitor.store.outbox import Notification, RouteStatus

log = logging.getLogger(__name__)

LULL_US = 3 * SECOND_US  # a message waits for this long a pause in new notifications,
LONGEST_WAIT_US = 30 * SECOND_US  # but no longer than this
FLOOD_PAUSE_US = 60 * SECOND_US
FIRST_RETRY_US = 5 * SECOND_US
LONGEST_RETRY_US = 600 * SECOND_US
CHECK_EVERY_US = 3 * SECOND_US  # a look takes 8 ms, and a trouble is told only after a minute


def is_due(waiting: Sequence[Notification], recently_sent_us: Sequence[int], now_us: int) -> bool:
    oldest = waiting[0]
    if oldest.tried_us is not None:
        return now_us - oldest.tried_us >= min(FIRST_RETRY_US << min(oldest.attempts - 1, 20), LONGEST_RETRY_US)
    if len(recently_sent_us) > FLOOD_ALARMS and now_us - recently_sent_us[-1] < FLOOD_PAUSE_US:
        return False
    queued_us = [notification.queued_us for notification in waiting]
    return now_us - max(queued_us) >= LULL_US or now_us - min(queued_us) >= LONGEST_WAIT_US


def needless(waiting: Sequence[Notification]) -> set[int]:
    """The ids of all about what was withdrawn before any try to tell of it.

    It is decided here, since the writer cannot know what is being sent at this moment.
    """
    untold: dict[tuple[str, int | None, int | None], list[int]] = {}
    ids: set[int] = set()
    for one in waiting:
        subject = one.route, one.alarm, one.incident
        if subject in untold or (one.event in (None, "opened") and not one.attempts):
            untold.setdefault(subject, []).append(one.id)
            if one.event == "withdrawn":
                ids.update(untold.pop(subject))
    return ids


def message(waiting: Sequence[Notification]) -> tuple[str, str]:
    """Title and body."""
    if len(waiting) == 1:
        return waiting[0].title, waiting[0].body
    if own := [one for one in waiting if one.about_the_monitor]:
        rest = [one for one in waiting if not one.about_the_monitor]
        parts = [(one.title, one.body) for one in own[-LISTED:]] + ([message(rest)] if rest else [])
        earlier = [f"and {len(own) - LISTED:,} earlier ones about the monitor"] if len(own) > LISTED else []
        return listed([title for title, _ in parts], most=2), "\n\n".join([*map("\n".join, parts), *earlier])
    more = [f"and {len(waiting) - LISTED:,} more"] if len(waiting) > LISTED else []
    if all(one.incident is None for one in waiting):
        withdrawn = sum(one.event == "withdrawn" for one in waiting)
        title = f"{len(waiting):,} alarms" + f", {withdrawn:,} of them withdrawn" * bool(withdrawn)
        return title, "\n\n".join([*(one.body for one in waiting[:LISTED]), *more])
    # What needs a person comes first, so that it is not among those that are only counted.
    first = sorted(waiting, key=lambda one: one.all_clear)[:LISTED] if more else waiting
    subjects = len({(one.incident, one.alarm) for one in waiting})
    title = waiting[-1].title if subjects == 1 else f"News of {subjects:,} incidents"
    return title, "\n\n".join([*(f"{one.title}\n{one.body}" for one in first), *more])


def tone(waiting: Sequence[Notification]) -> Tone:
    """Never `info`, for which some services call nobody."""
    priorities = {one.priority for one in waiting if not one.all_clear}
    return "failure" if "high" in priorities else "warning" if priorities else "success"


def subject_of(one: Notification) -> str:
    return f"incident {one.incident}" if one.incident else f"alarm {one.alarm}" if one.alarm else f"{one.trouble}"


def apart(waiting: Sequence[Notification]) -> list[Sequence[Notification]]:
    """A message for each, so that an all-clear closes its own alert. In a flood, the others share one all the same."""
    calling = [one for one in waiting if not one.all_clear]
    if len(calling) <= LISTED:
        return [[one] for one in waiting]
    return [calling, *([one] for one in waiting if one.all_clear)]


def after_try(
    one: Notification, everybody: Sequence[Recipient], outcomes: Mapping[Recipient, Failure | None], now_us: int
) -> Notification:
    """An address that is refused for good is given up, but only once somebody else has the message."""
    reached = {*one.reached.split(), *(who.key for who, failure in outcomes.items() if not failure)}
    failures = {who.key: failure for who, failure in outcomes.items() if failure}
    settled = reached | {key for key, failure in failures.items() if failure.final}
    sent = bool(reached) and all(who.key in settled for who in everybody)
    return replace(
        one,
        attempts=one.attempts + 1,
        tried_us=now_us,
        sent_us=now_us if sent else None,
        error=reasons(failures.values()) or (None if sent else one.error),
        reached=" ".join(sorted(reached)),
    )


class Notifier:
    def __init__(self, context: Context, inflow: Inflow) -> None:
        self._context = context
        self._self_check = SelfCheck(context, inflow)
        self._checked_us, self._check_pause_us = 0, CHECK_EVERY_US
        self._heartbeat = Heartbeat(context)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="biaswatch-notifier", daemon=True)

    @property
    def _routes(self) -> dict[str, Route]:
        return {route.name: route for route in self._context.settings.notify}

    def start(self) -> None:
        """Even with no route, since the pages show the monitor's own troubles too."""
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def statuses(self) -> list[RouteStatus]:
        """Each configured route, and each removed one that still has something waiting."""
        routes = self._routes
        with self._context.read() as db:
            stored = {status.route: status for status in outbox.route_statuses(db)}
            modes = route_modes(db, routes.values())
        gone = [status for name, status in stored.items() if name not in routes and status.waiting]
        configured = [replace(stored.get(name, RouteStatus(name)), per=per) for name, per in modes.items()]
        return [
            replace(one, error=one.error or self._heartbeat.errors.get(routes[one.route])) for one in configured
        ] + [replace(status, error="this route is no longer in the settings") for status in gone]

    @needs("operate", "send a test message")
    def send_test(self, route: str, by: Actor) -> str | None:
        """Returns why it failed, or None."""
        if not (found := self._routes.get(route)):
            raise NotFoundError(f'there is no notification route named "{route}"')
        self._context.record(by, "send test message", route)
        return deliver_test(found)

    def send_due(self) -> None:
        now_us, routes = self._context.clock(), self._routes
        with self._context.read() as db:
            waiting = outbox.waiting(db)
            names = sorted({notification.route for notification in waiting} & routes.keys())
            recently_sent_us = {name: outbox.sent_since(db, name, now_us - FLOOD_US) for name in names}
        pinged = {name for name in names if is_ping(routes[name])}  # anything for these was queued by an older release
        if dropped := needless(waiting) | {one.id for one in waiting if one.route in pinged}:
            self._context.write(lambda live, db, now_us: outbox.withdraw(db, sorted(dropped)))
        for name in names:
            own = [one for one in waiting if one.route == name and one.id not in dropped]
            if own:
                self._send(routes[name], own, recently_sent_us[name], now_us)
        self._heartbeat.beat()
        self._check_self()

    def _check_self(self) -> None:
        now_us = self._context.clock()
        if 0 <= now_us - self._checked_us < self._check_pause_us or self._context.writer.is_stuck():
            return
        self._checked_us, self._check_pause_us = now_us, CHECK_EVERY_US
        try:
            self._self_check.run()
        except Exception as error:  # which must not hold up the alarms
            log.error("The monitor cannot check itself: %s", error, exc_info=not isinstance(error, BiaswatchError))
            self._check_pause_us = FIRST_RETRY_US

    def _send(
        self, route: Route, waiting: Sequence[Notification], recently_sent_us: Sequence[int], now_us: int
    ) -> None:
        """Each recipient gets what it lacks, at its own pace, so that one that fails holds up no other."""
        everybody = recipients(route)
        outcomes: defaultdict[int, dict[Recipient, Failure | None]] = defaultdict(dict)
        for recipient in everybody:
            lacking = [one for one in waiting if recipient.key not in one.reached.split()]
            if lacking and is_due(lacking, recently_sent_us, now_us):
                for some in apart(lacking) if recipient.keeps_alerts else [lacking]:
                    failure = recipient.send(self._message(some))
                    for one in some:
                        outcomes[one.id][recipient] = failure
                    if failure:
                        log.warning("Notification route %r failed: %s", route.name, failure.reason)
                        break
        now_us = self._context.clock()
        # One that is in nobody's outcomes has reached all who are left after a change to the route.
        done = [one for one in waiting if one.id in outcomes or {r.key for r in everybody} <= {*one.reached.split()}]
        if tried := [after_try(one, everybody, outcomes[one.id], now_us) for one in done]:
            self._context.write(lambda live, db, now_us: outbox.save_notifications(db, tried))

    def _message(self, some: Sequence[Notification]) -> Message:
        subject = subject_of(some[0]) if len(some) == 1 else None
        return Message(*message(some), tone(some), subject and alert_key(self._context, subject))

    def _run(self) -> None:
        pause_s = 0.5
        while not self._stopping.wait(pause_s):
            pause_s = 0.5
            try:
                self.send_due()
            except Exception as error:
                log.error("Notifications are held up: %s", error, exc_info=not isinstance(error, BiaswatchError))
                # What was sent but could not be marked so goes out again; not twice a second.
                pause_s = FLOOD_PAUSE_US / SECOND_US
