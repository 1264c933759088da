"""When an incident is clearly worse than a route was last told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from monitor.alarms.alarm import PRIORITIES, Alarm
from monitor.alarms.load import FLOOD_US
from monitor.core.times import SECOND_US

Event = Literal["opened", "worse", "ended"]

# A failure spreads to its neighbours, and the estimate of its size settles, soon after the first alarm. So long after
# a message, the window by which ISA-18.2 counts alarms, only a graver alarm or a fourfold growth earns another.
QUIET_US = FLOOD_US
GROWTH = 2.0  # chosen so that a fault that grows a hundredfold sends seven messages
# Chosen, not measured. A dead sensor can keep an incident open for months, and a fault that returns is then news.
FORGOTTEN_US = 3600 * SECOND_US


@dataclass(frozen=True)
class Told:
    """What a route knows of one alarm. It is kept by alarm, so that it holds when incidents are joined or parted."""

    route: str
    alarm: int
    incident: int  # that the alarm belonged to then
    told_us: int  # when the route last got a message about that incident
    size: float | None


def size_of(alarm: Alarm) -> float | None:
    """The bias of a shift, or the spread of noise."""
    size = alarm.bias if alarm.traits.is_shift else None if alarm.traits.is_limit else alarm.observed
    return abs(size) if size else None


def has_grown(alarm: Alarm, told: Told, now_us: int) -> bool:
    size = size_of(alarm)
    if size is None or told.size is None or not alarm.active or alarm.suppressed:
        return False
    return size >= (GROWTH if now_us - told.told_us >= QUIET_US else GROWTH**2) * told.size


def still_known(told_alarms: Sequence[Alarm], fresh: Sequence[Alarm]) -> list[Alarm]:
    """Those that were active when the fresh ones were raised, or not long before."""
    since_us = min((alarm.raised_us for alarm in fresh), default=0) - FORGOTTEN_US
    return [alarm for alarm in told_alarms if alarm.cleared_us is None or alarm.cleared_us >= since_us]


def escalation(known: Sequence[Alarm], fresh: Sequence[Alarm]) -> str | None:
    """Why the fresh alarms cannot wait, if one is graver or more urgent than all that the route knows of."""
    if not (known and fresh):
        return None
    gravest = max(fresh, key=lambda alarm: alarm.traits.gravity)
    if gravest.traits.gravity > max(alarm.traits.gravity for alarm in known):
        return f"{gravest.channel} now has a {gravest.kind} alarm"
    urgent = max(fresh, key=lambda alarm: PRIORITIES.index(alarm.priority))
    if PRIORITIES.index(urgent.priority) > max(PRIORITIES.index(alarm.priority) for alarm in known):
        return f"{urgent.watch}, of {urgent.priority} priority, has alarmed"
    return None


def growth(known: Sequence[Alarm], fresh: Sequence[Alarm], told: Mapping[int, Told], now_us: int) -> str | None:
    """How the incident has spread or grown, if that is news yet. `told` is by alarm, and covers both lists."""
    quiet = now_us - max(one.told_us for one in told.values()) < QUIET_US
    channels = {alarm.channel for alarm in known}
    if further := [alarm for alarm in fresh if alarm.channel not in channels and not quiet]:
        return f"{further[0].channel} has alarmed too"
    if grown := [alarm for alarm in (*known, *fresh) if has_grown(alarm, told[alarm.id], now_us)]:
        return f"the change on {grown[0].channel} has at least doubled"
    return None
