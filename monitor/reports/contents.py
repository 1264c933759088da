"""What a report holds. All its text is plain, and may hold users' names and notes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

import numpy as np

from monitor.core.arrays import Floats, Ints

Shading = Literal["incident", "not-judged", "healthy"]


@dataclass(frozen=True)
class Line:
    """It is broken wherever a value is NaN."""

    time_us: Ints
    value: Floats


@dataclass(frozen=True)
class Stretch:
    shading: Shading
    start_us: int
    end_us: int | None  # None while it goes on
    label: str = ""


@dataclass(frozen=True)
class Fan:
    """Where a channel is heading."""

    time_us: Ints
    low: Floats
    likely: Floats
    high: Floats


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    start_us: int
    end_us: int  # of the readings
    observed: Line
    expected: Line | None = None
    stretches: Sequence[Stretch] = ()
    limits: Sequence[tuple[str, float]] = ()  # such as ("High limit", 7.1)
    fan: Fan | None = None
    remark: str = ""
    axis_end_us: int | None = None  # if it is later, to make room for a fan
    is_dated: bool = True  # if not, its times are seconds from 0

    def less_expected(self, difference: Line) -> "Chart":
        """The chart of its `difference` from what is expected."""
        zero = Line(np.array([self.start_us, self.end_us]), np.zeros(2))
        title = f"{self.title}, less what was expected"
        return replace(self, title=title, observed=difference, expected=zero, limits=(), fan=None, remark="")


@dataclass(frozen=True)
class Facts:
    """Labels with their values; a pair without a value is left out."""

    pairs: Sequence[tuple[str, str | None]]


@dataclass(frozen=True)
class Table:
    """A column with nothing in it is left out."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    if_empty: str
    total: int = 0  # how many rows there are in all, if some are left out


Part = str | Facts | Table | Chart


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Report:
    kind: str  # such as "Incident report"
    title: str
    period: str
    answer: str  # what a reader in a hurry needs
    needs_attention: bool
    unjudged: Sequence[str]  # a sentence for each thing that the answer does not cover
    sections: Sequence[Section]
    made_us: int
    zone: tzinfo
