"""An engine on a clock that the test moves, and samples to feed it."""

from datetime import UTC, datetime

import numpy as np

from monitor.core.times import SECOND_US, to_us
from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.batch import BatchBuilder
from monitor.watch.selection import Span

START_US = to_us(datetime(2025, 1, 1, tzinfo=UTC))


def at(second):
    return START_US + round(second * SECOND_US)


def span(first, last):
    return Span(start_us=at(first), end_us=at(last))


def noise(count, seed=0, steps=()):
    """Unit Gaussian noise; each step is (first sample, end or None, size)."""
    values = np.random.default_rng(seed).normal(size=count)
    for first, end, size in steps:
        values[first:end] += size
    return values


def batch_of(rows):
    """Rows of (channel, second, value) or (channel, second, value, good)."""
    builder = BatchBuilder()
    for index, (channel, second, value, *good) in enumerate(rows):
        builder.add(index, channel, at(second), float(value), *good)
    return builder.build()


class Site:
    def __init__(self, home, **settings):
        self.home = home
        self.now_s = 100_000.0
        self.settings = Settings(timezone="UTC", **settings)
        self.engine = self._open()

    def _open(self):
        return Engine(self.home, self.settings, clock=lambda: at(self.now_s))

    def restart(self):
        self.engine.close()
        self.engine = self._open()

    def crash(self):
        """As after kill -9: only what was committed along the way is there."""
        live = self.engine._context.write(lambda live, db, now_us: live)
        live.watches.save_all = lambda: None
        self.restart()

    def send(self, rows, feed="stream"):
        return self.engine.inflow.ingest(batch_of(rows), "test", feed)

    def feed(self, channel, values, first=0, feed="stream"):
        """One value a second."""
        return self.send([(channel, first + n, value) for n, value in enumerate(values)], feed)

    def wait(self, seconds):
        self.now_s += seconds
        self.engine.tick()

    def settle(self):
        """Judge what waits for a replay."""
        self.engine.replays.finish()

    def alarms(self, kind=None):
        return [alarm for alarm in self.engine.alarm_history.alarms() if kind in (None, alarm.kind)]

    def state(self, watch):
        return self.engine.fleet.watch(watch).state
