"""Alarms and incidents as the data shows them, before any person has touched them."""

from dataclasses import dataclass, field

from monitor.alarms.kinds import Kind
from monitor.core.records import Record


class Share(Record):
    """One channel's part in the alarm of a watch over several."""

    channel: str
    share: float  # the shares of an alarm sum to 1
    bias: float


class Diagnosis(Record):
    """What a watch knows about an alarm beyond the alarm fields."""

    shares: tuple[Share, ...] = ()
    suspect: str | None = None  # the likeliest fault in words, such as "sensor vessel/temperature"
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Episode:
    """Watch, kind, channel and `raised_us` identify it. Numbers that its kind lacks are NaN."""

    watch: int
    kind: Kind
    channel: str  # the one that `bias` is about
    raised_us: int
    changed_us: int
    cleared_us: int | None = None
    bias: float = float("nan")
    statistic: float = float("nan")
    threshold: float = float("nan")
    beta: float = float("nan")
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    # Only an asset model gives these: the value, or for `noise` the spread; and the `raised_us` of its incident.
    observed: float = float("nan")
    expected: float = float("nan")
    incident_us: int | None = None
    per_second: bool = False  # its figures are about a counter's rate


@dataclass(frozen=True)
class IncidentEpisode:
    """The episodes of an asset model that overlap or follow closely. Watch and `raised_us` identify it."""

    watch: int  # the key of the asset, and not of a channel's watch
    raised_us: int
    changed_us: int
    cleared_us: int | None
    suspect: str
    channels: tuple[str, ...]  # the suspect, and then those that alarmed, in that order
    telling: Episode  # the one that describes it best: the suspect's, if it has one
    together: tuple[str, ...] = ()  # the suspect's twins, if they have moved with it
    rivals: tuple[str, ...] = ()  # a fault of any of these would explain it as well
