"""What a state-space watch remembers of the faults that it has found."""

from dataclasses import dataclass, field

from monitor.checks.state_space.isolation import Fault
from monitor.checks.state_space.recent_rows import SavedRows
from monitor.core.records import Record
from monitor.nominal.sensor.profile import NEVER


@dataclass
class FaultAlarm:
    """The sizes are by direction; `direction` is the one that it is put down to."""

    output: int
    direction: int
    rivals: tuple[int, ...]
    raised_us: int
    changed_us: int
    statistic: float
    sizes: list[float]
    variances: list[float]
    reversals: int = 0  # changes that did not simply add to the fault
    peak: float = 0.0  # the largest effect so far, on any output, in its innovations' sd
    bias: float = 0.0  # the effect on `output`, and the size in `direction`, when last it was clearly there
    size: float = 0.0
    cleared_us: int | None = None


@dataclass
class Memory:
    """Rows are counted from the watch's start."""

    row: int = 0
    alarms: list[FaultAlarm] = field(default_factory=list)
    fresh: Fault | None = None  # the latest change, while it may still be judged anew; it belongs to the last alarm
    fresh_row: int = 0  # at which its age holds
    fresh_raised: bool = False
    fresh_after_calm: bool = False
    changed_row: int = -NEVER
    cleared_row: int = -NEVER
    review_row: int = NEVER
    passed_row: int = -NEVER  # the latest at which a test passed
    passing: int = 0  # how many rows close before it did too, itself included
    hold_off_until: int = 0
    burst: int = 0  # changes in quick succession


class SavedAlarms(Record):
    rows: SavedRows
    memory: Memory
