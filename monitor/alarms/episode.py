"""An alarm as the data shows it, before any person has touched it."""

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
