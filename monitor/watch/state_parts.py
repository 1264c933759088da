"""The saved state of a runner that is made of several parts."""

import struct
import zlib

from monitor.errors import InputError

_VERSION = b"\x01"
_NUMBER = struct.Struct("<I")


def pack(*parts: bytes) -> bytes:
    body = b"".join(_NUMBER.pack(len(part)) + part for part in parts)
    return _VERSION + _NUMBER.pack(zlib.crc32(body)) + body


def unpack(state: bytes | None, count: int, added: int = 0) -> list[bytes | None]:
    """The `count` parts that were packed; all None for a fresh start. An earlier release lacks the last `added`."""
    if state is None:
        return [None] * count
    parts: list[bytes | None] = []
    place = len(_VERSION) + _NUMBER.size
    intact = state[:place] == _VERSION + _NUMBER.pack(zlib.crc32(state[place:]))
    while intact and place < len(state):
        start = place + _NUMBER.size
        place = start + _NUMBER.unpack_from(state, place)[0]
        parts.append(state[start:place])
    if len(parts) == count - added:
        parts += [None] * added
    if len(parts) != count:
        raise InputError("the saved state of this watch is damaged, or was written by a later release")
    return parts
