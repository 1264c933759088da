"""Finding the columns that tell the time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.times import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from monitor.sources.files import words
from monitor.sources.files.cells import Looks
from monitor.sources.files.date_order import ORDERS
from monitor.sources.files.options import NO_COLUMN, FileOptions, TimeFormat
from monitor.sources.files.preview import ColumnPreview
from monitor.sources.files.table import Chunk, Table
from monitor.sources.files.time_text import NO_TIME, parse_times, parts_of
from monitor.sources.files.timing import Addend, Timing

# Where each format's numbers lie for the years from about 1985 to 2070.
_MAGNITUDES: tuple[tuple[TimeFormat, float, float], ...] = (
    ("unix-s", 4.7e8, 3.1e9),
    ("seconds-1904", 3.1e9, 4.7e9),
    ("serial-millionths", 3.1e10, 6.2e10),
    ("unix-ms", 4.7e11, 3.1e12),
    ("unix-us", 4.7e14, 3.1e15),
    ("unix-ns", 4.7e17, 3.1e18),
)
_SERIALS = (29_000, 62_000)
_CLOCK_UNITS_US = (HOUR_US, MINUTE_US, SECOND_US)


def find_timings(
    table: Table, chunk: Chunk, columns: Sequence[ColumnPreview], options: FileOptions
) -> tuple[Timing, list[Timing]]:
    """The best way to tell the time, and the others that the file offers."""
    ignored = {table.find(label) for label in (*options.ignore_columns, *(options.value_columns or ()))}
    free = [column for column in columns if column.position not in ignored]
    chosen = _chosen(table, chunk, columns, options)
    found = [chosen] if chosen else []
    if not chosen and (calendar := _calendar(free)):
        found.append(calendar)
    has_dates = any(column.looks is Looks.TIME for column in free)
    # Dates come first, so that they can claim the columns that hold their times of day.
    for column in sorted(free, key=lambda column: (not _is_dated(column), not _names_date(column))):
        taken = {position for timing in found for position in timing.all_columns}
        if column.position not in taken and (
            timing := _alone(column, options, sure=False, asks=not (found or has_dates))
        ):
            near = [
                columns[at]
                for at in (column.position + 1, column.position + 2, column.position - 1)
                if 0 <= at < len(columns)
            ]
            found.append(_with_addends(timing, chunk, [c for c in near if c.position not in taken | ignored]))
    if not found:
        _refuse_unreadable(free)
        return Timing((), "rows"), []
    best = chosen or _best(found, chunk, columns)
    return best, [timing for timing in found if timing is not best]


def _chosen(table: Table, chunk: Chunk, columns: Sequence[ColumnPreview], options: FileOptions) -> Timing | None:
    label = options.time_column
    if label is None:
        return None
    if label.lower() == NO_COLUMN:
        return Timing((), "rows")
    whole = any(label.casefold() in (heading.text.casefold(), heading.name.casefold()) for heading in table.headings)
    first, *more = (columns[table.find(part)] for part in ([label] if whole else label.split("+")))
    if (calendar := _calendar([first, *more])) and len(calendar.all_columns) == 1 + len(more):
        return calendar
    if len(more) >= 2 and first.is_whole and more[0].is_whole and more[1].is_whole and first.numbers.max() < 10_000:
        addends = tuple(Addend(column.position, unit) for column, unit in zip(more[2:], _CLOCK_UNITS_US, strict=False))
        return Timing((first.position, more[0].position, more[1].position), "calendar", addends)
    timing = _alone(first, options, sure=True, asks=True)
    if timing is None:
        raise InputError(f"{first.example()} is not a time in any known form")
    timing = _with_addends(timing, chunk, more or columns[first.position + 1 : first.position + 2])
    if unused := [column for column in more if column.position not in timing.all_columns]:
        raise InputError(f"{unused[0].example()} is not a time of day")
    return timing


def _is_dated(column: ColumnPreview) -> bool:
    return column.looks is Looks.TIME and 2 * sum(parts_of(text)[0] for text in column.texts) > column.seen[Looks.TIME]


def _names_date(column: ColumnPreview) -> bool:
    return words.mentions(column.heading.text, words.DATE)


def _names_only_time(column: ColumnPreview) -> bool:
    heading = column.heading
    if heading.unit and heading.unit.lower() not in words.ELAPSED_UNITS:
        return False
    if heading.name in ("T", "S", "H", "D") and not heading.unit:  # a capital T is a temperature
        return False
    if words.words_of(heading.name) in (["x", "value"], ["seconds"], ["secs"], ["millis"], ["milliseconds"]):
        return True
    return words.mentions(heading.name, words.TIME) and words.is_only(heading.name, words.TIME | words.TIME_COMPANIONS)


def _alone(column: ColumnPreview, options: FileOptions, *, sure: bool, asks: bool) -> Timing | None:
    """A column's own way to tell the time. Where that is in doubt it `asks` the user, or else gives up."""
    position = (column.position,)
    if column.looks is Looks.TIME or (column.seen[Looks.TIME] and (sure or _names_only_time(column))):
        dated = any(parts_of(text)[0] for text in column.texts) if column.looks is not Looks.TIME else _is_dated(column)
        return Timing(position, "text" if dated else "clock")
    named = sure or _names_only_time(column)
    hinted = named or (column.position == 0 and asks) or words.mentions(column.heading.name, words.TIME | {"at"})
    if column.looks is not Looks.NUMBER or not hinted or not len(column.numbers):
        return None
    if options.time_format and named:
        return Timing(position, options.time_format)
    steps = np.diff(column.numbers)
    ordered = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 10
    if not named and (column.heading.unit or not (ordered and steps.any())):
        return None
    middle = float(np.median(column.numbers))
    if column.is_whole and _is_compact_date(column):
        return Timing(position, "text")
    for form, low, high in _MAGNITUDES:
        if low <= middle < high:
            return Timing(position, form)
    if (
        not column.heading.text
        and not column.is_alone
        and not column.is_whole
        and len(steps) >= 9
        and (steps > 0).all()
    ):
        # With no heading to go by: a first column that starts at zero and rises steadily.
        steady = abs(column.numbers[0]) <= 2 * np.median(steps) and np.std(steps) < np.mean(steps)
        named = bool(steady)
    if not named or not (ordered or sure or asks):
        return None
    return _serial_or_elapsed(column, middle, asks=asks)


def _is_compact_date(column: ColumnPreview) -> bool:
    fitting = [text for text in column.texts if len(text) in (8, 10, 12, 14) and text[:2] in ("19", "20")]
    readable = (parse_times(column.cells, [None])[0].wall_us != NO_TIME).sum() if fitting else 0
    return bool(readable > 0.9 * len(column.numbers)) and 2 * len(fitting) > len(column.texts)


def _serial_or_elapsed(column: ColumnPreview, middle: float, *, asks: bool) -> Timing | None:
    position = (column.position,)
    said = [*words.words_of(column.heading.text), column.heading.unit.lower(), column.style.suffix.lower()]
    unit = next((words.ELAPSED_UNITS[word] for word in said if word in words.ELAPSED_UNITS), None)
    if _SERIALS[0] < middle < _SERIALS[1] and unit in (None, "d") and "elapsed" not in said:
        if _names_date(column) or _is_parts_of_days(column.numbers):
            return Timing(position, "serial")
        if not asks:
            return None
        raise InputError(
            f"{column.example()} could be a spreadsheet date or elapsed seconds; "
            "give --time-format serial or --time-format elapsed-s"
        )
    if unit is None and _names_date(column):
        return None
    return Timing(position, cast(TimeFormat, f"elapsed-{unit or 's'}"))


def _is_parts_of_days(numbers: Floats) -> bool:
    """Seconds are written with round decimals. A minute is no round part of a day, yet the steps are whole minutes."""
    if np.allclose(numbers * 1000, np.rint(numbers * 1000), rtol=0, atol=1e-5):
        return False
    minutes = np.diff(np.unique(numbers)) * 1440
    return not len(minutes) or bool(np.median(minutes) < 70 or np.median(np.abs(minutes - np.rint(minutes))) < 0.02)


def _with_addends(timing: Timing, chunk: Chunk, near: Sequence[ColumnPreview]) -> Timing:
    """A date with the column that holds its time of day, and any time with its columns of milliseconds and zone."""
    addends = []
    readings = timing.read(chunk, ORDERS)
    walls, zoned = np.concatenate([times.wall_us for times in readings]), np.any(readings[0].zoned)
    if not timing.is_relative and not (walls[walls != NO_TIME] % DAY_US).any():
        addends += [addend for column in near if (addend := _time_of_day(column))][:1]
    others = len(chunk.columns) - len(timing.columns) - len(addends)
    for column in near if others > 1 else ():
        if words.is_only(column.heading.text, words.MILLISECONDS) and column.is_whole and column.numbers.max() < 1000:
            addends.append(Addend(column.position, 1000))
        elif words.mentions(column.heading.text, words.ZONE) and not timing.is_relative and not zoned:
            addends += [addend for addend in [Addend(column.position, "zone")] if _fits(addend, column)]
    clock = next((addend.column for addend in addends if addend.unit == "clock"), timing.columns[0])
    halves = (c for c in near if c.position == clock + 1 and c.texts and {t.upper() for t in c.texts} <= {"AM", "PM"})
    dates = chunk.columns[timing.columns[0]]
    return replace(
        timing,
        addends=tuple(addends),
        half_column=next((column.position for column in halves), None),
        fills_down=clock != timing.columns[0] and dates[0].is_valid and 2 * dates.null_count > len(dates),
    )


def _fits(addend: Addend, column: ColumnPreview) -> bool:
    times = addend.read(column.cells)
    read = (times.wall_us != NO_TIME) & (times.zoned if addend.unit == "zone" else True)
    return bool(column.looks is not Looks.NUMBER and read.mean() > 0.5)


def _time_of_day(column: ColumnPreview) -> Addend | None:
    if column.looks is Looks.TIME:
        addend = Addend(column.position, "clock")
        named = _names_only_time(column) and not _names_date(column)
        return addend if not _is_dated(column) or (named and _fits(addend, column)) else None
    if column.looks is not Looks.NUMBER or not len(column.numbers) or column.numbers.min() < 0:
        return None
    largest = column.numbers.max()
    if words.is_only(column.heading.text, words.CALENDAR_PARTS[3]) and largest <= 24:
        return Addend(column.position, HOUR_US)
    if not _names_only_time(column) or column.heading.unit:
        return None
    if largest < 1:
        return Addend(column.position, DAY_US)
    if column.is_whole and largest <= 240_000 and (column.numbers % 100 < 60).all():
        long = largest > 2400 or any(len(text) == 6 for text in column.texts)
        return Addend(column.position, "hhmmss" if long else "hhmm")
    return None


def _calendar(columns: Sequence[ColumnPreview]) -> Timing | None:
    """Year, month, day and so on in a column each, or year and day of the year."""
    left = [column for column in columns if column.looks is Looks.NUMBER and len(column.heading.name) < 20]

    def take(vocabulary: frozenset[str]) -> ColumnPreview | None:
        found = next((column for column in left if words.is_only(column.heading.name, vocabulary)), None)
        return found and left.pop(left.index(found))

    year, month = take(words.CALENDAR_PARTS[0]), take(words.CALENDAR_PARTS[1])
    day = take(words.CALENDAR_PARTS[2] if month else words.DAY_OF_YEAR) if year else None
    if not (year and day):
        return None
    addends = [] if month else [Addend(day.position, DAY_US)]
    for vocabulary, unit_us in zip(words.CALENDAR_PARTS[3:], _CLOCK_UNITS_US, strict=True):
        if (column := take(vocabulary)) is None:
            break
        packed = unit_us == HOUR_US and column.numbers.max(initial=0) > 24
        addends.append(Addend(column.position, "hhmm" if packed else unit_us))
    date = (year.position, month.position, day.position) if month else (year.position,)
    return Timing(date, "calendar", tuple(addends))


def _best(found: Sequence[Timing], chunk: Chunk, columns: Sequence[ColumnPreview]) -> Timing:
    """Dates before elapsed times; the finest; then one in UTC; then text before numbers; then the first."""
    if len(found) == 1:
        return found[0]
    readings = [timing.read(chunk, ORDERS) for timing in found]
    distinct = [max(len(np.unique(times.wall_us)) for times in reading) for reading in readings]
    usable = [at for at, timing in enumerate(found) if not timing.is_relative and distinct[at] > 1]
    finest = max(distinct[at] for at in usable or range(len(found)))

    def merit(at: int) -> tuple[bool, bool, bool, bool, int]:
        timing = found[at]
        utc = bool(np.any(readings[at][0].zoned)) or words.mentions(columns[timing.columns[0]].heading.text, words.UTC)
        return (
            at in usable,
            distinct[at] >= 0.9 * finest,
            utc and not timing.is_relative,
            timing.format == "text",
            -timing.columns[0],
        )

    return found[max(range(len(found)), key=merit)]


def _refuse_unreadable(columns: Sequence[ColumnPreview]) -> None:
    for column in columns:
        if parts_of(column.heading.text)[0] and sum(parts_of(other.heading.text)[0] for other in columns[:9]) > 2:
            raise InputError("the times run along the header; transpose the table so that each row has one time")
        with_clock = column.looks is Looks.TEXT and all(re.search(r"\d:\d\d", text) for text in column.texts)
        if (with_clock and not words.mentions(column.heading.name, words.DEVICE | words.CHANNEL)) or (
            _names_only_time(column) and column.looks is not Looks.EMPTY
        ):
            raise InputError(
                f"{column.example()} is not a time in any known form; name the time with --time-column, "
                "or give --time-column none with --start and --period"
            )
