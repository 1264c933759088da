"""Rows kept on disk as sorted runs, and merged back in time order in bounded memory."""

import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.errors import UnavailableError
from monitor.sources.files.numbers import Kinds

CELLS_IN_A_WINDOW = 250_000
_IN_MEMORY_BYTES = 4 << 20


@dataclass(frozen=True)
class Rows:
    """A series is the rows of one device or name; with a value column it makes a channel."""

    time_us: Ints
    line: Ints
    series: Ints
    values: Floats  # (rows, columns); for a cell of text, the text's number
    kinds: Kinds  # (rows, columns)

    def __len__(self) -> int:
        return len(self.time_us)

    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.time_us, self.line, self.series, self.values, self.kinds

    def take(self, which: Bools | slice) -> "Rows":
        return Rows(*(array[which] for array in self.arrays()))

    def in_time_order(self) -> "Rows":
        """Rows with the same time stay in the order of their lines."""
        if _in_order(self.time_us, self.line):
            return self
        order = np.argsort(self.time_us)
        if not _in_order(self.time_us[order], self.line[order]):
            order = np.lexsort((self.line, self.time_us))
        return Rows(*(array.take(order, axis=0) for array in self.arrays()))


def _in_order(time_us: Ints, line: Ints) -> bool:
    later, same = time_us[1:] > time_us[:-1], time_us[1:] == time_us[:-1]
    return bool((later | (same & (line[1:] >= line[:-1]))).all())


def joined(parts: Sequence[Rows]) -> Rows:
    return (
        parts[0]
        if len(parts) == 1
        else Rows(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))
    )


@dataclass(frozen=True)
class _Run:
    offsets: list[int | None]  # of each array in the file; None for one that is all zeros
    length: int
    fence_us: Ints  # the time of every stride-th row
    last_us: int


class Spool:
    def __init__(self, width: int) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="biaswatch-")  # noqa: SIM115 - see close
        self._lock = threading.Lock()
        self._runs: list[_Run] = []
        self._width = width
        self._window_rows = max(1, CELLS_IN_A_WINDOW // width)
        self._stride = max(1, self._window_rows // 256)

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        """All rows are added before any is read."""
        if not len(rows):
            return
        rows = rows.in_time_order()
        offsets: list[int | None] = []
        try:
            for array in rows.arrays():
                # The first row mostly settles it. Values are always kept, since -0.0 would pass for zero.
                stored = array is rows.values or array[0].any() or array.any()
                offsets.append(self._file.tell() if stored else None)
                if stored:
                    self._file.write(np.ascontiguousarray(array).data)
        except OSError as error:
            raise UnavailableError(f"cannot keep the file's rows in {tempfile.gettempdir()}: {error}") from None
        self._runs.append(_Run(offsets, len(rows), rows.time_us[:: self._stride].copy(), int(rows.time_us[-1])))

    def windows(self) -> Iterator[Rows]:
        """All rows in time order. Those with the same time come in the same window."""
        if not self._runs:
            return
        fences_us = np.sort(np.concatenate([run.fence_us for run in self._runs]))
        # Where runs do not overlap, cutting at their starts saves joining them.
        starts_us = [second.fence_us[0] for first, second in pairwise(self._runs) if first.last_us < second.fence_us[0]]
        cuts_us = np.unique([*fences_us[:: self._window_rows // self._stride], *starts_us]).tolist()
        for start_us, end_us in pairwise([*cuts_us, max(run.last_us for run in self._runs) + 1]):
            runs = (run for run in self._runs if run.last_us >= start_us and run.fence_us[0] < end_us)
            yield joined([self._read(run, start_us, end_us) for run in runs]).in_time_order()

    def _read(self, run: _Run, start_us: int, end_us: int) -> Rows:
        first, last = np.searchsorted(run.fence_us, [start_us, end_us]) * self._stride
        first, last = max(0, first - self._stride), min(last, run.length)
        count, shape = last - first, (last - first, self._width)
        time_us, line, series = np.empty((3, count), np.int64)
        rows = Rows(time_us, line, series, np.empty(shape), np.empty(shape, np.uint8))
        with self._lock:
            for offset, array in zip(run.offsets, rows.arrays(), strict=True):
                if offset is None:
                    array.fill(0)
                else:
                    self._file.seek(offset + first * (array.nbytes // count))
                    self._file.readinto(array.data)
        return rows.take(slice(*np.searchsorted(rows.time_us, [start_us, end_us])))
