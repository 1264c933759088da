"""Saved state as named parts, each with a version of its own. Whoever finds its part missing starts fresh."""

import zlib
from collections.abc import Mapping

import msgpack

from monitor.core.errors import InputError

Parts = Mapping[str, tuple[int, bytes]]  # by name: a version, and the bytes

_FORMAT = b"\x03"  # 1 and 2 were positional; watch/released_state.py reads them
_HEADER_BYTES = 5


def pack(parts: Parts) -> bytes:
    body: bytes = msgpack.packb(parts)
    return _header(body) + body


def unpack(state: bytes | None) -> Parts:
    """No state has no parts."""
    if state is None:
        return {}
    body = memoryview(state)[_HEADER_BYTES:]
    if state[:_HEADER_BYTES] != _header(body):
        raise damaged()
    parts: Parts = msgpack.unpackb(body, use_list=False)
    return parts


def part_of(parts: Parts, name: str, version: int = 1) -> bytes | None:
    """The part of that name, if there is one. It must be of that version."""
    if name in parts and parts[name][0] != version:
        raise damaged()
    return parts[name][1] if name in parts else None


def damaged() -> InputError:
    return InputError("the saved state of this watch is damaged, or was written by a later release")


def _header(body: bytes | memoryview) -> bytes:
    return _FORMAT + zlib.crc32(body).to_bytes(4, "little")
