"""InfluxDB line protocol: `measurement[,tag=value...] field=value[,field=value...] [timestamp]`."""

import re
from dataclasses import dataclass
from functools import lru_cache

from monitor.core.errors import InputError, TooLargeError
from monitor.sources.batch import LONGEST_NAME, Batch, BatchBuilder
from monitor.sources.json_samples import MOST_SAMPLES
from monitor.sources.json_values import shown
from monitor.sources.plain_lines import read_plain_lines
from monitor.sources.quality import is_good

# Nanoseconds in each unit. "n", "u", "m" and "h" are those of InfluxDB 1.
PRECISIONS = {"ns": 1, "n": 1, "us": 1000, "u": 1000, "ms": 1_000_000, "s": 1_000_000_000}
PRECISIONS |= {"m": 60 * PRECISIONS["s"], "h": 3600 * PRECISIONS["s"]}

LONGEST_POINT = 1 << 20  # in characters; all fields of a point are parsed before any is counted
_BY_COLUMNS_FROM = 500  # fields; measured: fewer are read sooner one by one
# Senders name the same series in each request. These are enough for the default of most_channels.
_REMEMBERED_SERIES, _LONGEST_REMEMBERED = 1 << 17, 400

_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1.0) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), 0.0
)
# As in InfluxDB, a backslash escapes only a separator. Any other stands for itself, and two stay two.
_KEY = r"(?:\\[,= ]|[^,= \n])++"
_VALUE = r'(?:"(?:[^"\\]|\\[\s\S])*+"|[^," \r\n]++)'
_FIELD = re.compile(rf"({_KEY})=({_VALUE})")
# A string may hold line ends, so this is matched against the body and not against one line.
_POINT = re.compile(
    rf"[ \t]*+((?:\\ |[^ \n])++) ++({_KEY}={_VALUE}(?:,{_KEY}={_VALUE})*+)(?: ++(\S++))?[ \t\r]*+(?=\n|\Z)"
)
_SERIES = re.compile(rf"((?:\\,|[^,])++)((?:,{_KEY}={_KEY})*+)")
_TAG = re.compile(rf",({_KEY})=({_KEY})")
_ESCAPE = re.compile(r"\\([,= ])")
_MEASUREMENT_ESCAPE = re.compile(r"\\([, ])")
_FORM = "measurement[,tag=value] field=value[,field=value] [timestamp]"


@dataclass(frozen=True)
class ParsedLines:
    batch: Batch  # an index is a line number, counted from 1
    skipped_strings: int


def parse_lines(body: bytes, precision: str, now_us: int) -> ParsedLines:
    """A line that breaks the protocol is rejected whole, and costs no other line."""
    if precision not in PRECISIONS:
        raise InputError(f"the precision {shown(precision)} is not one of ns, us, ms, s, m and h")
    if (count := body.count(b"\n")) > MOST_SAMPLES:
        raise TooLargeError(f"the request holds {count:,} lines; the limit is {MOST_SAMPLES:,}")
    unit_ns = PRECISIONS[precision]
    text = body.decode("utf-8-sig", "surrogateescape")
    if body.count(b"=") >= _BY_COLUMNS_FROM and (
        batch := read_plain_lines(text, unit_ns, _prefix_of, _BOOLEANS, LONGEST_POINT)
    ):
        return ParsedLines(batch, 0)
    return _read_line_by_line(text, unit_ns, now_us)


def _read_line_by_line(text: str, unit_ns: int, now_us: int) -> ParsedLines:
    builder = BatchBuilder()
    strings = samples = end = resume = 0
    for number, line in enumerate(text.split("\n"), 1):
        start, end = end, end + len(line) + 1
        line = line.strip(" \t\r")
        if start < resume or not line or line[0] == "#":
            continue
        try:
            if len(line) > LONGEST_POINT:
                raise InputError(f"the line has {len(line):,} characters; the limit is {LONGEST_POINT:,}")
            parts = line.split(" ")
            if len(parts) == 3 and parts[1] and "\\" not in line and '"' not in line:
                series, stamp = parts[0], parts[2]
                fields = [field.partition("=")[::2] for field in parts[1].split(",")]
            elif (point := _POINT.match(text, start, start + LONGEST_POINT + 1)) and len(point[0]) <= LONGEST_POINT:
                series, stamp, resume = point[1], point[3], point.end()
                fields = [(_ESCAPE.sub(r"\1", key), value) for key, value in _FIELD.findall(point[2])]
            else:
                raise InputError(f"{shown(line)} is not of the form {_FORM}")
            prefix = _prefix_of(series)
            time_us = now_us if stamp is None else _integer(stamp, "timestamp") * unit_ns // 1000
            values = [(key, _value(key, value)) for key, value in fields]
        except InputError as error:
            builder.reject(number, str(error))
            continue
        if (samples := samples + len(values)) > MOST_SAMPLES:
            raise TooLargeError(f"the request holds more than the limit of {MOST_SAMPLES:,} samples")
        # Telegraf's OPC UA inputs put each node's status in this field.
        good = 'Quality="' not in line or is_good(dict(fields).get("Quality", "").strip('"')) is not False
        for key, value in values:
            if value is None:
                strings += 1
            else:
                builder.add(number, prefix + key, time_us, value, good)
    return ParsedLines(builder.build(), strings)


def _prefix_of(series: str) -> str:
    """How the channel names of a measurement with its tags begin."""
    return _prefix(series) if len(series) <= _LONGEST_REMEMBERED else _prefix.__wrapped__(series)


@lru_cache(_REMEMBERED_SERIES)
def _prefix(series: str) -> str:
    found = _SERIES.fullmatch(series)
    if found is None:
        raise InputError(f"{shown(series)} is not of the form measurement[,tag=value]")
    tags = sorted((_ESCAPE.sub(r"\1", key), _ESCAPE.sub(r"\1", value)) for key, value in _TAG.findall(found[2]))
    if len(dict(tags)) < len(tags):
        raise InputError(f"{shown(series)} has the same tag twice")
    prefix = "/".join([_MEASUREMENT_ESCAPE.sub(r"\1", found[1]), *(value for _, value in tags), ""])
    if len(prefix) >= LONGEST_NAME:
        raise InputError(f"measurement and tags have {len(prefix)} characters; a name's limit is {LONGEST_NAME}")
    return prefix


def _integer(text: str, what: str, low: int = -(2**63), high: int = 2**63) -> int:
    if len(text) <= 21 and text.isascii() and text.removeprefix("-").isdigit() and low <= (number := int(text)) < high:
        return number
    raise InputError(f"the {what} {shown(text)} is not a whole number that fits 64 bits")


def _value(key: str, text: str) -> float | None:
    """None for a string."""
    if not key or not text:
        raise InputError(f"{shown(key + text)} is not of the form field=value")
    last = text[-1]
    if last in "0123456789." and text.isascii() and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    elif last == "i":
        return float(_integer(text[:-1], "integer"))
    elif last == "u":
        return float(_integer(text[:-1], "unsigned integer", 0, 2**64))
    elif last == '"':
        return None
    elif text in _BOOLEANS:
        return _BOOLEANS[text]
    raise InputError(f"field {shown(key)}: {shown(text)} is not a number, a boolean or a string in quotes")
