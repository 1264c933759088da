"""Dates and times of day in any common spelling.

Cells are grouped by shape, which is their text with every digit turned into 9. Patterns are tried once for each
shape, and the digits of all its cells are then read by position.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.arrays import Bools, Ints
from monitor.core.times import DAY_US, MINUTE_US, SECOND_US
from monitor.sources.files.local_time import to_utc
from monitor.sources.files.options import DateOrder
from monitor.sources.files.table import Column, as_text
from monitor.sources.files.zones import HOURS, PLACE, abbreviated, zone_in

NO_TIME = np.iinfo(np.int64).min
LONGEST_TIME = 80

_MONTH_NAMES = (
    "jan january januar janv janvier ene enero gen gennaio jän",
    "feb february februar févr fév février febrero febbraio fev",
    "mar march mär märz mrz mars marzo mrt",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maj",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre out",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Words after a time that look like a zone, but only say that it is local.
_LOCAL = ("dst", "lst", "ldt")

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_DATES = (
    rf"(?P<year>9999)(?:[-/._年년] ?| )(?:(?P<month>99?)|{_NAME})(?:[-/._月월] ?| )(?P<day>99?)[日일.]?",
    r"(?P<first>99?)(?P<mark>[-/._ ]|\. )(?P<second>99?)(?P=mark)(?P<third>99(?:99)?)",
    rf"(?P<day>99?)(?:st|nd|rd|th)?[-/. ]{{0,2}}{_NAME}[-/., ]{{0,2}}(?P<year>99(?:99)?)",
    rf"{_NAME}[-/. ]{{0,2}}(?P<day>99?)(?:st|nd|rd|th)?[-/., ]{{1,2}}(?P<year>99(?:99)?)",
)
_COMPACT_DATE = r"(?P<year>9999)(?P<month>99)(?P<day>99)"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_CLOCK = r"(?P<hour>99?)(?P<colon>[-:._h])(?P<minute>99?)(?:(?P=colon)(?P<sec>99?)(?:[.,:](?P<fraction>9+))?)?" + _HALF
_COMPACT_CLOCK = r"(?P<hour>99)(?P<minute>99)(?:(?P<sec>99)(?:[.,](?P<fraction>9+))?)?"
_LONE_CLOCK = r"(?P<hour>9{1,4}):(?P<minute>99)(?::(?P<sec>99)(?:[.,:](?P<fraction>9+))?)?" + _HALF
_ZONE = (
    r"(?: ?(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?(?: [a-z_]{3,20}| ?[(\[].*)?"
    rf"| ?\(?(?P<zone>[a-z]{{2,3}}t|{'|'.join(HOURS)})\)?|[ \[](?P<place>{PLACE}))?"
)
# An interval counts as its start.
_UNTIL = r"(?: (?:[-–~]|to|bis|until) .*99.*|[–~]9.*|(?<=[z9])[-/]9+[-/.]99?[-/.]9.*:99.*)?"
_YEAR = r"(?:19|20)\d\d"
_DATE_WITHIN = re.compile(
    rf"(?<![\d.])(?:{_YEAR}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:{_YEAR}|\d\d \d\d?:\d\d)"
    rf"|{_YEAR}-w\d\d|{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d(?![.,]\d)"
    rf"|\b(?:{'|'.join(_MONTHS)})[-. ]+(?:\d\d?,? )?{_YEAR})(?!\d)"
)


@cache
def _patterns(clock_only: bool) -> list[re.Pattern[str]]:
    if clock_only:  # with no date to mistake it for, 10.30.00 is a time of day
        return [re.compile(clock + _ZONE + _UNTIL) for clock in (_LONE_CLOCK, _CLOCK.replace("[-:._h]", "[-._h]"))]
    patterns = [
        rf"{_WEEKDAY}{date}(?:(?:[t_.:-](?<! 99:)|,? +(?:[-@] |at )?){_CLOCK}{_ZONE})?{_UNTIL}" for date in _DATES
    ]
    patterns += [rf"{_CLOCK},? +{date}" for date in _DATES]
    patterns += [
        rf"{_COMPACT_DATE}(?:[t_ -]?{_COMPACT_CLOCK}{_ZONE})?",
        rf"{_COMPACT_DATE}t?(?P<hour>99)",
        rf"{_COMPACT_DATE}[t_ -]{_CLOCK}{_ZONE}",
        rf"{_WEEKDAY}{_NAME} +(?P<day>99?) {_CLOCK}{_ZONE} (?P<year>9999)",
        rf"{_DATES[1]} +(?P<hour>99?) ?(?P<half>[ap])m",
        r"(?P<year>9999)-(?P<month>99)",
        _LONE_CLOCK + _ZONE + _UNTIL,
    ]
    return [re.compile(pattern) for pattern in patterns]


@dataclass(frozen=True)
class Times:
    """`wall_us` is what the clock showed, counted as if it were UTC, or NO_TIME."""

    wall_us: Ints
    zoned: Bools | bool  # where the text named its zone, so that `wall_us` is UTC already
    order_matters: bool = False


@dataclass(frozen=True)
class _Shape:
    spans: dict[str, range]  # byte positions of each part
    words: dict[str, str]

    @property
    def dated(self) -> bool:
        return "year" in self.spans or "first" in self.spans


@lru_cache(maxsize=4096)
def _match(shape: str, clock_only: bool = False) -> _Shape | None:
    if len(shape) > LONGEST_TIME or "99" not in shape:
        return None
    for pattern in _patterns(clock_only):
        if (found := pattern.fullmatch(shape)) and found.groupdict().get("name") in (None, *_MONTHS):
            words = {part: text for part, text in found.groupdict().items() if text}
            spans = {part: range(*(len(shape[:at].encode()) for at in found.span(part))) for part in words}
            return _Shape(spans, words)
    return None


def parts_of(text: str) -> tuple[bool, bool]:
    """Whether one cell holds a date, and whether it holds a time of day."""
    shape = _match(re.sub(r"[0-9]", "9", _tidy(text[: 2 * LONGEST_TIME])))
    return (shape.dated, "hour" in shape.spans) if shape else (False, False)


def month_named(text: str) -> int | None:
    return _MONTHS.get(text.lower())


def holds_date(text: str) -> bool:
    """Whether a date with a full year, or with a time of day, stands anywhere in a text."""
    return bool(_DATE_WITHIN.search(text[:500].lower()))


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" \t'\"[]#=").lower()


def parse_times(
    column: Column, orders: Sequence[DateOrder | None], zone: tzinfo | None = None, *, dated: bool = True
) -> list[Times]:
    """The column under each date order. With `dated` off, the cells are times of day or durations.

    `zone` is that of the times that name none. It also settles what an abbreviation like CST stands for.
    """
    if dated and (quick := _cast(column)):
        return [quick] * len(orders)
    texts = as_text(column).fill_null("")
    if pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.ascii_lower(pc.ascii_trim(texts, " \t'\"[]#="))
    else:
        texts = pa.array([_tidy(text) for text in texts.to_pylist()], pa.string())
    walls = [np.full(len(texts), NO_TIME) for _ in orders]
    zoned, order_matters = np.zeros(len(texts), dtype=bool), False
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[: len(texts)]
    characters = np.frombuffer(data or b"", np.uint8)
    nines = np.maximum(characters, (characters - np.uint8(48) < 10) * np.uint8(57))
    shapes = pa.Array.from_buffers(pa.string(), len(texts), [None, offsets, pa.py_buffer(nines)]).dictionary_encode()
    codes = shapes.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
    for text, rows in zip(shapes.dictionary.to_pylist(), groups, strict=False):
        shape = _match(text, not dated)
        if shape is None or shape.dated != dated:
            continue
        part = _digit_reader(characters, starts[rows].astype(np.int64), shape)
        clock_us, fits = _clock_us(shape, part)
        named = _zone_named(shape, zone)
        if "sign" in shape.words and not _is_interval(shape, part):
            fits &= (part("zone_hour") <= 14) & (part("zone_minute") < 60)
            clock_us -= int(f"{shape.words['sign']}1") * (part("zone_hour") * 60 + part("zone_minute")) * MINUTE_US
            zoned[rows] = True
        elif named:
            zoned[rows] = True
        elif "place" in shape.words:
            fits &= zone_in(shape.words["place"]) is not None
        order_matters |= "first" in shape.spans
        for order, wall_us in zip(orders, walls, strict=True):
            days, exists = _days(shape, part, order) if dated else (np.zeros_like(rows), fits)
            wall_us[rows] = np.where(fits & exists, days * DAY_US + clock_us, NO_TIME)
            if named:
                known = rows[fits & exists]
                wall_us[known] = to_utc(wall_us[known], named)[0]
    return [Times(wall_us, zoned, order_matters) for wall_us in walls]


def _zone_named(shape: _Shape, zone: tzinfo | None) -> tzinfo | None:
    """Times in `zone` itself are left as they are, for the order of the rows to settle an hour that came twice."""
    if "place" in shape.words:
        named = zone_in(shape.words["place"]) if shape.dated else None
        return None if named == zone else named
    name = shape.words.get("zone")
    return abbreviated(name, zone) if name and name not in _LOCAL else None


def _is_interval(shape: _Shape, part: Callable[[str], Ints]) -> bool:
    """Whether times like 10:00-11:00 hold an end and not an offset from UTC: an end moves with its start."""
    if shape.words["sign"] != "-" or "sec" in shape.spans or "zone_minute" not in shape.spans:
        return False
    end = part("zone_hour") * 60 + part("zone_minute")
    length = (end - part("hour") * 60 - part("minute")) % 1440
    return not shape.dated or bool(np.ptp(end) > 0 and (length == np.median(length)).mean() > 0.8)


def _cast(column: Column) -> Times | None:
    """The quick way, for timestamps and for a column that is ISO 8601 throughout."""
    if pa.types.is_timestamp(column.type):
        zones = [column.type.tz]
    elif pa.types.is_string(column.type) or pa.types.is_date(column.type):
        if re.search(r"[ T]\d\d:\d\d-", str(column[0]) if len(column) else ""):  # perhaps an interval
            return None
        zones = [None, "UTC"]
    else:
        return None
    for zone in zones:
        try:
            column[:16].cast(pa.timestamp("us", zone), safe=False)
            stamps = column.cast(pa.timestamp("us", zone), safe=False)
        except pa.ArrowInvalid:
            continue
        return Times(stamps.view(pa.int64()).fill_null(NO_TIME).to_numpy(), zone is not None)
    return None


def _digit_reader(characters: np.ndarray, starts: Ints, shape: _Shape) -> Callable[[str], Ints]:
    @cache
    def part(name: str) -> Ints:
        number = np.zeros(len(starts), dtype=np.int32)
        for position in shape.spans.get(name, range(0))[:6]:
            number = number * 10 + (characters[position:].take(starts) & 15)
        return number.astype(np.int64)

    return part


def _clock_us(shape: _Shape, part: Callable[[str], Ints]) -> tuple[Ints, Bools]:
    hour, minute, second = part("hour"), part("minute"), part("sec")
    fits = (minute < 60) & (second <= 60)
    if half := shape.words.get("half"):
        fits &= (hour <= 12) | ((half == "p") & (hour < 24))
        hour = hour % 12 + 12 * (half == "p")
    elif shape.dated:
        fits &= (hour < 24) | ((hour == 24) & (minute == 0))
    fraction_us = part("fraction") * 10 ** max(0, 6 - len(shape.words.get("fraction", "")))
    return (hour * 3600 + minute * 60 + second) * SECOND_US + fraction_us, fits


_FIRST_YEAR = 1678
_MONTH_STARTS = np.arange("1678-01", "2262-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _days(shape: _Shape, part: Callable[[str], Ints], order: DateOrder | None) -> tuple[Ints, Bools]:
    """Days since 1970, and whether each date exists."""
    names = {"y": "year", "m": "month", "d": "day"}
    if "first" in shape.spans:
        names = dict(zip(order or "dmy", ("first", "second", "third"), strict=True))
        if order is None or len(shape.spans[names["y"]]) == 1 or len(shape.spans[names["d"]]) == 4:
            return part("first"), np.zeros(len(part("first")), dtype=bool)
    year, day = part(names["y"]), part(names["d"]) + (names["d"] not in shape.spans)
    month = np.full_like(day, _MONTHS[shape.words["name"]]) if "name" in shape.words else part(names["m"])
    if len(shape.spans[names["y"]]) == 2:
        year = year + np.where(year < 69, 2000, 1900)
    months = (year - _FIRST_YEAR) * 12 + month - 1
    exists = (month >= 1) & (month <= 12) & (months >= 0) & (months < len(_MONTH_STARTS) - 1)
    months[~exists] = 0
    days = _MONTH_STARTS[months] + day - 1
    return days, exists & (day >= 1) & (days < _MONTH_STARTS[months + 1])
