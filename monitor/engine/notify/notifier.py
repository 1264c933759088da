"""Empties the outbox: gathers what falls together into one message, and tries again until it has gone."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import replace

from monitor.alarms.load import FLOOD_ALARMS, FLOOD_US
from monitor.alarms.routes import Route, deliver
from monitor.core.errors import BiaswatchError, NotFoundError
from monitor.core.plurals import listed
from monitor.core.times import SECOND_US
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.engine.live.notifications import route_modes
from monitor.engine.notify.heartbeat import Heartbeat
from monitor.engine.notify.self_check import SelfCheck
from monitor.engine.notify.trouble_words import LISTED
from monitor.engine.services.inflow import Inflow
from monitor.store import outbox
from monitor.store.outbox import Notification, RouteStatus

log = logging.getLogger(__name__)

LULL_US = 3 * SECOND_US  # a message waits for this long a pause in new notifications,
LONGEST_WAIT_US = 30 * SECOND_US  # but no longer than this
FLOOD_PAUSE_US = 60 * SECOND_US
FIRST_RETRY_US = 5 * SECOND_US
LONGEST_RETRY_US = 600 * SECOND_US
CHECK_EVERY_US = SECOND_US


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
    first = sorted(waiting, key=lambda one: one.event in ("ended", "withdrawn"))[:LISTED] if more else waiting
    subjects = len({(one.incident, one.alarm) for one in waiting})
    title = waiting[-1].title if subjects == 1 else f"News of {subjects:,} incidents"
    return title, "\n\n".join([*(f"{one.title}\n{one.body}" for one in first), *more])


class Notifier:
    def __init__(self, context: Context, inflow: Inflow) -> None:
        self._context = context
        self._self_check = SelfCheck(context, inflow)
        self._checked_us, self._check_pause_us = 0, CHECK_EVERY_US
        self._routes = {route.name: route for route in context.settings.notify}
        self._heartbeat = Heartbeat(context, context.settings.notify)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="biaswatch-notifier", daemon=True)

    def start(self) -> None:
        """Even with no route, since the pages show the monitor's own troubles too."""
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def statuses(self) -> list[RouteStatus]:
        """Each configured route, and each removed one that still has something waiting."""
        with self._context.read() as db:
            stored = {status.route: status for status in outbox.route_statuses(db)}
            modes = route_modes(db, self._routes.values())
        gone = [status for name, status in stored.items() if name not in self._routes and status.waiting]
        configured = [replace(stored.get(name, RouteStatus(name)), per=per) for name, per in modes.items()]
        return [replace(one, error=one.error or self._heartbeat.errors.get(one.route)) for one in configured] + [
            replace(status, error="this route is no longer in the settings") for status in gone
        ]

    @needs("operate", "send a test message")
    def send_test(self, route: str, by: Actor) -> str | None:
        """Returns why it failed, or None."""
        if route not in self._routes:
            raise NotFoundError(f'there is no notification route named "{route}"')
        self._context.record(by, "send test message", route)
        return deliver(self._routes[route], "biaswatch test", "This is a test. Alarms will arrive here.")

    def send_due(self) -> None:
        now_us = self._context.clock()
        with self._context.read() as db:
            waiting = outbox.waiting(db)
            names = sorted({notification.route for notification in waiting} & self._routes.keys())
            recently_sent_us = {name: outbox.sent_since(db, name, now_us - FLOOD_US) for name in names}
        if dropped := needless(waiting):
            self._context.write(lambda live, db, now_us: outbox.withdraw(db, sorted(dropped)))
        for name in names:
            own = [one for one in waiting if one.route == name and one.id not in dropped]
            if own and is_due(own, recently_sent_us[name], now_us):
                self._send(self._routes[name], own)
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

    def _send(self, route: Route, waiting: Sequence[Notification]) -> None:
        error = deliver(route, *message(waiting))
        if error:
            log.warning("Notification route %r failed: %s", route.name, error)
        now_us = self._context.clock()
        sent_us = None if error else now_us
        tried = [
            replace(one, attempts=one.attempts + 1, tried_us=now_us, sent_us=sent_us, error=error) for one in waiting
        ]
        self._context.write(lambda live, db, now_us: outbox.save_notifications(db, tried))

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
