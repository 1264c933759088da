"""Doing once, in the background after a start, what the first visitor of the pages would otherwise wait for."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from monitor.engine.engine import Engine
from monitor.store.fleet import FleetFilter
from monitor.ui.asset.layout import DRAWN, spans_of

log = logging.getLogger(__name__)

_LAYOUTS = ("system_state", "fleet.machine_list", "incident.layout", "channel.layout", "dialogs")


@contextmanager
def warming_up(engine: Engine) -> Iterator[None]:
    """Leaving the block waits for it, so that the store is not closed under it."""
    thread = threading.Thread(target=_warm_up, args=(engine,), name="biaswatch-warm-up")
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _warm_up(engine: Engine) -> None:
    try:
        read_worst_machine(engine)
    except Exception:  # a page that meets the same error shows it
        log.warning("The pages were not warmed up", exc_info=True)


def read_worst_machine(engine: Engine) -> None:
    """DuckDB reads a table's layout from the disk at its first query, which in a large home takes a second."""
    if not engine.machines.keys():
        return
    for name in _LAYOUTS:
        import_module(f"monitor.ui.{name}")
    (worst,), _ = engine.machines.rows(FleetFilter(), 1)
    machine = engine.machines.machine(worst.status.key)
    _, span = spans_of(machine, engine.clock())
    for sensor in machine.sensors[:1]:
        engine.machines.curves(machine.sensors[:DRAWN], span)
        engine.charts.scores(sensor.channel, span)
        engine.machines.relation(sensor, span)
        engine.limits.outlooks([one.channel for one in machine.sensors])
