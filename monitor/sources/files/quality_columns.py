"""Finding the columns that say whether a value can be trusted."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools
from monitor.sources.files import words
from monitor.sources.files.cells import Looks
from monitor.sources.files.number_text import FLAG_WORDS
from monitor.sources.files.preview import ColumnPreview
from monitor.sources.files.table import Column, encode
from monitor.sources.quality import OPC_UA_UNCERTAIN, is_good, plain_mark

_FILLER = frozenset(["data", "opc", "code", "value", "is", "var", "tag", "signal", "sample"])
# Niagara lists flags in braces. The others, such as `alarm` and `overridden`, leave the value valid.
_INVALID_FLAGS = frozenset(["fault", "down", "stale", "disabled", "null"])
_MOST_WORDS_IN_A_MARK = 4


def _verdict(mark: str) -> bool | None:
    if flags := re.match(r"\s*\{(.*)\}", mark):
        return not words.mentions(flags[1], _INVALID_FLAGS)
    return is_good(mark)


@dataclass(frozen=True)
class Quality:
    column: int
    good: frozenset[str] = frozenset()  # marks that are good besides those known to be
    only: bool = False  # no others are
    unknown_is_good: bool = False  # a status like "High" speaks of the plant and not of the sensor

    def is_bad(self, mark: str) -> bool:
        if plain_mark(mark) in self.good:
            return False
        verdict = _verdict(mark)
        if self.only or verdict is not None:
            return self.only or not verdict
        return bool(mark) and not (self.unknown_is_good and not plain_mark(mark).isdecimal())

    def doubted(self, cells: Column) -> Bools:
        codes, marks = encode(cells)
        return np.array([self.is_bad(mark) for mark in marks], dtype=bool)[codes]


def quality_in(column: ColumnPreview, good: Sequence[str], *, sure: bool, long: bool) -> Quality | None:
    """A column's marks, if its heading and its cells both say that it holds quality."""
    named = sure or words.mentions(column.heading.name, words.QUALITY)
    if not (named or words.mentions(column.heading.name, words.STATUS)):
        return None
    codes, texts = column.encoded
    marks: Counter[str] = Counter()
    for text, count in zip(texts, np.bincount(codes).tolist(), strict=True):
        marks[plain_mark(text)] += count
    del marks[""]
    if good and (named or not marks.keys().isdisjoint(map(plain_mark, good))):
        return Quality(column.position, frozenset(map(plain_mark, good)), only=True)
    if not marks:
        return Quality(column.position) if named else None
    if not (column.is_whole and 2 * sum(marks[mark] for mark in marks if mark.lstrip("-").isdecimal()) > marks.total()):
        clear = [mark for mark in marks if _verdict(mark) is not None and (named or mark not in FLAG_WORDS)]
        if not named and any(len(mark.split()) > _MOST_WORDS_IN_A_MARK for mark in marks):  # messages
            clear = clear if 2 * sum(marks[m] for m in clear if len(m.split()) == 1) > marks.total() else []
        fits = sure or (clear and (column.looks is Looks.TEXT or not len(column.numbers)))
        return Quality(column.position, unknown_is_good=not named) if fits else None
    # OPC DA keeps its two lowest bits for limits, which are seldom set; a flow called Q has no such pattern.
    if any(map(is_good, marks)) and (column.numbers % 4 == 0).mean() > 0.8 and column.numbers.max() < 256:
        return Quality(column.position)
    commonest = max(marks, key=marks.__getitem__)
    if words.mentions(column.heading.name, frozenset(["valid", "validity", "good"])):
        return Quality(column.position, frozenset("1"))
    if OPC_UA_UNCERTAIN <= column.numbers.max() < 1 << 32 and (named or "0" in marks):
        return Quality(column.position, frozenset("0"))
    if sure or ((named or long) and commonest in ("0", "1") and len(marks) <= 8):
        return Quality(column.position, frozenset([commonest]))
    return None


def _tokens(name: str) -> list[str]:
    return [*words.words_of(name), *re.findall(r"\d+", name)]


def judged_by(
    column: ColumnPreview, marked: Sequence[ColumnPreview], values: Sequence[ColumnPreview]
) -> list[ColumnPreview]:
    """The value columns that a quality column speaks of. `marked` holds all the quality columns."""
    about = words.QUALITY | words.STATUS | _FILLER
    general = [other for other in marked if words.is_only(other.heading.text, about)]
    if column in general:
        since = max((other.position for other in general if other.position < column.position), default=-1)
        return [value for value in values if len(general) == 1 or since < value.position < column.position]
    subject = {token for token in _tokens(column.heading.name) if token not in about}
    matches = [value for value in values if subject <= set(_tokens(value.heading.name))]
    matches.sort(key=lambda value: (len(_tokens(value.heading.name)), abs(value.position - column.position)))
    return matches[:1]
