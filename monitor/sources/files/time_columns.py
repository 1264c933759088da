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
from monitor.sources.files.timing import MAGNITUDES, SERIALS, Addend, Timing
from monitor.sources.files.zones import names_zone, zone_given, zone_in


def find_timings(
    table: Table, chunk: Chunk, columns: Sequence[ColumnPreview], options: FileOptions
) -> tuple[Timing, list[Timing]]:
    """The best way to tell the time, and the others that the file offers."""
    ignored = {table.find(label) for label in (*options.ignore_columns, *(options.value_columns or ()))}
    free = [column for column in columns if column.position not in ignored]
    chosen = _chosen(table, chunk, columns, options)
    found = [chosen] if chosen else []
    if not chosen and (calendar := _calendar(free)):
        found.append(_with_addends(calendar, chunk, _near(calendar, free)))
    has_dates = any(column.looks is Looks.TIME for column in free)
    # Dates come first, so that they can claim the columns that hold their times of day.
    for column in sorted(free, key=lambda column: (not _is_dated(column), not _names_date(column))):
        taken = {position for timing in found for position in timing.all_columns}
        again = any(column.heading.text == columns[at].heading.text != "" for at in taken) and _names_only_time(column)
        if column.position not in taken and (
            timing := _alone(column, options, sure=again, asks=not (found or has_dates))
        ):
            found.append(_with_addends(timing, chunk, [c for c in _near(timing, free) if c.position not in taken]))
    if not found:
        _refuse_unreadable(free)
        return Timing((), "rows"), []
    best = chosen or _best(found, chunk, columns)
    return _with_zone_column(best, chunk, free), [timing for timing in found if timing is not best]


def _near(timing: Timing, columns: Sequence[ColumnPreview]) -> list[ColumnPreview]:
    """The columns that may add to a time: the three after it, then the one before."""
    last = max(timing.all_columns)
    after = [column for column in columns if last < column.position <= last + 3]
    return after + [column for column in columns if column.position == min(timing.all_columns) - 1]


def _chosen(table: Table, chunk: Chunk, columns: Sequence[ColumnPreview], options: FileOptions) -> Timing | None:
    label = options.time_column
    if label is None:
        return None
    if label.lower() == NO_COLUMN:
        return Timing((), "rows")
    whole = any(label.casefold() in (heading.text.casefold(), heading.name.casefold()) for heading in table.headings)
    first, *more = (columns[table.find(part)] for part in ([label] if whole else label.split("+")))
    named = [first, *more]
    timing = _calendar(named) or _calendar_by_values(named) or _alone(first, options, sure=True, asks=True)
    if timing is None:
        raise InputError(f"{first.example()} is not a time in any known form")
    rest = [column for column in more if column.position not in timing.columns]
    timing = _with_addends(
        timing, chunk, rest if more else columns[first.position + 1 : first.position + 2], sure=bool(more)
    )
    timing = _with_zone_column(timing, chunk, more)
    if unused := [column for column in more if column.position not in timing.all_columns]:
        raise InputError(f"{unused[0].example()} is not a time of day")
    return timing


def _is_dated(column: ColumnPreview) -> bool:
    return column.looks is Looks.TIME and 2 * sum(parts_of(text)[0] for text in column.texts) > column.seen[Looks.TIME]


def _names_date(column: ColumnPreview) -> bool:
    return words.mentions(column.heading.text, words.DATE)


def _names_only_time(column: ColumnPreview) -> bool:
    heading = column.heading
    name = re.sub(r"( \(\d+\)|\.\d+)$", "", heading.name)  # the number that tells repeated headings apart
    if heading.unit and heading.unit.lower() not in words.ELAPSED_UNITS:
        return False
    if name in ("T", "S", "H", "D") and not heading.unit:  # a capital T is a temperature
        return False
    if words.words_of(name) in (["seconds"], ["secs"], ["millis"], ["milliseconds"]):
        return True
    return words.names_time(name)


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
    for form, low, high in MAGNITUDES:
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
    if SERIALS[0] < middle < SERIALS[1] and unit in (None, "d") and "elapsed" not in said:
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


def _with_addends(timing: Timing, chunk: Chunk, near: Sequence[ColumnPreview], *, sure: bool = False) -> Timing:
    """A date with the columns that hold its time of day, and any time with its column of milliseconds.

    If it is `sure` that the columns `near` belong to the time, they need no headings.
    """
    addends = list(timing.addends)
    near = [column for column in near if column.position not in timing.all_columns]
    walls = np.concatenate([times.wall_us for times in timing.read(chunk, ORDERS)])
    walls = walls[walls != NO_TIME]
    has_clock = any(addend.unit != DAY_US for addend in addends) or 4 * np.count_nonzero(walls % DAY_US) > len(walls)
    if not (timing.is_relative or has_clock):
        addends += _time_of_day(near, sure=sure)
    others = len(chunk.columns) - len(timing.columns) - len(addends)
    for column in near if others > 1 else ():
        if words.is_only(column.heading.text, words.MILLISECONDS) and column.is_whole and column.numbers.max() < 1000:
            addends.append(Addend(column.position, 1000))
    clock = next((addend.column for addend in addends if addend.unit == "clock"), timing.columns[0])
    halves = (c for c in near if c.position == clock + 1 and c.texts and {t.upper() for t in c.texts} <= {"AM", "PM"})
    dates = chunk.columns[timing.columns[0]]
    return replace(
        timing,
        addends=tuple(addends),
        half_column=next((column.position for column in halves), None),
        fills_down=clock != timing.columns[0] and dates[0].is_valid and 2 * dates.null_count > len(dates),
    )


def _with_zone_column(timing: Timing, chunk: Chunk, columns: Sequence[ColumnPreview]) -> Timing:
    if timing.is_relative or timing.zone_column is not None:
        return timing
    for column in columns:
        heading = column.heading.text
        beside = not heading and column.position == max(timing.all_columns) + 1
        hinted = column.looks is not Looks.NUMBER and (beside or words.mentions(heading, words.ZONE))
        if (hinted or names_zone(heading)) and column.position not in timing.all_columns:
            read = zone_given if names_zone(heading) else zone_in
            fits = sum(read(text) is not None for text in column.texts) > 0.8 * len(column.texts)
            if fits and not np.any(timing.read(chunk, ORDERS)[0].zoned):
                return replace(timing, zone_column=column.position)
    return timing


def _time_of_day(near: Sequence[ColumnPreview], *, sure: bool) -> list[Addend]:
    """The first column that holds a whole time of day; or else columns of hours, minutes and seconds."""
    counts = [column for column in near if column.looks is Looks.NUMBER and column.numbers.min(initial=0) >= 0]
    for column in near:
        if column.looks is Looks.TIME:
            addend = Addend(column.position, "clock")
            named = _names_only_time(column) and not _names_date(column)
            if not _is_dated(column) or (named and (addend.read(column.cells).wall_us != NO_TIME).mean() > 0.5):
                return [addend]
        elif column in counts and len(column.numbers) and (addends := _counted_time(column, counts, sure=sure)):
            return addends
    return []


def _counted_time(column: ColumnPreview, counts: Sequence[ColumnPreview], *, sure: bool) -> list[Addend]:
    name, largest = column.heading.name, column.numbers.max()
    is_hour = words.mentions(name, words.CALENDAR_PARTS[3])
    packed = words.is_only(name, words.PACKED_CLOCK | words.CALENDAR_PARTS[3]) or (
        is_hour and words.mentions(name, words.CALENDAR_PARTS[4])
    )
    if largest <= 24 and (words.is_only(name, words.CALENDAR_PARTS[3]) or (sure and column.is_whole and not packed)):
        addends = [Addend(column.position, HOUR_US)]
        for vocabulary, unit_us in zip(words.CALENDAR_PARTS[4:], (MINUTE_US, SECOND_US), strict=True):
            left = [one for one in counts if one.position not in {addend.column for addend in addends}]
            if not (
                found := [
                    one
                    for one in left
                    if words.is_only(one.heading.name, vocabulary) or (sure and not one.heading.text)
                ]
            ):
                break
            addends.append(Addend(found[0].position, unit_us))
        return addends
    if not (
        sure or packed or (_names_only_time(column) and not column.heading.unit) or (name.isalpha() and zone_in(name))
    ):
        return []
    if largest < 1:
        return [Addend(column.position, DAY_US)]
    if column.is_whole and largest <= 240_000 and (column.numbers % 100 < 60).all():
        long = largest > 2400 or any(len(text) == 6 and text.isdecimal() for text in column.texts)
        seconds = [
            one
            for one in counts
            if words.is_only(one.heading.name, words.CALENDAR_PARTS[5]) or (sure and one.position > column.position)
        ]
        more = [] if long else [Addend(one.position, SECOND_US) for one in seconds[:1]]
        return [Addend(column.position, "hhmmss" if long else "hhmm"), *more]
    return []


def _calendar(columns: Sequence[ColumnPreview]) -> Timing | None:
    """Year, month and perhaps day in a column each, or year and day of the year."""
    left = [c for c in columns if c.looks in (Looks.NUMBER, Looks.TEXT) and len(c.heading.name) < 20]

    def take(vocabulary: frozenset[str]) -> ColumnPreview | None:
        found = next((column for column in left if words.is_only(column.heading.name, vocabulary)), None)
        return found and left.pop(left.index(found))

    year, month = take(words.CALENDAR_PARTS[0]), take(words.CALENDAR_PARTS[1])
    left = [column for column in left if column.looks is Looks.NUMBER]
    day = take(words.CALENDAR_PARTS[2]) if month else None
    if year and month and day:
        timing = Timing((year.position, month.position, day.position), "calendar")
    elif year and (day := take(words.DAY_OF_YEAR)):
        timing = Timing((year.position,), "calendar", (Addend(day.position, DAY_US),))
    elif year and month and not any(c.looks is Looks.TIME for c in columns):
        return Timing((year.position, month.position), "calendar")
    else:
        return None
    # Columns that are headed as hours and minutes count wherever they stand.
    hour = take(words.CALENDAR_PARTS[3]) if day.is_whole else None
    clock = _counted_time(hour, left, sure=False) if hour and len(hour.numbers) else []
    return replace(timing, addends=(*timing.addends, *clock))


def _calendar_by_values(columns: Sequence[ColumnPreview]) -> Timing | None:
    """The same for columns that the user names in order, whatever their headings."""
    if len(columns) < 2 or not (columns[0].is_whole and columns[0].numbers.max() < 10_000 and len(columns[1].numbers)):
        return None
    year, second, *more = columns
    if (
        more
        and second.numbers.max() <= 12
        and more[0].is_whole
        and 1 <= more[0].numbers.min() <= more[0].numbers.max() <= 31
    ):
        return Timing((year.position, second.position, more[0].position), "calendar")
    return Timing((year.position,), "calendar", (Addend(second.position, DAY_US),))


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
        with_clock = column.looks is Looks.TEXT and 2 * sum(
            bool(re.search(r"\d:\d\d", text)) for text in column.texts
        ) > len(column.texts)
        if (with_clock and not words.mentions(column.heading.name, words.DEVICE | words.CHANNEL)) or (
            _names_only_time(column) and column.looks is not Looks.EMPTY
        ):
            raise InputError(
                f"{column.example()} is not a time in any known form; name the time with --time-column, "
                "or give --time-column none with --start and --period"
            )
