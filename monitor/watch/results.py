"""What the pipeline gives for a block: scores, expectations, episodes, incidents, notices, pauses and failures."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Scores:
    """One detector's output, a row for each scored sample. A watch's rows lie together, in time order."""

    detector: str
    watch: Ints
    time_us: Ints
    statistic: Floats
    bias: Floats  # in the unit of the member that `about` points to
    bias_sd: Floats  # its standard error
    beta: Floats
    onset_us: Ints  # for a sliding window, its start
    about: Ints  # position in WatchConfig.members


@dataclass(frozen=True)
class Expectations:
    """What a watch with no fixed level saw and expected: given covariates, a state-space model or a rate."""

    watch: Ints
    about: Ints  # position in WatchConfig.members
    time_us: Ints
    observed: Floats
    expected: Floats


@dataclass(frozen=True)
class Notice:
    """Something that an asset model finds worth knowing, and that wakes nobody. All but its end identify it."""

    watch: int  # the key of the asset
    channel: str | None  # None for the whole machine
    kind: str  # `unfamiliar`, `drift` or `not-judged`
    cause: str
    start_us: int
    end_us: int | None


@dataclass
class StepResult:
    """What a block brought about."""

    scores: list[Scores] = field(default_factory=list)
    expectations: list[Expectations] = field(default_factory=list)
    # Each episode that was raised, refined or cleared, once, as it stands at the end of the block.
    episodes: list[Episode] = field(default_factory=list)
    # Likewise, from asset models. An episode's incident is among them. A notice is given when it begins and ends.
    incidents: list[IncidentEpisode] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    # By a channel's watch: how many of its samples came after their asset had moved on, and were not judged.
    late: dict[int, int] = field(default_factory=dict)
    # Why a watch is not judging at the moment ("stopped: speed is not above 100"); None once it judges again.
    pauses: dict[int, str | None] = field(default_factory=dict)
    # Watches that raised an exception, with its message. They are no longer in the set.
    failures: dict[int, str] = field(default_factory=dict)

    def add(self, found: "StepResult") -> None:
        """Takes in what another part of the pipeline found."""
        for name, own in vars(found).items():
            (getattr(self, name).update if isinstance(own, dict) else getattr(self, name).extend)(own)

    def condense(self) -> None:
        """Keeps only the last of what was added more than once."""
        self.episodes = list({(one.watch, one.kind, one.channel, one.raised_us): one for one in self.episodes}.values())
        self.incidents = list({(one.watch, one.raised_us): one for one in self.incidents}.values())
        self.notices = list({(one.watch, one.channel, one.cause, one.start_us): one for one in self.notices}.values())

    def drop(self, keys: list[int]) -> None:
        """Takes out all else about watches that failed, which are to judge this block again when restarted."""
        self.scores, self.expectations = _without(self.scores, keys), _without(self.expectations, keys)
        self.episodes = [episode for episode in self.episodes if episode.watch not in keys]
        self.incidents = [incident for incident in self.incidents if incident.watch not in keys]
        self.notices = [notice for notice in self.notices if notice.watch not in keys]
        self.pauses = {key: pause for key, pause in self.pauses.items() if key not in keys}


_Table = TypeVar("_Table", Scores, Expectations)


def _without(tables: list[_Table], keys: list[int]) -> list[_Table]:
    remaining = []
    for table in tables:
        if (kept := ~np.isin(table.watch, keys)).any():
            columns = {name: own[kept] for name, own in vars(table).items() if name != "detector"}
            remaining.append(replace(table, **columns))
    return remaining
