"""Lines that are a table but for one flaw that they all share."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.encoding import TextBlock
from monitor.sources.files.time_text import parts_of

_WRAPPED = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"[,;]*$')
_STAMPED = re.compile(rb"(?m)^(\[?[-\d/. T]{0,14}:\d\d(?::\d\d)?(?:[.,]\d+)?Z?\]?)(?: ->| -|:)? +(?=[-+]?\d)")


def find_repair(head: TextBlock) -> Callable[[TextBlock], TextBlock]:
    lines = [line for line in head.data[:100_000].split(b"\n")[:-1] if line.strip()][-5:]
    if lines and all(map(_is_wrapped, lines)):
        return partial(_substitute, _WRAPPED, lambda line: line[1].replace(b'""', b'"'))
    separators = set(map(_separator_after_stamp, lines[len(lines) // 2 :]))
    if len(separators) == 1 and (separator := separators.pop()):
        return partial(_substitute, _STAMPED, lambda stamp: stamp[1] + separator)
    return lambda block: block


def _substitute(pattern: re.Pattern[bytes], mend: Callable[[re.Match[bytes]], bytes], block: TextBlock) -> TextBlock:
    return replace(block, data=pattern.sub(mend, block.data))


def _is_wrapped(line: bytes) -> bool:
    """A spreadsheet that did not know the separator saves each whole line as one quoted cell."""
    found = _WRAPPED.fullmatch(line)
    return bool(found and re.search(b"[,;\t]", found[1]) and looks(found[1].decode()) is Looks.TEXT)


def _separator_after_stamp(line: bytes) -> bytes | None:
    """A terminal puts the time before each line that it receives, whatever that line's own separator is."""
    found = _STAMPED.match(line)
    if found is None or not parts_of(found[1].decode())[1]:
        return None
    rest = line[found.end() :]
    for separator in (b"\t", b";", b","):
        # Without a point beside it, a comma may be a decimal comma. An offset from UTC belongs to the time.
        if separator in rest and (separator != b"," or b"." in rest) and not re.match(rb"[-+]\d\d:?\d\d\b", rest):
            return separator if looks(rest.partition(separator)[0].decode()) is Looks.NUMBER else None
    return None
