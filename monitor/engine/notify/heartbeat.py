"""A regular sign of life on the routes that ask for one. When it stops coming, the monitor needs a person."""

import logging
from collections.abc import Iterable

from monitor.alarms.routes import Route, deliver
from monitor.core.times import SECOND_US, duration_us
from monitor.engine.context import Context
from monitor.engine.live.alarms import ACTIVE
from monitor.store import alarms, samples

log = logging.getLogger(__name__)

RETRY_US = 60 * SECOND_US


class Heartbeat:
    def __init__(self, context: Context, routes: Iterable[Route]) -> None:
        self._context = context
        self._periods_us = {route: duration_us(route.heartbeat) for route in routes if route.heartbeat}
        self._due_us = dict.fromkeys(self._periods_us, context.clock())
        self.errors: dict[str, str] = {}  # by route, while its last beat failed

    def beat(self) -> None:
        """Silent while samples are refused, so that a dead man's switch trips."""
        now_us = self._context.clock()
        for route, period_us in self._periods_us.items():
            if now_us < self._due_us[route] or self._context.writer.problem():
                continue
            with self._context.read() as db:
                (channels, count), active = samples.totals(db), alarms.count_alarms(db, ACTIVE)
            body = f"Channels: {channels:,}. Samples stored: {count:,}. Active alarms: {active:,}."
            if error := deliver(route, "biaswatch is running", body):
                log.warning("The heartbeat on route %r failed: %s", route.name, error)
                self.errors[route.name] = f"the heartbeat failed: {error}"
            else:
                self.errors.pop(route.name, None)
            self._due_us[route] = now_us + (min(period_us, RETRY_US) if error else period_us)
