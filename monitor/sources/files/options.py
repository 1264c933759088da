"""What a user may say about a file. Whatever is left unsaid is worked out from the file."""

import codecs
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from monitor.core.errors import InputError
from monitor.core.records import Record
from monitor.core.times import parse_duration_s

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeFormat = Literal[
    "text",
    "unix-s",
    "unix-ms",
    "unix-us",
    "unix-ns",
    "serial",
    "serial-millionths",
    "seconds-1904",
    "elapsed-ms",
    "elapsed-s",
    "elapsed-min",
    "elapsed-h",
    "elapsed-d",
]
# Stands for "there is no such column" where an option names columns.
NO_COLUMN = "none"


def zone_named(name: str | None) -> tzinfo:
    """An IANA zone or an offset such as +01:00; the computer's zone for None."""
    if name is None:
        import tzlocal

        return tzlocal.get_localzone()
    if name.upper() in ("UTC", "Z"):
        return UTC
    try:
        if name.startswith(("+", "-")):
            return timezone(datetime.fromisoformat(f"2000-01-01T00:00{name}").utcoffset() or timedelta())
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f'"{name}" is not a time zone; write it like Europe/Berlin, UTC or +01:00') from None


def zone_name(zone: tzinfo) -> str | None:
    """What `zone_named` takes to give this zone."""
    if isinstance(zone, timezone):
        return str(zone).removeprefix("UTC") or "UTC"
    return getattr(zone, "key", None) if str(zone) != "local" else None


class FileOptions(Record):
    """A column is given by its heading, or by its number counted from 1."""

    timezone: str | None = Field(None, description="Zone of times that name none, like Europe/Berlin or +01:00")
    date_order: DateOrder | None = Field(None, description="Order of day, month and year in dates like 01/02/03")
    missing: tuple[str, ...] = Field((), description="Values that stand for no reading, like -9999")
    time_column: str | None = Field(
        None, description='Column that holds the time; "Date+Time" for several, "none" for none'
    )
    time_format: TimeFormat | None = Field(None, description="What the time column holds")
    start: str | None = Field(None, description="ISO 8601 time that elapsed times, or rows with no time, count from")
    period: str | None = Field(None, description="Time between rows that have no time, like 1s or 10min")
    channel_columns: tuple[str, ...] | None = Field(
        None, description='Columns that name each row\'s device or channel; "none" for none'
    )
    value_columns: tuple[str, ...] | None = Field(None, description="Columns to read as values")
    ignore_columns: tuple[str, ...] = Field((), description="Columns to leave out")
    quality_column: str | None = Field(None, description='Column with the quality of each row; "none" for none')
    good_quality: tuple[str, ...] = Field((), description="Quality marks that mean good; all others are then bad")
    unit_column: str | None = Field(None, description='Column with the unit of each row; "none" for none')
    header_line: int | None = Field(None, ge=0, description="Line that holds the headings; 0 for none")
    data_line: int | None = Field(None, ge=1, description="Line of the first row of data")
    separator: str | None = Field(None, description='Character between cells, or "tab", "space" or "spaces"')
    decimal: Literal[".", ","] | None = Field(None, description="Decimal mark, which settles numbers like 1,234")
    encoding: str | None = Field(None, description="Text encoding, like utf-8 or cp1252")
    sheet: str | None = Field(None, description="Sheet of a workbook")
    dropped_rows: Literal["ask", "accept"] | None = Field(None, description="What to do if most rows would be dropped")
    asset: str = Field("", description="Asset to put before every channel's name")

    def or_else(self, fields: dict[str, Any]) -> Self:
        """With `fields` in place of those that are left unsaid."""
        return self.changed(**{name: value for name, value in fields.items() if getattr(self, name) in (None, ())})

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("start")
    @classmethod
    def _iso_time(cls, text: str | None) -> str | None:
        if text is not None and not 1678 < datetime.fromisoformat(text).year < 2261:
            raise ValueError("the year must lie between 1678 and 2261")
        return text

    @field_validator("period")
    @classmethod
    def _duration(cls, text: str | None) -> str | None:
        if text is not None and text.replace(".", "", 1).isdecimal():
            text += "s"
        if text is not None and parse_duration_s(text) < 1e-6:
            raise ValueError("must be at least a microsecond")
        return text

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = {"\t": "tab", "\\t": "tab", " ": "space"}.get(text or "", text)
        if (
            text is None
            or text in ("tab", "space", "spaces")
            or (len(text) == 1 and "!" <= text <= "~" and text != '"')
        ):
            return text
        raise ValueError('must be one character, "tab", "space" or "spaces"')

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(name)
                codecs.getincrementaldecoder(name)
        except LookupError:
            raise ValueError(f'"{name}" is not a text encoding') from None
        return name
