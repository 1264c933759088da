"""Sparkplug B's payload: the fields that biaswatch uses, numbered as in the specification, and their values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from monitor.sources.json_samples import LONGEST_UNIT
from monitor.sources.mqtt_payload import Unreadable

LARGEST_PAYLOAD_BYTES = 16 << 20  # a birth lists every metric of its node

# Texts are taken as bytes, so that one which is not UTF-8 costs no other metric. A star marks a list.
_MESSAGES = {
    "Payload": {1: "uint64 timestamp", 2: "*Metric metrics", 3: "uint64 seq", 4: "bytes uuid"},
    "Metric": {
        1: "bytes name",
        2: "uint64 alias",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        5: "bool is_historical",
        7: "bool is_null",
        9: "Properties properties",
        18: "Template template",
        10: "uint32 int",
        11: "uint64 long",
        12: "float float",
        13: "double double",
        14: "bool boolean",
    },
    "Properties": {1: "*bytes keys", 2: "*Property values"},
    "Property": {3: "uint32 int", 4: "uint64 long", 8: "bytes string"},
    "Template": {2: "*Metric metrics", 5: "bool is_definition"},
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type
_BOOLEAN = 11
NUMERIC_TYPES = range(1, _BOOLEAN + 1)
_GOOD_QUALITY = 192


@dataclass(frozen=True)
class Metric:
    name: str  # empty if it goes by its alias
    alias: int | None
    member: str  # its path within a template, with a leading slash; else empty
    datatype: int  # 0 if not given
    time_ms: int | None
    raw: int | float | None  # an integer is not yet signed; NaN for null, and None for anything but a number
    good: bool
    historical: bool
    unit: str


@dataclass(frozen=True)
class Payload:
    time_ms: int | None
    seq: int | None
    metrics: list[Metric]


@cache
def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, text in fields.items():
            kind, field_name = text.lstrip("*").split()
            label = "LABEL_REPEATED" if text[0] == "*" else "LABEL_OPTIONAL"
            typed = (
                {"type": "TYPE_MESSAGE", "type_name": kind} if kind in _MESSAGES else {"type": f"TYPE_{kind.upper()}"}
            )
            message.field.add(name=field_name, number=number, label=label, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode(raw: bytes) -> Payload:
    if len(raw) > LARGEST_PAYLOAD_BYTES:
        raise Unreadable("too large", f"the payload is larger than the limit of {LARGEST_PAYLOAD_BYTES >> 20} MiB")
    try:
        message = _payload_class().FromString(raw)
    except DecodeError:
        raise Unreadable("not Sparkplug B", "the payload is not Sparkplug B") from None
    if message.uuid == b"SPBV1.0_COMPRESSED":
        raise Unreadable("compressed", "compressed Sparkplug B is not read; switch compression off at the node")
    metrics = [
        flat
        for metric in message.metrics
        for flat in _flattened(metric, metric, "", metric.timestamp or message.timestamp)
    ]
    return Payload(message.timestamp or None, message.seq if message.HasField("seq") else None, metrics)


def _flattened(top: Any, metric: Any, member: str, time_ms: int) -> Iterator[Metric]:
    if metric.HasField("template"):
        for inner in () if metric.template.is_definition else metric.template.metrics:
            yield from _flattened(top, inner, f"{member}/{_text(inner.name)}", inner.timestamp or time_ms)
        return
    properties = dict(zip(metric.properties.keys, metric.properties.values, strict=False))
    quality, unit = properties.get(b"Quality"), _text(properties[b"engUnit"].string) if b"engUnit" in properties else ""
    held = next((key for key in ("double", "float", "int", "long", "boolean") if metric.HasField(key)), None)
    yield Metric(
        _text(top.name),
        top.alias if top.HasField("alias") else None,
        member,
        metric.datatype,
        time_ms or None,
        math.nan if metric.is_null else getattr(metric, held) if held else None,
        quality is None or _GOOD_QUALITY in (quality.int, quality.long),
        top.is_historical or metric.is_historical,
        unit[:LONGEST_UNIT] if unit.isprintable() else "",
    )


def _text(raw: bytes) -> str:
    return raw.decode(errors="replace")


def signed(raw: int | float, datatype: int) -> float:
    """Senders write a negative number in the bits of its own type, or in all 32 or 64."""
    if isinstance(raw, int) and (bits := _SIGNED_BITS.get(datatype)):
        half = 1 << (bits - 1)
        return float((raw + half) % (2 * half) - half)
    return float(raw)


def rebirth_request(now_ms: int) -> bytes:
    message = _payload_class()(timestamp=now_ms)
    message.metrics.add(name=b"Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean=True)
    return bytes(message.SerializeToString())
