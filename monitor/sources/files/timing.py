"""How the cells of a row tell its time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.arrays import Floats, Ints
from monitor.core.times import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from monitor.sources.batch import TIME_RANGE_US
from monitor.sources.files.local_time import to_utc
from monitor.sources.files.number_text import NumberStyle
from monitor.sources.files.numbers import NUMBER, parse_numbers
from monitor.sources.files.options import DateOrder, TimeFormat
from monitor.sources.files.table import Chunk, Column, as_text, encode
from monitor.sources.files.time_text import NO_TIME, Times, parse_times
from monitor.sources.files.zones import zone_given

_SERIAL_ORIGIN_US = -25569 * DAY_US
# For each format of numbers: microseconds in a unit, the time at zero, and how the notes describe it.
SCALES: dict[str, tuple[float, int, str]] = {
    "unix-s": (SECOND_US, 0, "Unix time in seconds"),
    "unix-ms": (1000, 0, "Unix time in milliseconds"),
    "unix-us": (1, 0, "Unix time in microseconds"),
    "unix-ns": (0.001, 0, "Unix time in nanoseconds"),
    "seconds-1904": (SECOND_US, -24107 * DAY_US, "seconds since 1904"),
    "serial": (DAY_US, _SERIAL_ORIGIN_US, "spreadsheet serial dates"),
    "serial-millionths": (DAY_US / 1e6, _SERIAL_ORIGIN_US, "spreadsheet serial dates times a million"),
    "elapsed-ms": (1000, 0, "elapsed milliseconds"),
    "elapsed-s": (SECOND_US, 0, "elapsed seconds"),
    "elapsed-min": (MINUTE_US, 0, "elapsed minutes"),
    "elapsed-h": (HOUR_US, 0, "elapsed hours"),
    "elapsed-d": (DAY_US, 0, "elapsed days"),
}
# Where each format's numbers lie for the years from about 1985 to 2070.
MAGNITUDES: tuple[tuple[TimeFormat, float, float], ...] = (
    ("unix-s", 4.7e8, 3.1e9),
    ("seconds-1904", 3.1e9, 4.7e9),
    ("serial-millionths", 3.1e10, 6.2e10),
    ("unix-ms", 4.7e11, 3.1e12),
    ("unix-us", 4.7e14, 3.1e15),
    ("unix-ns", 4.7e17, 3.1e18),
)
SERIALS = (29_000, 62_000)


@dataclass(frozen=True)
class Addend:
    """A further column that adds to the time: a time of day, or a count of hours, milliseconds and the like."""

    column: int
    unit: float | Literal["clock", "hhmm", "hhmmss"]  # a number is microseconds in a unit

    def read(self, cells: Column, zone: tzinfo | None = None) -> Times:
        if self.unit == "clock":
            return parse_times(cells, [None], zone, dated=False)[0]
        if isinstance(self.unit, str):
            cells = pc.replace_substring_regex(as_text(cells), r"^([12])[.,](\d{3})$", r"\1\2")  # 1,305 is 13:05
            digits = np.clip(_numbers(cells), -1e9, 1e9) * (100 if self.unit == "hhmm" else 1)
            seconds = digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
            return Times(_scaled(pa.array(seconds), SECOND_US), False)
        return Times(_scaled(cells, self.unit), False)


@dataclass(frozen=True)
class Timing:
    columns: tuple[int, ...]  # one; or year, month and perhaps day; or none
    format: TimeFormat | Literal["calendar", "clock", "rows"]
    addends: tuple[Addend, ...] = ()
    half_column: int | None = None  # holds the AM or PM of the column before it
    zone_column: int | None = None
    fills_down: bool = False  # the date stands only on each day's first row
    order: DateOrder | None = None
    zone: tzinfo | None = None  # of the times that name none; None until it is settled
    start_us: int = 0  # where elapsed times and rows count from; for "clock", midnight of the first day on the wall
    period_us: float = SECOND_US
    is_dated: bool = True  # off where neither the file nor the user gives a start
    stopwatch: bool = False  # a "clock" that counts from the start and not from midnight

    @property
    def all_columns(self) -> tuple[int, ...]:
        more = [column for column in (self.half_column, self.zone_column) if column is not None]
        return (*self.columns, *(addend.column for addend in self.addends), *more)

    @property
    def is_relative(self) -> bool:
        return self.format in ("clock", "rows") or self.format.startswith("elapsed")

    def read(self, chunk: Chunk, orders: Sequence[DateOrder | None] = ()) -> list[Times]:
        """The rows' times under each of `orders`, or under the timing's own. Not for "rows"."""
        orders = orders or [self.order]
        cells = self._cells(chunk, self.columns[0])
        cells = pc.fill_null_forward(cells) if self.fills_down else cells
        if self.format == "calendar":
            parts = [_digits(chunk.columns[column]) for column in self.columns]
            if len(parts) == 1:  # the day of the year, from 1, is an addend
                new_year_us = parse_times(pc.binary_join_element_wise(parts[0], "1/1", "/"), ["ymd"])[0].wall_us
                readings = [Times(_plus(new_year_us, -DAY_US), False)] * len(orders)
            else:
                readings = parse_times(pc.binary_join_element_wise(*[*parts, "1"][:3], "/"), ["ymd"]) * len(orders)
        elif self.format == "text":
            readings = parse_times(cells, orders, self.zone)
        elif self.format == "clock":
            clock = parse_times(cells, [None], self.zone, dated=False)[0]
            readings = [Times(_plus(clock.wall_us, self.start_us), self.stopwatch or clock.zoned)] * len(orders)
        else:
            unit_us, origin_us, _ = SCALES[self.format]
            wall_us = _plus(_scaled(cells, unit_us), self.start_us if self.is_relative else origin_us)
            readings = [Times(wall_us, not self.format.startswith("serial"))] * len(orders)
        for addend in self.addends:
            more = addend.read(self._cells(chunk, addend.column), self.zone)
            readings = [Times(_plus(t.wall_us, more.wall_us), t.zoned | more.zoned, t.order_matters) for t in readings]
        if self.zone_column is not None:
            readings = [self._in_own_zones(times, chunk.columns[self.zone_column]) for times in readings]
        return readings

    def _in_own_zones(self, times: Times, cells: Column) -> Times:
        codes, texts = encode(cells)
        wall_us, zoned = times.wall_us.copy(), np.zeros(len(codes), dtype=bool) | times.zoned
        local = ~zoned & (wall_us > TIME_RANGE_US[0]) & (wall_us < TIME_RANGE_US[1])
        for code, text in enumerate(texts):
            if text and (rows := local & (codes == code)).any():
                zone = zone_given(text, self.zone)
                if zone is None or zone != self.zone:
                    wall_us[rows], zoned[rows] = to_utc(wall_us[rows], zone)[0] if zone else NO_TIME, True
        return Times(wall_us, zoned, times.order_matters)

    def _cells(self, chunk: Chunk, column: int) -> Column:
        if self.half_column != column + 1:
            return chunk.columns[column]
        return pc.binary_join_element_wise(*map(as_text, chunk.columns[column : column + 2]), " ")


def _digits(cells: Column) -> Column:
    return pc.replace_substring_regex(as_text(cells), r"^\s+|(\.0*)?\s*$", "")


def _plus(time_us: Ints, more_us: Ints | int) -> Ints:
    return np.where((time_us == NO_TIME) | (more_us == NO_TIME), NO_TIME, time_us + more_us)


def _numbers(cells: Column) -> Floats:
    parsed = parse_numbers(cells, NumberStyle(".,"))
    return parsed.values if parsed.kinds is None else np.where(parsed.kinds == NUMBER, parsed.values, np.nan)


def _scaled(cells: Column, unit_us: float) -> Ints:
    if unit_us < 1:
        try:  # a float cannot hold nanoseconds since 1970
            whole = cells.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
            return np.where(whole == NO_TIME, NO_TIME, whole // 1000)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass
    time_us = np.clip(_numbers(cells), -1e30, 1e30) * unit_us
    if unit_us >= DAY_US / 1e6 and unit_us != SECOND_US:
        time_us = _without_rounding_error(time_us, unit_us)
    return np.where(np.abs(time_us) < 1e18, np.rint(time_us), NO_TIME).astype(np.int64)


def _without_rounding_error(time_us: Floats, unit_us: float) -> Floats:
    """A second is no round fraction of a day, so the digits of a serial date only come close to it."""
    seconds = np.round(time_us, -6)
    slack_us = 50_000 if unit_us == DAY_US and (np.abs(time_us - seconds) < 50_000)[~np.isnan(time_us)].all() else 500
    apart = len(np.unique(seconds)) == len(np.unique(time_us))
    return np.where(apart & (np.abs(time_us - seconds) < slack_us), seconds, np.round(time_us, -3))
