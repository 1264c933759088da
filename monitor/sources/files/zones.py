"""The time zone that a heading, a cell or a line of settings names."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from monitor.core.errors import InputError
from monitor.sources.files import words

_ABBREVIATIONS = {
    -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "edt ast", -3.5: "nst",
    -3: "adt brt art", -2.5: "ndt", 0: "z utc gmt wet", 1: "cet mez bst west wat ist",
    2: "cest mesz eet sast cat ist", 3: "eest msk eat idt ast", 5: "pkt", 5.5: "ist", 7: "ict wib",
    8: "cst awst hkt sgt myt pht", 9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst",
    13: "nzdt",
}  # fmt: skip
# The hours ahead of UTC that each abbreviation may stand for.
HOURS = {
    name: [hours for hours, own in _ABBREVIATIONS.items() if name in own.split()]
    for names in _ABBREVIATIONS.values()
    for name in names.split()
}
_ALSO_WORDS = frozenset(["z", "art", "wet", "west", "wat", "cat", "eat"])
# Names of clocks that change for the summer.
_CHANGING = {
    "America/New_York": "eastern time|est/edt|edt/est",
    "America/Chicago": "central time|cst/cdt|cdt/cst",
    "America/Denver": "mountain time|mst/mdt|mdt/mst",
    "America/Los_Angeles": "pacific time|pst/pdt|pdt/pst",
    "Europe/London": "gmt/bst|bst/gmt|gmt standard time",
    "Europe/Berlin": r"cet/cest|cest/cet|mez/mesz|(central|w\.) europe(an)? (standard )?time",
    "Europe/Athens": "eet/eest|eest/eet",
    "Australia/Sydney": "aest/aedt|aedt/aest",
}
PLACE = r"(?:africa|america|asia|atlantic|australia|canada|etc|europe|indian|pacific|us)/[a-z][-+\w/]*"
_SPELT_OUT = re.compile(
    r"(?<!australian )(?<!aus )\b([ecmp])(?:astern|entral|ountain|acific) ([sd])(?:tandard|aylight) time"
)
_OFFSET = r"([-+−]) ?(\d\d?)(?::?(\d\d)|(\.\d\d?))?(?!\d)"
_BESIDE_UTC = re.compile(rf"(?<![a-z])(?:utc|gmt|universal time|greenwich mean time)(?![a-z]) ?(?:{_OFFSET})?")
_ALONE = re.compile(rf"(?:^|[(\[]){_OFFSET}(?: ?h[a-z]*)?(?:$|[)\]])")
_ABOUT_ZONES = words.ZONE | words.UTC | words.TIME_COMPANIONS | {"time", "from", "to", "name", "abbreviation", "id"}


def names_zone(label: str) -> bool:
    """Whether a label can only mean a time zone, unlike a bare "Zone" or "Offset"."""
    said = set(words.words_of(label))
    sure = said & {"tz", "timezone", "zeitzone"} or {"time", "zone"} <= said or ("offset" in said and said & words.UTC)
    return bool(sure) and said <= _ABOUT_ZONES


@lru_cache(maxsize=1024)
def zone_in(text: str, site: tzinfo | None = None) -> tzinfo | None:
    """The zone that a text names anywhere. See `abbreviated` for `site`."""
    lower = text.strip().lower()
    if (place := re.search(rf"\b{PLACE}", lower)) and place[0] in _places():
        return ZoneInfo(_places()[place[0]])
    for name, spellings in _CHANGING.items():
        if re.search(rf"(?<!australian )\b({spellings})\b", lower):
            return ZoneInfo(name)
    if found := _BESIDE_UTC.search(lower) or _ALONE.search(lower):
        # Windows writes "(UTC+01:00) Amsterdam, Berlin" all the year round.
        cities = lower.partition(") ")[2].split(", ") if lower.startswith(("(utc", "(gmt")) else []
        if city := next((city for city in cities if city.replace(" ", "_") in _places()), None):
            return ZoneInfo(_places()[city.replace(" ", "_")])
        hours = int(found[2] or 0) + int(found[3] or 0) / 60 + float(found[4] or 0)
        return _fixed(hours if found[1] == "+" else -hours)
    if found := _SPELT_OUT.search(lower):
        return _fixed(min(HOURS[f"{found[1]}{found[2]}t"]))
    for found in re.finditer(r"[^\W\d_]+", text):
        name = found[0].lower()
        stands_out = found[0].isupper() or name == lower or text[: found.start()].endswith(("_", "(", "["))
        ends_time = not text[found.end() :].strip(" )]") and words.mentions(text, words.TIMES)
        if name in HOURS and stands_out and (name not in _ALSO_WORDS or ends_time):
            return abbreviated(name, site)
    return None


def zone_given(text: str, site: tzinfo | None = None) -> tzinfo | None:
    """The zone in a text that is known to hold one. A bare number is hours, minutes or seconds, by its size."""
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,4})(\.\d+)?", text := text.strip()) and not re.fullmatch(
        r"[-+]1[0-4][034][05]", text
    ):
        number = float(text)
        return next((_fixed(number / per) for per in (1, 60, 3600) if abs(number / per) <= 14), None)
    return abbreviated(text.lower(), site) if text.lower() in HOURS else zone_in(text, site)


def abbreviated(name: str, site: tzinfo | None) -> tzinfo:
    """What an abbreviation in lower case stands for. Where it is unknown or has several meanings, `site` must tell.

    With no `site`, any meaning will do: the caller only wants to know whether there is a time.
    """
    meanings = HOURS.get(name, [])
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=site)
        hours = (moment.utcoffset() or timedelta()) / timedelta(hours=1)
        is_given = isinstance(site, timezone) and (hours in meanings or bool(hours and not meanings))
        if is_given or (moment.tzname() or "").lower() == name:
            return timezone(timedelta(hours=hours))
    if len(meanings) == 1 or site is None:
        return timezone(timedelta(hours=meanings[0] if meanings else 0))
    offsets = [str(_fixed(hours)).removeprefix("UTC") for hours in meanings]
    problem = f"is ambiguous: it may be {' or '.join(offsets)} from UTC" if meanings else "is not known"
    raise InputError(
        f'the time zone "{name.upper()}" in the file {problem}; give a place that uses it or its offset, '
        f"like --timezone={offsets[0] if offsets else '+01:00'}"
    )


def _fixed(hours: float) -> tzinfo | None:
    if abs(hours) > 14 or hours * 4 % 1:
        return None
    return timezone(timedelta(hours=hours)) if hours else UTC


@cache
def _places() -> dict[str, str]:
    """IANA's names, by themselves and by their last part, in lower case."""
    names = sorted(name for name in available_timezones() if "/" in name)
    return {key.lower(): name for name in names for key in (name, name.rpartition("/")[2])}
