"""JSON text, and the times and values in it, as HTTP and MQTT senders write them."""

import json
import math
from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from monitor.core.errors import InputError, TooLargeError
from monitor.core.times import to_us

DEEPEST_JSON = 64
_NOT_MARKS = bytes(set(range(256)) - set(b'"[]{},'))
_PIECE = 1 << 20

# Microseconds in a unit of Unix time, and the size below which a number is taken to be in that unit (the year 5138).
_EPOCH_UNITS = ((1_000_000, 1e11), (1000, 1e14), (1, 1e17))


def shown(value: object) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = json.dumps(value, ensure_ascii=not str(value).isprintable())
    return text if len(text) <= 60 else f"{text[:57]}..."


def _check_shape(text: bytes | str, most_containers: float, most_values: float) -> None:
    """Before parsing, which would take twenty times the size of a text like [{},{},...] in memory."""
    if isinstance(text, bytes) and not (encoding := json.detect_encoding(text)).startswith("utf-8"):
        text = text.decode(encoding)
    raw = text.encode(errors="replace") if isinstance(text, str) else text
    if len(raw) < most_values and raw.count(b"[") + raw.count(b"{") <= min(DEEPEST_JSON, most_containers):
        return
    marks = raw.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_MARKS)
    quoted, depth, containers, commas = False, 0, 0, 0
    for start in range(0, len(marks), _PIECE):
        piece = np.frombuffer(marks[start : start + _PIECE], np.uint8)
        inside = np.logical_xor.accumulate(piece == ord('"')) ^ quoted
        quoted, bare = inside[-1], piece[~inside]
        opens, closes = (bare == ord("[")) | (bare == ord("{")), (bare == ord("]")) | (bare == ord("}"))
        steps = opens.view(np.int8) - closes.view(np.int8)
        if depth + steps.cumsum().max(initial=0) > DEEPEST_JSON:
            raise InputError(f"the JSON is nested too deeply; the limit is {DEEPEST_JSON} levels")
        depth += int(steps.sum())
        if (containers := containers + int(opens.sum())) > most_containers:
            raise TooLargeError(f"the JSON holds more than the limit of {most_containers:,} objects and lists")
        if (commas := commas + int((bare == ord(",")).sum())) >= most_values:
            raise TooLargeError(f"the JSON holds more than the limit of {most_values:,} values")


def load_json(text: bytes | str, most_containers: float = math.inf, most_values: float = math.inf) -> Any:
    try:
        _check_shape(text, most_containers, most_values)
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"broken JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    except InputError:
        raise
    except UnicodeDecodeError:
        raise InputError("the JSON is not UTF-8 text") from None
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None


def read_value(value: object) -> float:
    """A number, a boolean or a number in quotes."""
    if isinstance(value, int | float) or (isinstance(value, str) and "_" not in value):
        try:
            return float(value)
        except OverflowError:
            return math.inf
        except ValueError:
            pass
    raise InputError("the value is missing" if value is None else f"the value {shown(value)} is not a number")


def read_time_us(value: object, zone: tzinfo) -> int:
    """ISO 8601, in `zone` unless it names its own, or Unix time in s, ms, µs or ns, told apart by size."""
    if isinstance(value, str):
        text = value.strip()
        if len(text) > 8 and len(text) < 30 and text.replace(".", "", 1).isdecimal():
            return _epoch_us(float(text) if "." in text else int(text))
        return _iso_us(text, zone)
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return _epoch_us(value)
    raise InputError("the time is missing" if value is None else f"the time {shown(value)} is not a time")


def _epoch_us(number: float) -> int:
    for unit_us, below in _EPOCH_UNITS:
        if abs(number) < below:
            return round(number * unit_us)
    return int(number) // 1000


def _iso_us(text: str, zone: tzinfo) -> int:
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise InputError(f"the time {shown(text)} is not ISO 8601, like 2025-03-01T10:00:00Z") from None
    if moment.tzinfo:
        return to_us(moment)
    first, second = (to_us(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    if first > second:
        raise InputError(f"the time {shown(text)} never existed in {zone}: the clocks went forward")
    if first < second:
        raise InputError(f"the time {shown(text)} came twice in {zone}; send it with its offset from UTC")
    return first


def leaves(document: Any) -> Iterator[tuple[str, Any]]:
    """Each plain value in a document, in order, with its path of keys and list positions joined by dots."""
    stack: list[tuple[str, Any]] = [("", document)]
    while stack:
        path, value = stack.pop()
        if isinstance(value, dict | list):
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            stack += reversed([(f"{path}.{key}" if path else str(key), item) for key, item in inner])
        else:
            yield path, value
