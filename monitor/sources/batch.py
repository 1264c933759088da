"""What every source hands to the engine, and what it gets back."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.errors import InputError

LONGEST_NAME = 256
# The years 1678 to 2261, which pandas and every export can hold.
TIME_RANGE_US = (-9_214_560_000_000_000, 9_214_646_400_000_000)


@dataclass(frozen=True)
class Rejection:
    """A sample that was not stored. `index` is its place in what was sent: a list position or a line number."""

    index: int
    reason: str
    channel: str | None = None


@dataclass(frozen=True)
class Batch:
    """Samples in columns, in any order. Names pass `name_problem`, and a value is finite wherever `good` is set."""

    names: tuple[str, ...]
    channel: Ints  # positions in `names`
    time_us: Ints
    value: Floats
    good: Bools  # false where the sender marked the quality as bad
    index: Ints  # see Rejection.index
    units: Mapping[str, str] = field(default_factory=dict)
    rejected: tuple[Rejection, ...] = ()
    import_id: int = 0  # of the import that it is part of, if any
    # By channel and time, for the samples that name another unit than `units` gives for their channel.
    other_units: Mapping[tuple[str, int], str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time_us)

    def in_parts(self, size: int) -> Iterator["Batch"]:
        """The oldest samples first. Of two at one time, the one that was sent first stays first."""
        order = np.argsort(self.time_us, kind="stable")
        for first in range(0, len(self), size):
            rows = order[first : first + size]
            columns = {name: getattr(self, name)[rows] for name in ("channel", "time_us", "value", "good", "index")}
            yield replace(self, **columns, rejected=() if first else self.rejected)


@dataclass(frozen=True)
class Receipt:
    """The acknowledgement of a batch, given after its commit."""

    stored: int = 0
    duplicates: int = 0
    rejected: tuple[Rejection, ...] = ()
    # Of those stored, how many are not judged yet:
    late: int = 0  # they are older than their channel's latest, and wait for a replay
    ahead: int = 0  # they are dated ahead of the clock, and wait for their time
    unjudged: Mapping[str, int] = field(default_factory=dict)  # the others, by their watch's state, such as `learning`

    def __add__(self, other: "Receipt") -> "Receipt":
        counts = {
            name: getattr(self, name) + getattr(other, name) for name in ("stored", "duplicates", "late", "ahead")
        }
        rejected = tuple(sorted(self.rejected + other.rejected, key=lambda one: one.index))
        return Receipt(**counts, rejected=rejected, unjudged=dict(Counter(self.unjudged) + Counter(other.unjudged)))


# Returns once the batch is committed. Raises UnavailableError if it was not, and may be tried again.
Sink = Callable[[Batch], Receipt]


def name_problem(name: str) -> str | None:
    """Why `name` cannot name a channel or a watch, if it cannot."""
    if not name.strip():
        return "the channel name is empty"
    if len(name) > LONGEST_NAME:
        return f"the channel name has {len(name)} characters; the limit is {LONGEST_NAME}"
    if not name.isprintable() and any(ord(c) < 32 or 0x7F <= ord(c) < 0xA0 or 0xD800 <= ord(c) < 0xE000 for c in name):
        return f"the channel name {name!a} holds a control character or invalid Unicode"
    return None


def check_name(name: str) -> str:
    if problem := name_problem(name):
        raise InputError(problem)
    return name


def asset_of(name: str) -> str:
    return name.rpartition("/")[0]


class BatchBuilder:
    """Collects samples one at a time, turning each invalid one into a rejection."""

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}
        self._rows: list[tuple[int, int, float, bool, int]] = []
        self._units: dict[str, str] = {}
        self._other_units: dict[tuple[str, int], str] = {}
        self._rejected: list[Rejection] = []

    def add(self, index: int, channel: str, time_us: int, value: float, good: bool = True, unit: str = "") -> None:
        if channel not in self._positions and (problem := name_problem(channel)):
            self.reject(index, problem)
        elif not TIME_RANGE_US[0] <= time_us < TIME_RANGE_US[1]:
            self.reject(index, "the time is outside the years 1678 to 2261; check its unit", channel)
        elif good and value - value != 0:
            self.reject(index, f"the value {value} is not a finite number", channel)
        else:
            position = self._positions.setdefault(channel, len(self._positions))
            self._rows.append((position, time_us, value, good, index))
            if unit and self._units.setdefault(channel, unit) != unit:
                self._other_units[channel, time_us] = unit

    def reject(self, index: int, reason: str, channel: str | None = None) -> None:
        self._rejected.append(Rejection(index, reason, channel))

    def build(self) -> Batch:
        rows = np.array(self._rows, dtype="i8,i8,f8,?,i8")
        channel, time_us, value, good, index = (rows[f"f{n}"].copy() for n in range(5))
        columns = tuple(self._positions), channel, time_us, value, good, index
        return Batch(*columns, self._units, tuple(self._rejected), other_units=self._other_units)
