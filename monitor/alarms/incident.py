"""An incident: the alarms that are one thing for a person to deal with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import takewhile
from typing import Literal, Self

from monitor.alarms.alarm import PRIORITIES, Alarm, Priority, Suppressed, Verdict
from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.finding import finding, moment, period
from monitor.alarms.incident_finding import incident_finding
from monitor.alarms.kinds import KINDS, Kind
from monitor.alarms.life_cycle import State
from monitor.core.plurals import counted, listed
from monitor.core.records import Record

# What made it one: an asset model, alarms that overlap or follow closely, or sensor faults on many assets at once.
Origin = Literal["model", "alarms", "gateway"]

NAMED = 3  # channels or assets that a sentence names; the rest are counted


class ModelView(Record):
    """What an asset model says of its incident, apart from the times."""

    suspect: str
    channels: tuple[str, ...]
    together: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()
    # Of the episode that describes it best:
    channel: str
    kind: Kind
    unit: str
    cleared_us: int | None = None
    observed: float = math.nan
    expected: float = math.nan
    per_second: bool = False

    @classmethod
    def of(cls, incident: IncidentEpisode, unit: str) -> Self:
        own = {name: getattr(incident, name) for name in ("suspect", "channels", "together", "rivals")}
        telling = ("channel", "kind", "cleared_us", "observed", "expected", "per_second")
        return cls(**own, **{name: getattr(incident.telling, name) for name in telling}, unit=unit)


@dataclass(frozen=True)
class Shelf:
    """An incident's alarms call nobody until it expires, or until a graver or more urgent alarm joins."""

    incident: int
    reason: str
    since_us: int
    until_us: int
    set_by: str
    gravity: int
    priority: Priority

    @classmethod
    def of(cls, incident: int, alarms: Sequence[Alarm], reason: str, since_us: int, until_us: int, by: str) -> Self:
        """It covers what is no worse than the alarms that the person had before them."""
        shown = [alarm for alarm in alarms if alarm.state != "closed"] or alarms
        priority = max((alarm.priority for alarm in shown), key=PRIORITIES.index)
        return cls(incident, reason, since_us, until_us, by, max(alarm.traits.gravity for alarm in shown), priority)

    def is_ended_by(self, alarm: Alarm) -> bool:
        return alarm.traits.gravity > self.gravity or PRIORITIES.index(alarm.priority) > PRIORITIES.index(self.priority)


@dataclass(frozen=True)
class Incident:
    """Its state, priority, verdict and suppression follow from its alarms."""

    id: int
    origin: Origin
    raised_us: int
    changed_us: int
    cleared_us: int | None
    state: State
    priority: Priority
    verdict: Verdict | None
    suppressed: Suppressed | None
    acknowledged_us: int | None  # the latest acknowledgement, once none of its alarms waits for one
    acknowledged_by: str | None
    alarms: list[int]  # as they were raised
    assets: list[str]
    kinds: list[Kind]
    alarmed: list[str]  # channels, as they first alarmed
    first_channel: str  # to have a process alarm, or else any
    lead: Alarm  # the one that describes it best: active, a process alarm, and on that channel, as far as may be
    view: ModelView | None
    as_given: bool  # its times, channels and sentence are its model's; not so once that model has stopped
    found_late: bool = False  # as its first alarm was

    @property
    def active(self) -> bool:
        return self.cleared_us is None

    @property
    def asset(self) -> str:
        """For a gateway's fault, the asset that all of its assets lie below, if there is one."""
        levels = zip(*(asset.split("/") for asset in self.assets), strict=False)
        return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))

    @property
    def subject(self) -> str:
        """What it is about, for a title."""
        if self.origin == "gateway":
            return "Several assets"
        return self.asset or (self.view.suspect if self.view else self.lead.watch)

    @property
    def suspect(self) -> str | None:
        """The model's suspect, else the channel that alarmed first. A gateway's fault has none."""
        if self.origin == "gateway":
            return None
        return self.view.suspect if self.view else self.first_channel

    @property
    def rivals(self) -> list[str]:
        """A fault of any of these would explain it as well as one of the suspect."""
        return list(self.view.rivals) if self.view else []

    @property
    def channels(self) -> list[str]:
        """The suspect, and then those that alarmed, in that order."""
        if self.view and self.as_given:
            return list(self.view.channels)
        return list(dict.fromkeys([self.suspect, *self.alarmed] if self.suspect else self.alarmed))

    def finding(self, zone: tzinfo, now_us: int | None = None) -> str:
        """One sentence. Plain text, which holds names."""
        if self.view and self.as_given:
            return incident_finding(self._episode(self.view), lambda us: moment(us, zone, now_us), self.view.unit)
        if self.origin == "gateway":
            return self._gateway_finding(zone, now_us)
        others = [channel for channel in self.alarmed if channel != self.lead.channel]
        also = f"; {listed(others, NAMED)} alarmed too" if others else ""
        return f"{self.lead.watch}: {finding(self.lead, zone, now_us)}{also}."

    def _episode(self, view: ModelView) -> IncidentEpisode:
        times = (self.raised_us, self.changed_us)
        figures = view.model_dump(include={"cleared_us", "observed", "expected", "per_second"})
        telling = Episode(0, view.kind, view.channel, *times, **figures)
        return IncidentEpisode(
            0, *times, self.cleared_us, view.suspect, view.channels, telling, view.together, view.rivals
        )

    def _gateway_finding(self, zone: tzinfo, now_us: int | None) -> str:
        what = listed([KINDS[kind].finding.lower() for kind in self.kinds], last="or").capitalize()
        when = period(self.changed_us, self.cleared_us, zone, now_us)
        assets = [asset for asset in self.assets if asset]
        where = counted(len(self.alarmed), "channel") + (f" of {listed(assets, NAMED)}" if assets else "")
        return f"{what} on {where}, {when}; the likeliest cause is a gateway or link that they share."
