"""An MQTT message as samples."""

import math
from collections.abc import Callable
from datetime import tzinfo
from typing import Any

from monitor.core.errors import InputError
from monitor.sources.json_samples import LONGEST_UNIT
from monitor.sources.json_values import leaves, load_json, read_time_us, read_value, shown
from monitor.sources.mqtt_settings import PLACEHOLDER, TopicMapping
from monitor.sources.preview import Sample
from monitor.sources.quality import is_good, plain_mark, quality_code

LARGEST_PAYLOAD_BYTES = 1 << 20
TEXT_FIELD = "field with no number"  # counted, but no error: most devices send some text beside their numbers

_SWITCH_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


class Unreadable(InputError):
    """`reason` is one of a few that can be counted; the message tells the particulars."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(detail or reason)
        self.reason = reason


def read_message(topic: str, payload: bytes, mapping: TopicMapping, zone: tzinfo) -> list[Sample | Unreadable]:
    """One unreadable entry of a list does not cost the others."""
    try:
        entries = _entries(payload, mapping)
    except Unreadable as problem:
        return [problem]
    found: list[Sample | Unreadable] = []
    for entry, around in entries:
        try:
            found += _samples(topic, dict(leaves(entry)), around, mapping, zone)
        except Unreadable as problem:
            found.append(problem)
    return found


def _entries(payload: bytes, mapping: TopicMapping) -> list[tuple[Any, dict[str, Any]]]:
    """Each entry, with the values outside its list, such as a time that all entries share."""
    if len(payload) > LARGEST_PAYLOAD_BYTES:
        raise Unreadable("too large", f"the payload is larger than the limit of {LARGEST_PAYLOAD_BYTES >> 20} MiB")
    try:
        text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
    except UnicodeDecodeError:
        raise Unreadable("not UTF-8", "the payload is not UTF-8 text") from None
    if not text:
        raise Unreadable("empty", "the payload is empty")
    try:
        document = load_json(text) if text[0] in '{["' else text
    except InputError as error:
        raise Unreadable("broken JSON", str(error)) from None
    if mapping.items is None:
        listed = isinstance(document, list) and any(isinstance(entry, dict) for entry in document)
        return [(entry, {}) for entry in (document if listed else [document])]
    items = document
    for key in _bare(mapping.items).split("."):
        items = items.get(key) if isinstance(items, dict) else None
    if not isinstance(items, list):
        raise Unreadable("no value", f'the message has no list "{mapping.items}"')
    around = dict(leaves(document))
    return [(entry, around) for entry in items]


def _bare(path: str) -> str:
    """`$.a[0].b` as `a.0.b`."""
    return path.removeprefix("$").replace("[", ".").replace("]", "").removeprefix(".")


def _samples(
    topic: str, values: dict[str, Any], around: dict[str, Any], mapping: TopicMapping, zone: tzinfo
) -> list[Sample | Unreadable]:
    def take(path: str | None, *defaults: str) -> Any:
        """What stands at the path, or under a default key in any case. It is then no value."""
        if path:
            return values.pop(_bare(path), around.get(_bare(path)))
        spellings = [spelling for key in defaults for spelling in (key, key.title(), key.upper())]
        key = next((key for key in spellings if key in values or key in around), None)
        return None if key is None else take(key)

    time = take(mapping.time, "time", "timestamp", "ts")
    try:
        time_us = None if time is None and not mapping.time else read_time_us(time, zone)
    except InputError as error:
        raise Unreadable("bad time", str(error)) from None
    good = _is_good(take(mapping.quality, "quality"), mapping)
    unit = mapping.unit or take(None, "unit")
    unit = unit[:LONGEST_UNIT] if isinstance(unit, str) and unit.isprintable() else ""
    template = mapping.channel or "{topic}"
    labels = {name: _label(name, topic, take) for name in PLACEHOLDER.findall(template) if name != "field"}

    path = _bare(mapping.value or "") or next((key for key in ("value", "Value") if key in values), "")
    found: list[Sample | Unreadable] = []
    if path in values:
        fields = {path: values[path]}
    else:
        below = f"{path}." if path else ""
        inner = {key.removeprefix(below): value for key, value in values.items() if key.startswith(below)}
        fields = {key: value for key, value in inner.items() if _is_number(value)}
        if fields and (others := [key for key in inner if key not in fields]):
            found.append(Unreadable(TEXT_FIELD, f"{shown(others[0])} holds no number"))
        template += "" if "{field}" in template else "/{field}"
    if not fields:
        raise Unreadable("no value", f"the message has no number{f' at {shown(path)}' if path else ''}")
    for field, value in fields.items():
        labels["field"] = field or "value"
        channel = PLACEHOLDER.sub(lambda name: labels[name[1]], template)
        try:
            found.append(Sample(channel, time_us, _number(value, good), good, unit))
        except InputError as error:
            found.append(Unreadable("not a number", str(error)))
    return found


def _label(name: str, topic: str, take: Callable[[str], Any]) -> str:
    levels = topic.split("/")
    if name == "topic":
        return topic.strip("/")
    found = take(name) if name.startswith("$") else "".join(levels[int(name) - 1 :][:1])
    if found in (None, ""):
        raise Unreadable("no channel name", f"the message has nothing for {{{name}}}")
    return str(found)


def _is_good(mark: object, mapping: TopicMapping) -> bool:
    if mark is None:
        return True
    if mapping.good_quality:
        return _as_listed(mark) in map(_as_listed, mapping.good_quality)
    good = is_good(mark)
    if good is None:
        raise Unreadable("unclear quality", f"the quality {shown(mark)} is not clear; set good_quality for this topic")
    return good


def _as_listed(mark: object) -> str:
    """Gateways write one flag as true or 1, and one code in hexadecimal or decimal."""
    text = plain_mark(mark)
    return {"true": "1", "false": "0"}.get(text, text) if (code := quality_code(text)) is None else str(code)


def _is_number(value: object) -> bool:
    try:
        return isinstance(value, int | float) or math.isfinite(_number(value, good=True))
    except InputError:
        return False


def _number(value: object, good: bool) -> float:
    if isinstance(value, str) and value.strip().lower() in _SWITCH_WORDS:
        return _SWITCH_WORDS[value.strip().lower()]
    try:
        number = read_value(value)
    except InputError:
        if good:
            raise
        return math.nan
    if good and not math.isfinite(number):
        raise InputError(f"the value {number} is not a finite number")
    return number
