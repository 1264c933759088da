"""Whether data still arrives, and whether anything waits for a person."""

from dataclasses import dataclass

from monitor.alarms.kinds import STALE
from monitor.alarms.life_cycle import WAITING
from monitor.core.times import duration_us
from monitor.engine.context import Context
from monitor.engine.live.alarms import ACTIVE
from monitor.store import alarms, samples
from monitor.store.alarms import AlarmFilter


@dataclass(frozen=True)
class SiteStatus:
    last_arrival_us: int | None  # by the clock; None if nothing was ever fed live
    silent: bool  # nothing at all arrives, and for some channel that is against its habits
    unacknowledged: int  # alarms that wait for a person


def site_status(context: Context) -> SiteStatus:
    with context.read() as db:
        arrived_us = samples.last_arrival_us(db)
        stale_after_us = duration_us(context.settings.stale_after)
        quiet = arrived_us is not None and context.clock() - arrived_us > stale_after_us
        silent = quiet and alarms.count_alarms(db, ACTIVE.changed(kinds=(STALE.name,))) > 0
        waiting = AlarmFilter(states=WAITING, suppressed=False)
        return SiteStatus(arrived_us, silent, alarms.count_alarms(db, waiting))
