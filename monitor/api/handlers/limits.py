"""Plain limits, and the time left until channels reach them."""

from typing import Annotated

from pydantic import StrictFloat, StrictInt

from monitor.api.call import Call
from monitor.api.wire import Repeated, Shown, Time, taken_from
from monitor.core.records import Record
from monitor.watch.limits import DELAY, ChannelLimits


class Wanted(Record):
    channel: Annotated[tuple[str, ...], Repeated] = ()
    asset: str | None = None  # and all below it


class Set(Record):
    channel: str
    low: StrictFloat | None = None
    high: StrictFloat | None = None
    delay: StrictInt = DELAY
    dead_band: StrictFloat | None = None
    create: bool = False


class Copy(Record):
    asset: str
    to: tuple[str, ...] | None = None
    dry_run: bool = False


class Limits(Shown):
    channel: str
    low: float | None
    high: float | None
    delay: int
    dead_band: float | None


class Copied(Shown):
    asset: str
    limits: list[Limits]
    roles: dict[str, str]
    notes: list[str]


class TimeLeft(Shown):
    channel: str
    side: str
    limit: float
    earliest: Time = taken_from("earliest_us")
    likely: Time = taken_from("likely_us")
    latest: Time | None = taken_from("latest_us")
    as_of: Time = taken_from("as_of_us")
    at_usual_load: bool
    text: str = taken_from("phrase")


def _shown(channel: str, limits: ChannelLimits) -> Limits:
    return Limits(channel=channel, **dict(limits))


def _wanted(call: Call, asked: Wanted) -> dict[str, ChannelLimits]:
    found = call.engine.limits.of([call.engine.fleet.channel(name).name for name in asked.channel] or None)
    return {name: own for name, own in found.items() if asked.asset is None or name.startswith(f"{asked.asset}/")}


def listed(call: Call, asked: Wanted) -> list[Limits]:
    return [_shown(*one) for one in _wanted(call, asked).items()]


def set_limits(call: Call, asked: Set) -> Limits:
    return _shown(asked.channel, call.engine.limits.set(**dict(asked), by=call.by))


def copy(call: Call, asked: Copy) -> list[Copied]:
    return [
        Copied.of(vars(plan) | {"limits": [_shown(*one) for one in plan.limits.items()]})
        for plan in call.engine.limits.copy(asked.asset, asked.to, by=call.by, dry_run=asked.dry_run)
    ]


def time_left(call: Call, asked: Wanted) -> list[TimeLeft]:
    found = filter(None, map(call.engine.limits.outlook, _wanted(call, asked)))
    return [TimeLeft.of(one) for one in sorted(found, key=lambda one: one.likely_us)]
