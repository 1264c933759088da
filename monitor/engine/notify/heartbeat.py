"""A regular sign of life on the routes that ask for one. When it stops coming, the monitor needs a person."""

import logging

from monitor.alarms.routes import Route
from monitor.core.times import SECOND_US, duration_us
from monitor.engine.context import Context
from monitor.engine.live.alarms import ACTIVE
from monitor.engine.notify.delivery import Message, alert_key, deliver
from monitor.store import alarms, samples

log = logging.getLogger(__name__)

RETRY_US = 60 * SECOND_US


class Heartbeat:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._due_us: dict[Route, int] = {}
        self.errors: dict[Route, str] = {}  # while its last beat failed

    def beat(self) -> None:
        """Silent while samples are refused, so that a dead man's switch trips."""
        now_us = self._context.clock()
        for route in self._context.settings.notify:
            if not route.heartbeat or now_us < self._due_us.get(route, now_us) or self._context.writer.problem():
                continue
            with self._context.read() as db:
                (channels, count), active = samples.totals(db), alarms.count_alarms(db, ACTIVE)
            body = f"Channels: {channels:,}. Samples stored: {count:,}. Active alarms: {active:,}."
            if error := deliver(
                route, Message("biaswatch is running", body, "info", alert_key(self._context, "heartbeat"))
            ):
                log.warning("The heartbeat on route %r failed: %s", route.name, error)
                self.errors[route] = f"the heartbeat failed: {error}"
            else:
                self.errors.pop(route, None)
            period_us = duration_us(route.heartbeat)
            self._due_us[route] = now_us + (min(period_us, RETRY_US) if error else period_us)
