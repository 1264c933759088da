"""A window of spooled rows as samples."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from monitor.core.arrays import Bools, Ints
from monitor.sources.batch import Batch, Rejection
from monitor.sources.files.number_text import readings
from monitor.sources.files.numbers import DOUBTED, FLAG, NUMBER, TEXT
from monitor.sources.files.series import Channels
from monitor.sources.files.spool import Rows


class Window:
    """Each array has one row for each of the rows, and one column for each value column."""

    def __init__(self, rows: Rows, channels: Channels) -> None:
        self.rows, self.channels = rows, channels
        # Most windows are nothing but numbers that all belong to channels, and need no masks.
        self.is_plain = not rows.kinds.any() and bool((channels.of_cell >= 0).all())

    @cached_property
    def channel(self) -> Ints:
        return self.channels.of_cell.take(self.rows.series, axis=0)

    @cached_property
    def good(self) -> Bools:
        kinds = self.rows.kinds
        flags = (kinds == FLAG) & self.channels.takes_flags.take(self.rows.series, axis=0)
        good: Bools = ((kinds == NUMBER) | flags) & (self.channel >= 0)
        return good

    def having(self, kind: int) -> Bools:
        found: Bools = (self.rows.kinds == kind) & (self.channel >= 0)
        return found

    @cached_property
    def unreadable(self) -> Bools:
        return self.having(TEXT) | (self.having(FLAG) & ~self.good)

    def places(self, cells: Bools) -> Iterator[tuple[int, int, int, int]]:
        """Row, column, line and channel of some cells."""
        for row, column in zip(*np.nonzero(cells), strict=True):
            yield int(row), int(column), int(self.rows.line[row]), int(self.channel[row, column])

    def rejections(self) -> Iterator[Rejection]:
        for row, column, line, channel in self.places(self.unreadable):
            if self.rows.kinds[row, column] == FLAG:
                problem = "a word for on or off stands among numbers"
            else:
                problem = _problem(self.channels.texts[int(self.rows.values[row, column])])
            yield Rejection(line, f'column "{self.channels.columns[channel]}": {problem}', self.channels.names[channel])

    def batch(self, names: tuple[str, ...], units: dict[str, str], rejected: tuple[Rejection, ...]) -> Batch:
        rows, width = self.rows, self.rows.values.shape[1]
        if self.is_plain:
            time_us, line, good = rows.time_us.repeat(width), rows.line.repeat(width), np.ones(rows.values.size, bool)
            return Batch(names, self.channel.ravel(), time_us, rows.values.ravel(), good, line, units, rejected)
        kept = self.good | self.having(DOUBTED)
        counts = np.count_nonzero(kept, axis=1)
        time_us, line = rows.time_us.repeat(counts), rows.line.repeat(counts)
        rejected += tuple(self.rejections())
        return Batch(names, self.channel[kept], time_us, rows.values[kept], self.good[kept], line, units, rejected)


def _problem(text: str) -> str:
    shown = "".join(character if character.isprintable() else "?" for character in text)
    if len(set(readings(text).values())) == 2:
        return f'"{shown}" could have a decimal mark or a thousands separator; give --decimal'
    return f'"{shown}" is not a number' if text else "the cell is not a number"
