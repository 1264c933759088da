"""DataFrames as readings, and the way back from times to their index labels."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from monitor.core.arrays import Ints
from monitor.core.block import Block, block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US

SAMPLES_WITHOUT_TIMES = 1_000_000  # between false alarms, by default

_BLOCK_SAMPLES = 1 << 16
_FEWEST_BLOCK_ROWS = 2048


@dataclass(frozen=True)
class Table:
    """A DataFrame in time order. Without times, rows count as one second apart."""

    labels: pd.Index
    order: Ints | None  # where each row lies in the frame, unless they were in order
    time_us: Ints
    has_times: bool
    readings: dict[str, Readings]
    skipped: dict[str, int]  # values that are missing or infinite, or whose time is missing or already taken

    def labels_at(self, time_us: Ints) -> pd.Index:
        return self.labels[np.searchsorted(self.time_us, time_us)]

    def label_column(self, times_us: Sequence[int | None]) -> pd.Series:
        """The label of each time, missing for None."""
        known = np.flatnonzero([time_us is not None for time_us in times_us])
        found = self.labels_at(np.array([time_us for time_us in times_us if time_us is not None], np.int64))
        return pd.Series(found.to_flat_index(), index=known)

    def end_column(self, times_us: Sequence[int | None]) -> pd.Series:
        """As `label_column`, in a type that can be missing without turning whole numbers into floats."""
        column = self.label_column(times_us)
        return column.convert_dtypes() if column.dtype.kind in "iu" else column

    def blocks(self) -> Iterator[Block]:
        """Every channel's samples, a stretch of time after another, in sizes that stay in the processor's cache."""
        rows = max(_FEWEST_BLOCK_ROWS, _BLOCK_SAMPLES // len(self.readings))
        edges_us = np.append(self.time_us[::rows], np.iinfo(np.int64).max)
        channels = [(name, whole, np.searchsorted(whole.time_us, edges_us)) for name, whole in self.readings.items()]
        for n in range(len(edges_us) - 1):
            yield block_of({name: whole[own[n] : own[n + 1]] for name, whole, own in channels})


def as_objects(labels: Sequence[object]) -> np.ndarray:
    """A flat array even of tuples."""
    return np.fromiter(labels, object, len(labels))


def as_frame(given: object, role: str) -> pd.DataFrame:
    if isinstance(given, pd.Series | np.ndarray) and given.ndim in (1, 2):
        given = pd.DataFrame(given)
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"{role} must be a DataFrame with a column for each channel, not {type(given).__name__}")
    if not given.columns.is_unique:
        raise InputError(f'{role} has more than one column named "{given.columns[given.columns.duplicated()][0]}"')
    return given


def read_table(frame: pd.DataFrame, columns: Mapping[str, Hashable], role: str) -> Table:
    """`columns` maps each channel's name to its label in `frame`."""
    labels = frame.index
    has_times, time_us, order = _times(labels)
    if order is not None:
        labels, time_us = labels[order], time_us[order]
    repeats = bool((time_us[1:] == time_us[:-1]).any())
    positions: dict[Hashable, int] = {label: position for position, label in enumerate(frame.columns)}
    readings, skipped = {}, {}
    for name, label in columns.items():
        if label not in positions:
            raise InputError(f'{role} has no column "{label}"')
        values = _numbers(frame.iloc[:, positions[label]], label, role)
        values = values if order is None else values[order]
        own = Readings(time_us, values, np.isfinite(values))
        if not own.good.all():
            own = own[own.good]
        if repeats:
            own = own[np.diff(own.time_us, prepend=own.time_us[:1] - 1) > 0]
        readings[name], skipped[name] = own, len(frame) - len(own)
    return Table(labels, order, time_us, has_times, readings, skipped)


def _times(index: pd.Index) -> tuple[bool, Ints, Ints | None]:
    """Whether the index holds times, the time of each row, and the rows in time order unless they already are."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype == object and len(index) and all(isinstance(label, date) for label in index):
        index = pd.to_datetime(index, utc=True)
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return False, np.arange(0, len(index) * SECOND_US, SECOND_US), None
    time_us = np.asarray((index if index.unit == "us" else index.as_unit("us")).array.view(np.dtype(np.int64)))
    if index.is_monotonic_increasing and not index.hasnans:
        return True, time_us, None
    known = np.flatnonzero(index.notna())
    return True, time_us, known[np.argsort(time_us[known], kind="stable")]


def _numbers(column: pd.Series, label: Hashable, role: str) -> np.ndarray:
    if column.dtype.kind in "cmM":
        raise InputError(f'column "{label}" of {role} is of type {column.dtype}; times belong in the index')
    if column.dtype.kind not in "fiub":
        text = column.astype(object)
        column = pd.to_numeric(text, errors="coerce")
        for row in np.flatnonzero(column.isna() & text.notna()).tolist():
            if str(text.iloc[row]).strip().lower() not in ("", "nan"):
                raise InputError(f'{role}, row {text.index[row]}, column "{label}": "{text.iloc[row]}" is not a number')
    return column.to_numpy(np.float64, na_value=np.nan)
