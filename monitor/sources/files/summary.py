"""What a file holds for each channel, added up over its rows in time order."""

from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.sources.files.numbers import DOUBTED, EMPTY, OVERLOAD, TEXT
from monitor.sources.files.remarks import Occurrences
from monitor.sources.files.series import Channels
from monitor.sources.files.window import Window

# Sums are kept scaled down by a power of two, which is exact, so that they cannot overflow.
_SCALE = 2.0**-64


@dataclass(frozen=True)
class ChannelSummary:
    """Of the samples that detectors will see: not those of bad quality, nor a second one with the same time."""

    name: str
    unit: str
    samples: int
    start_us: int
    end_us: int
    mean: float


class Summary:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        count = len(channels.names)
        self._counts, self._sums = np.zeros(count, dtype=np.int64), np.zeros(count)
        self._start_us, self._end_us = np.full(count, np.iinfo(np.int64).max), np.full(count, np.iinfo(np.int64).min)
        self.unreadable = Occurrences("{count} cell{s} rejected: {cases}.")
        self._empty = Occurrences("{count} cell{s} skipped as empty, NaN or missing: {cases}.")
        self._overloads = Occurrences(
            "{count} cell{s} skipped as an instrument's code for overload, like 9.9E37: {cases}."
        )
        self._doubted = Occurrences("{count} sample{s} of bad quality, kept from the detectors: {cases}.")
        self.repeats = Occurrences(
            "{count} sample{s} with the same channel and time as an earlier one, which is the one kept: {cases}. "
            "If a column tells them apart, give --channel-columns."
        )
        self.samples = 0  # that the batches hold
        self.repeated_rows = 0  # in which a sample has the channel and time of an earlier one
        self.repeats_differ = False  # if not, nothing is lost by them
        self.unread_numbers = 0  # rejected cells that hold a digit
        self._has_digit = np.array([any(map(str.isdigit, text)) for text in channels.texts])

    @property
    def rejected_cells(self) -> int:
        return self.unreadable.count

    def add(self, window: Window) -> None:
        rows = window.rows
        repeats, differ = _repeats(window)
        if window.is_plain and repeats is None:
            self.samples += rows.values.size
            if len(self._channels.of_cell) == 1:
                sums = np.einsum("ij->j", rows.values * _SCALE)
                self._add(len(rows), sums, rows.time_us[0], rows.time_us[-1])
            else:
                self._add_samples(
                    window.channel.ravel(), rows.time_us.repeat(rows.values.shape[1]), rows.values.ravel()
                )
            return
        if repeats is not None:
            self.repeated_rows += int(repeats.any(axis=1).sum())
            self.repeats_differ |= differ
        self.unread_numbers += int(self._has_digit[rows.values[window.having(TEXT)].astype(np.int64)].sum())
        doubted = window.having(DOUBTED)
        self.samples += int(np.count_nonzero(window.good | doubted))
        self.unreadable.add(int(window.unreadable.sum()), ((r.index, f", {r.reason}") for r in window.rejections()))
        for occurrences, cells in (
            (self._empty, window.having(EMPTY)),
            (self._overloads, window.having(OVERLOAD)),
            (self._doubted, doubted),
            (self.repeats, repeats),
        ):
            if cells is not None:
                places = ((line, f', column "{self._channels.columns[at]}"') for _, _, line, at in window.places(cells))
                occurrences.add(int(cells.sum()), places)
        good = window.good if repeats is None else window.good & ~repeats
        self._add_samples(window.channel[good], rows.time_us.repeat(np.count_nonzero(good, axis=1)), rows.values[good])

    def _add_samples(self, channel: Ints, time_us: Ints, values: Floats) -> None:
        count = len(self._counts)
        start_us, end_us = self._start_us.copy(), self._end_us.copy()
        np.minimum.at(start_us, channel, time_us)
        np.maximum.at(end_us, channel, time_us)
        sums = np.bincount(channel, values * _SCALE, count).astype(np.float64)
        self._add(np.bincount(channel, minlength=count), sums, start_us, end_us)

    def _add(self, counts: Ints | int, sums: Floats, start_us: Ints, end_us: Ints) -> None:
        self._counts += counts
        self._sums += sums
        self._start_us, self._end_us = np.minimum(self._start_us, start_us), np.maximum(self._end_us, end_us)

    def channels(self) -> tuple[ChannelSummary, ...]:
        return tuple(
            ChannelSummary(name, unit, int(count), int(start_us), int(end_us), float(total / count / _SCALE))
            for name, unit, count, start_us, end_us, total in zip(
                self._channels.names,
                self._channels.units,
                self._counts,
                self._start_us,
                self._end_us,
                self._sums,
                strict=True,
            )
            if count
        )

    def notes(self) -> list[str]:
        kinds = self.unreadable, self._empty, self._overloads, self._doubted, self.repeats
        return [note for kind in kinds for note in kind.notes()]


def _repeats(window: Window) -> tuple[Bools | None, bool]:
    """The cells whose channel has an earlier sample at the same time, and whether any has another value."""
    rows, spans_series = window.rows, window.channels.spans_series
    same_time = rows.time_us[1:] == rows.time_us[:-1]
    if not spans_series and not (same_time & (rows.series[1:] <= rows.series[:-1])).any():
        return None, False
    moment = np.concatenate(([0], np.cumsum(~same_time)))
    if not spans_series and np.diff(np.sort(moment * len(window.channels.of_cell) + rows.series)).all():
        return None, False
    row, column = np.nonzero(window.good | window.having(DOUBTED))
    samples = moment[row] * len(window.channels.names) + window.channel[row, column]
    _, firsts, first_of = np.unique(samples, return_index=True, return_inverse=True)
    repeats = np.zeros(rows.kinds.shape, dtype=bool)
    repeats[np.delete(row, firsts), np.delete(column, firsts)] = True
    values = rows.values[row, column]
    return repeats, not np.array_equal(values, values[firsts][first_of], equal_nan=True)
