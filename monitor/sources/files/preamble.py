"""What the lines above a table say about it: its zone, its start, its period and the names of its columns."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo
from itertools import pairwise

import numpy as np
import pyarrow as pa

from monitor.core.errors import InputError
from monitor.core.times import parse_duration_s
from monitor.sources.files import words
from monitor.sources.files.date_order import ORDERS, OrderVote
from monitor.sources.files.options import DateOrder
from monitor.sources.files.table import Row
from monitor.sources.files.time_text import NO_TIME, Times, holds_date, parse_times, parts_of
from monitor.sources.files.zones import names_zone, zone_given, zone_in

_MARK = re.compile(r"=|(?<!\d):|:(?!\d)")  # between a label and its value, and not within a time
_CELLS_LOOKED_AT = 50
_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*([^\W\d]*)")
_HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6}


def text_of(row: Row) -> str:
    return " ".join(cell.strip() for cell in row.cells[:_CELLS_LOOKED_AT] if cell.strip())[:500]


def is_setting(row: Row, *, by_blanks: bool) -> bool:
    """Whether a row is like `Offset = 0.00 m` or `[Channel 1]`, however many cells it was cut into."""
    text = text_of(row)
    label, *values = re.split(r"=|:(?= |$)", text)
    if len(values) != 1:
        return all("=" in cell for cell in row.cells if cell.strip()) or bool(
            re.fullmatch(r"\[[^\[\]]{6,}\]|\[Data\]", text)
        )
    return (by_blanks or len(label.strip()) <= len(row.cells[0].strip())) and not words.is_only(label, words.TIME)


def settings_in(rows: Sequence[Row]) -> Iterator[tuple[int, str, str]]:
    """Line, label and value of whatever may be a setting. A value follows a mark, or is beside or below its label."""
    for at, row in enumerate(rows):
        cells = [cell.strip() for cell in row.cells[:_CELLS_LOOKED_AT]]
        below = rows[at + 1].cells if at + 1 < len(rows) and len(rows[at + 1].cells) == len(row.cells) > 2 else []
        marked = (_MARK.split(text, maxsplit=1) for text in dict.fromkeys([*cells, text_of(row)]))
        pairs = [*(pair for pair in marked if len(pair) == 2), *pairwise(cells)]
        for label, value in dict.fromkeys(
            (a.strip(" :="), b.strip(' :="')) for a, b in [*pairs, *zip(cells, below, strict=False)]
        ):
            if label and value:
                yield row.line, label, value


def listed_in(rows: Sequence[Row], vocabulary: frozenset[str], count: int) -> list[tuple[int, str]]:
    """Line and value of a setting that is there once for each of `count` columns, like `Name = LEVEL`."""
    found: dict[tuple[str, ...], dict[int, str]] = {}
    for row in rows:
        label, *value = _MARK.split(text_of(row), maxsplit=1)
        if not value and len(filled := [cell for cell in row.cells if cell.strip()]) == 2:
            label, *value = filled
        said = tuple(words.words_of(label))
        if value and said and said[-1] in vocabulary and set(said) <= vocabulary | words.CHANNEL | {"ch", "column"}:
            found.setdefault(said, {})[row.line] = value[0].strip(' "')
    fitting = [said for said, values in found.items() if len(values) == count]
    return list(found[max(fitting, key=lambda said: said[-1] == "name")].items()) if fitting else []


def zone_above(rows: Sequence[Row], first_time: str, site: tzinfo, notes: list[str]) -> tuple[int, tzinfo] | None:
    """The line that names the zone, and that zone. The zone of another time, such as the export's, does not count."""
    labelled = [setting for setting in settings_in(rows) if names_zone(setting[1])]
    # A place knows when its clocks change, and an offset beside it does not.
    for line, _, value in sorted(labelled, key=lambda setting: "/" not in setting[2]):
        if zone := zone_given(value, site):
            return line, zone
    for row in rows:
        text = text_of(row)
        if clock := re.search(r"(?<![-+\d])\d\d?:\d\d", text):
            text, speaks = text[clock.end() :], clock[0] in first_time and words.mentions(text, words.START)
            text = re.sub(r"^[\d:.,]*\s*", "", text)
        else:
            speaks = words.mentions(text, words.TIMES | {"zone"}) or bool(re.search(r"\([A-Z]{3,4}\)|UTC|GMT", text))
        if speaks and (zone := zone_in(text, site)):
            return row.line, zone
    notes += [f'The zone "{value[:60]}" on line {line} is not known.' for line, _, value in labelled[:1]]
    return None


def period_above(rows: Sequence[Row], numeric: Sequence[int]) -> float | None:
    """Seconds in a line like `Interval: 10 s` or `Sample rate (Hz), 50`. The `numeric` columns hold the values."""
    for row in reversed(rows):
        label, *rest = re.split(r"(?=\d)", text_of(row).lower().replace("µ", "u"), maxsplit=1)
        said = words.words_of(label)
        is_rate = words.mentions(label, words.SAMPLING) and words.mentions(label, words.RATE)
        is_step = said in (["delta", "x"], ["delta", "t"], ["dt"])
        if not (
            rest and (is_rate or is_step or words.mentions(label, words.INTERVAL)) and (found := _NUMBER.match(rest[0]))
        ):
            continue
        if is_step and len(row.cells) > max(numeric, default=0) > 1 and len({row.cells[at] for at in numeric}) > 1:
            raise InputError(f"line {row.line} gives the columns different periods; give --value-columns and --period")
        number, unit = float(found[1].replace(",", ".")), found[2] or said[-1]
        if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", rest[0]):
            number, unit = int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3]), "s"
        for duration in (rest[0], f"{number:.12f}{unit}"):
            with suppress(InputError):
                return parse_duration_s(duration)
        if number and (is_rate or is_step):
            return number if is_step else 1 / (number * _HERTZ.get(unit, 1))
    return None


def start_above(rows: Sequence[Row], order: DateOrder | None, zone: tzinfo | None) -> tuple[int, Times] | None:
    """The start in a line like `Start: 2025-03-01 10:00`, or in the last lines of `Date` and `Time`."""
    dates: list[tuple[bool, int, str, bool]] = []
    clocks: list[tuple[bool, int, str, bool]] = []
    for row in rows:
        text = text_of(Row(row.line, row.cells[:4]))
        said = re.split(r"\d", text.replace("t0", "t"), maxsplit=1)[0]
        starts = words.mentions(said, words.START)
        if not (starts or words.is_only(said, words.TIME | words.RECORDING) or not said):
            continue
        after_label = text.removeprefix(said.rstrip())
        for value in (after_label, " ".join(row.cells[1:3]), " ".join(row.cells[1:2]), text.partition(": ")[2]):
            dated, clocked = parts_of(value := value.removeprefix("0 ").strip(" :="))
            if dated or clocked:
                (dates if dated else clocks).append((starts, -row.line if starts else row.line, value, clocked))
                break
    if not dates:
        return None
    _, line, text, clocked = max(dates)
    cell = pa.array([text if clocked or not clocks else f"{text} {max(clocks)[2]}"])
    if order is None:
        vote = OrderVote()
        vote.add(parse_times(cell, ORDERS), np.array([abs(line)]))
        order = vote.decide(f'line {abs(line)}: "{text}"')
    times = parse_times(cell, [order], zone)[0]
    return (abs(line), times) if times.wall_us[0] != NO_TIME else None


def date_above(rows: Sequence[Row]) -> Row | None:
    """A line with a date that may be the data's own."""
    return next((r for r in rows if holds_date(text_of(r)) and not words.mentions(text_of(r), words.OTHER_DATES)), None)
