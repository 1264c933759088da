"""A column of cells as numbers."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.sources.files.number_text import FLAG_WORDS, MISSING_WORDS, NumberStyle, read_number
from monitor.sources.files.table import Column, as_text

# What a cell turned out to hold. A flag is a word like "on"; a doubted cell is one whose quality is marked bad.
NUMBER, EMPTY, FLAG, TEXT, OVERLOAD, DOUBTED = range(6)
Kinds = NDArray[np.uint8]

# Instruments that follow SCPI write ±9.9E37 and 9.91E37 for no reading; others write the largest 32-bit number.
_OVERLOADS = (9.9e36, 3.5e38)
_PLAIN = r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_GROUPED_BY_POINT = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where the cell holds neither number nor flag
    kinds: Kinds | None  # None where every cell is a number


def parse_numbers(column: Column, style: NumberStyle) -> Numbers:
    values = _cast(column, style)
    kinds = None
    if values is None:
        values, kinds = _parse_each(as_text(column), style)
    elif not -_OVERLOADS[0] < values.min(initial=0) <= values.max(initial=0) < _OVERLOADS[0]:
        kinds = np.isnan(values).astype(np.uint8) * np.uint8(EMPTY)
    if kinds is not None:
        sizes = np.abs(values)
        kinds[sizes == np.inf] = TEXT
        if style.overloads and (overloaded := (sizes >= _OVERLOADS[0]) & (sizes < _OVERLOADS[1])).any():
            kinds[overloaded], values = OVERLOAD, np.where(overloaded, np.nan, values)
    sentinels = [read_number(text, NumberStyle(".,")) for text in style.missing]
    if sentinels and (absent := np.isin(values, [number for number in sentinels if number is not None])).any():
        kinds = np.zeros(len(values), np.uint8) if kinds is None else kinds
        kinds[absent] = EMPTY
        values = np.where(absent, np.nan, values)
    return Numbers(values, kinds)


def _cast(column: Column, style: NumberStyle) -> Floats | None:
    """The quick way, for a column in which every cell is a plain number or empty."""
    if pa.types.is_temporal(column.type):
        return None
    if pa.types.is_string(column.type) and "," in style.decimal_marks:
        if "." not in style.decimal_marks and pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, ",", ".")
    try:
        # A failing cast is slow, so try a few cells first.
        column[:16].cast(pa.float64(), safe=False)
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _parse_each(column: Column, style: NumberStyle) -> tuple[Floats, Kinds]:
    """Plain numbers all at once, then each other distinct text by itself."""
    texts = pc.utf8_trim_whitespace(column.fill_null(""))
    spelt = pc.replace_substring(texts, ",", ".") if "," in style.decimal_marks else texts
    plain = pc.match_substring_regex(spelt, _PLAIN)
    if style.decimal_marks == ",":
        plain = pc.and_not(plain, pc.match_substring_regex(texts, _GROUPED_BY_POINT))
    values = np.array(pc.if_else(plain, spelt, None).cast(pa.float64()).to_numpy(zero_copy_only=False))
    kinds = np.zeros(len(values), np.uint8)
    others = ~plain.to_numpy(zero_copy_only=False)
    encoded = texts.filter(others).dictionary_encode()
    missing = MISSING_WORDS | {text.strip().lower() for text in style.missing}
    parsed = [_parse_one(text, style, missing) for text in encoded.dictionary.to_pylist()]
    if parsed:
        values[others], kinds[others] = np.array(parsed)[encoded.indices.to_numpy()].T
    return values, kinds


def _parse_one(text: str, style: NumberStyle, missing: frozenset[str]) -> tuple[float, int]:
    word = text.lower()
    if word in missing:
        return math.nan, EMPTY
    if word in FLAG_WORDS:
        return FLAG_WORDS[word], FLAG
    number = read_number(text, style)
    return (math.nan, TEXT) if number is None else (number, NUMBER)
