"""What keeps a watch's alarms from calling anybody."""

from collections.abc import Callable

from monitor.alarms.incident import Shelf
from monitor.alarms.suppression import Suppression, suppression_of
from monitor.engine.engine import Engine


def in_force(engine: Engine) -> Callable[[str, int | None], Suppression | Shelf | None]:
    """Looks it up by watch and incident."""
    suppressions = {(one.kind, one.name): one for one in engine.alarm_actions.suppressions()}
    shelves = {shelf.incident: shelf for shelf in engine.alarm_actions.shelves()}
    return lambda watch, incident: suppression_of(watch, suppressions) or shelves.get(incident or 0)
