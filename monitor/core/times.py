"""Times and durations. Inside biaswatch a time is an integer count of microseconds since 1970, UTC."""

import math
import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from monitor.core.errors import InputError

SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DURATION_PART = re.compile(r"\s*(\d+(?:\.\d+)?(?:e\d+)?)\s*([a-z]+)")
_UNIT_S = {
    spelling: seconds
    for seconds, spellings in {
        0.001: "ms",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hour hours",
        86400: "d day days",
        7 * 86400: "w week weeks",
        365 * 86400: "y year years",
    }.items()
    for spelling in spellings.split()
}


def to_us(moment: datetime) -> int:
    """`moment` must carry a zone."""
    return (moment - _EPOCH) // timedelta(microseconds=1)


def from_us(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_us))


def iso(time_us: int) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    return from_us(time_us).isoformat().replace("+00:00", "Z")


@lru_cache(maxsize=256)  # every stored model names a few
def parse_duration_s(text: str) -> float:
    """Seconds in a duration such as `365d`, `90 min` or `1h30m`."""
    lowered = text.strip().lower()
    parts = _DURATION_PART.findall(lowered)
    if parts and not _DURATION_PART.sub("", lowered) and all(unit in _UNIT_S for _, unit in parts):
        seconds = sum(float(number) * _UNIT_S[unit] for number, unit in parts)
        if math.isfinite(seconds):
            return seconds
    raise InputError(f'"{text}" is not a duration; write it like 30s, 15min, 8h or 365d')


def duration_us(text: str) -> int:
    """Capped at a thousand years, so that sums of times stay within 64 bits."""
    return round(min(parse_duration_s(text), 1000 * 365 * 86400) * SECOND_US)


def duration_in_words(seconds: float) -> str:
    """A rounded duration for a sentence: `45 s`, `3.5 hours`, `2 years`."""
    for size_s, unit in ((365 * 86400, "year"), (86400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= size_s:
            count = seconds / size_s
            number = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
            return f"{number} {unit}{'' if number == '1' else 's'}"
    return f"{seconds:.2g} s"
