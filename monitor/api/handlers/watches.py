"""Watches and assets: how they stand, setting them up, and silencing them for a while."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from monitor.alarms.alarm import Priority
from monitor.api.call import Call
from monitor.api.replies import Gives, Reply, reply_with
from monitor.api.wire import Nothing, OfWatch, Page, Range, Repeated, Shown, Time, taken_from
from monitor.core.records import Record
from monitor.store.fleet import FleetFilter, WatchState, WatchStatus
from monitor.watch.config import WatchConfig


class Wanted(Record):
    asset: str | None = None
    state: Annotated[tuple[WatchState, ...], Repeated] = ()
    text: str = ""

    def filter(self) -> FleetFilter:
        return FleetFilter(asset=self.asset, states=self.state, text=self.text)


class ListWatches(Wanted, Page):
    pass


class Create(OfWatch):
    settings: dict[str, Any] = Field(default_factory=dict)
    nominal: Range | None = None


class Switch(OfWatch):
    on: bool
    reason: str = ""


class SetPriority(OfWatch):
    priority: Priority
    replacing: Priority | None = None


class Shelve(OfWatch):
    reason: str
    duration: str


class OfAsset(Record):
    asset: str


class TakeOutOfService(OfAsset):
    reason: str
    duration: str | None = None


class JudgeWatchAgain(OfWatch, Range):
    pass


class JudgeAssetAgain(OfAsset, Range):
    pass


class JudgedAgain(Shown):
    watches: list[str]
    raised: int
    withdrawn: int
    kept: int


class Watch(Shown):
    name: str
    asset: str
    state: str
    note: str
    priority: str
    model: int | None
    unit: str
    samples: int
    last_time: Time | None = taken_from("last_us")
    last_value: float | None
    statistic: float | None
    threshold: float | None
    bias: float | None
    bias_sd: float | None
    beta: float | None
    alarm: int | None
    unacknowledged: int
    settings: dict[str, Any]


class Suppression(Shown):
    kind: str
    name: str
    reason: str
    since: Time = taken_from("since_us")
    until: Time | None = taken_from("until_us")
    by: str = taken_from("set_by")


def _shown(status: WatchStatus) -> Watch:
    return Watch.of(vars(status) | {"settings": status.config.model_dump(mode="json")})


def listed(call: Call, asked: ListWatches) -> list[Watch]:
    return [_shown(status) for status in call.engine.fleet.watches(asked.filter(), asked.limit, asked.offset)]


def counts(call: Call, asked: Wanted) -> dict[WatchState, int]:
    return call.engine.fleet.counts(asked.filter())


def one(call: Call, asked: OfWatch) -> Watch:
    return _shown(call.engine.fleet.watch(asked.watch))


def create(call: Call, asked: Create) -> Annotated[Reply, Gives(Watch, 201)]:
    config = WatchConfig.parse(dict(call.engine.settings.detection) | asked.settings)
    lead = call.engine.fleet.channel(config.channels[0])
    nominal = asked.nominal.span(lead.first_us, lead.last_us) if asked.nominal else None
    call.engine.fleet.create(asked.watch, config, call.by, nominal)
    return replace(reply_with(_shown(call.engine.fleet.watch(asked.watch))), status=201)


def switch(call: Call, asked: Switch) -> Watch:
    call.engine.fleet.switch(asked.watch, asked.on, call.by, asked.reason)
    return _shown(call.engine.fleet.watch(asked.watch))


def judge_watch_again(call: Call, asked: JudgeWatchAgain) -> JudgedAgain:
    return JudgedAgain.of(call.engine.replays.judge_again(by=call.by, watch=asked.watch, span=asked.span()))


def judge_asset_again(call: Call, asked: JudgeAssetAgain) -> JudgedAgain:
    return JudgedAgain.of(call.engine.replays.judge_again(by=call.by, asset=asked.asset, span=asked.span()))


def set_priority(call: Call, asked: SetPriority) -> Watch:
    call.engine.fleet.set_priority(asked.watch, asked.priority, call.by, asked.replacing)
    return _shown(call.engine.fleet.watch(asked.watch))


def shelve(call: Call, asked: Shelve) -> Suppression:
    return Suppression.of(call.engine.alarm_actions.shelve(asked.watch, call.by, asked.reason, asked.duration))


def unshelve(call: Call, asked: OfWatch) -> None:
    call.engine.alarm_actions.unshelve(asked.watch, call.by)


def assets(call: Call, _: Nothing) -> list[str]:
    return call.engine.fleet.assets()


def take_out_of_service(call: Call, asked: TakeOutOfService) -> Suppression:
    return Suppression.of(
        call.engine.alarm_actions.take_out_of_service(asked.asset, call.by, asked.reason, asked.duration)
    )


def return_to_service(call: Call, asked: OfAsset) -> None:
    call.engine.alarm_actions.return_to_service(asked.asset, call.by)


def suppressions(call: Call, _: Nothing) -> list[Suppression]:
    return [Suppression.of(suppression) for suppression in call.engine.alarm_actions.suppressions()]
