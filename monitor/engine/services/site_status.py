"""Whether data still arrives and is judged, and whether anything waits for a person."""

from dataclasses import dataclass

from monitor.alarms.kinds import STALE
from monitor.alarms.life_cycle import WAITING
from monitor.core.times import duration_us
from monitor.engine.context import Context
from monitor.engine.live.alarms import ACTIVE
from monitor.store import alarms, incidents, samples, troubles, unjudged
from monitor.store.alarms import AlarmFilter
from monitor.store.troubles import Trouble
from monitor.store.unjudged import Unjudged


@dataclass(frozen=True)
class SiteStatus:
    last_arrival_us: int | None  # by the clock; None if nothing was ever fed live
    silent: bool  # nothing at all arrives, and for some channel that is against its habits
    unacknowledged: int  # incidents that wait for a person
    unjudged: Unjudged
    troubles: list[Trouble]  # of the monitor itself


def site_status(context: Context) -> SiteStatus:
    with context.read() as db:
        arrived_us = samples.last_arrival_us(db)
        stale_after_us = duration_us(context.settings.stale_after)
        quiet = arrived_us is not None and context.clock() - arrived_us > stale_after_us
        silent = quiet and alarms.count_alarms(db, ACTIVE.changed(kinds=(STALE.name,))) > 0
        waiting = incidents.count_incidents(db, AlarmFilter(states=WAITING, suppressed=False))
        not_judged = unjudged.count_unjudged(db, None, None)
        return SiteStatus(arrived_us, silent, waiting, not_judged, troubles.standing_troubles(db))
