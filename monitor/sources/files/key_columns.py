"""Finding the columns that say which device or channel a row belongs to."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from monitor.core.arrays import Ints
from monitor.sources.files import words
from monitor.sources.files.cells import Looks
from monitor.sources.files.numbers import parse_numbers
from monitor.sources.files.preview import ColumnPreview
from monitor.sources.files.units import is_unit

_NUMBERING = frozenset(["no", "nr", "num", "number", "numero", "nummer", "code", "index", "id", "of"])
_NAMING = words.CHANNEL | words.DEVICE | {"unit"}
_NEVER = words.COMMENT | words.STATUS | {"mode", "alarm", "event", "operator", "shift", "batch", "product"}


def names_values(column: ColumnPreview) -> bool:
    name = column.heading.name
    fillers = {"var", "raw", "numeric", "measured", "y", "tag", "sensor", "data", "double", "float", "num"}
    if re.fullmatch(r"(?i)(int|float|double|real|bool|num)value", name):
        return True
    return words.mentions(name, words.VALUE) and words.is_only(name, words.VALUE | fillers)


def holds_units(column: ColumnPreview) -> bool:
    """A column headed "Unit" may also say which machine a row is about."""
    name = column.heading.name
    fillers = {"of", "measurement", "measure", "eng", "engineering", "name", "value"}
    if not (words.mentions(name, words.UNIT) and words.is_only(name, words.UNIT | fillers)):
        return False
    texts = [text for text in column.encoded[1] if text]
    return (
        len(words.words_of(name)) > 1
        or not texts
        or any(is_unit(text) and len(text) > 1 for text in texts)
        or set(texts) <= set("%VAWKgms")
    )


def _is_hinted(column: ColumnPreview) -> bool:
    name = column.heading.name
    return words.mentions(name, _NAMING) and words.is_only(name, _NAMING | _NUMBERING)


def fill_merged(column: ColumnPreview) -> None:
    """A name in a merged cell stands only on the first of its rows."""
    cells = column.cells
    if column.looks is Looks.TEXT and _is_hinted(column) and cells[0].is_valid:
        column.fills_down = 1 < len(cells) - cells.null_count < cells.null_count
    if column.fills_down:
        column.cells = pc.fill_null_forward(cells)
        vars(column).pop("encoded", None)


def _joint(groups: Ints, column: ColumnPreview) -> Ints:
    """`groups` split further by a column, numbered from 0."""
    codes, texts = column.encoded
    return np.unique(groups * len(texts) + codes, return_inverse=True)[1]


def is_fixed_by(column: ColumnPreview, keys: Sequence[ColumnPreview]) -> bool:
    """Whether the keys tell a column's cell, as a device tells its serial number."""
    groups = np.zeros(len(column.cells), dtype=np.int64)
    for key in keys:
        groups = _joint(groups, key)
    return bool(_joint(groups, column).max() == groups.max())


def find_keys(columns: Sequence[ColumnPreview], time_us: Ints | None, *, has_values: bool) -> list[ColumnPreview]:
    """Devices first and the channel last. `columns` are those that have no other part.

    Unless the table `has_values` elsewhere, its only column of numbers is no key.
    """
    rows = len(columns[0].cells) if columns else 0
    filled = (column for column in columns if 2 * column.cells.null_count < rows)
    possible = [c for c in filled if not names_values(c) and not words.mentions(c.heading.name, _NEVER)]
    numeric = [column for column in columns if column.looks is Looks.NUMBER or names_values(column)]
    possible = [column for column in possible if has_values or [column] != numeric]
    texts = [column for column in possible if column.looks is Looks.TEXT]
    keys = [column for column in texts if _is_hinted(column) and _repeats(column)]
    if not keys:
        # A number that does not change is a name if its heading says so, as in "Device ID".
        identities = (c for c in possible if _is_hinted(c) and len(words.words_of(c.heading.name)) > 1 and c.is_whole)
        keys = [
            c
            for c in identities
            if words.mentions(c.heading.name, _NUMBERING) and _repeats(c) and (rows < 3 or len(c.encoded[1]) < rows)
        ]
    if not keys and any(map(names_values, columns)):
        keys = [c for c in possible if _is_hinted(c) and c.is_whole and _repeats(c) and len(numeric) == 2]
    if time_us is not None and rows:
        keys = _separating(possible, keys, np.unique(time_us, return_inverse=True)[1])
    if not keys and numeric:
        keys = [column for column in texts if _repeats(column) and _names_each_row(column, numeric)][:1]
    keys.sort(
        key=lambda key: (key.looks is not Looks.TEXT or "name" not in words.words_of(key.heading.name), key.position)
    )
    for key in keys[::-1]:
        others = [other for other in keys if other is not key]
        if len(key.encoded[1]) > 1 and any(
            is_fixed_by(key, [o]) and is_fixed_by(o, [key]) and _alike(key, o) for o in others
        ):
            keys.remove(key)
    return sorted(keys, key=_place_in_name)


def _alike(first: ColumnPreview, second: ColumnPreview) -> bool:
    """Two names for one thing, unlike a device that happens to have one channel."""
    return _place_in_name(first)[0] == _place_in_name(second)[0] or first.is_whole or second.is_whole


def _place_in_name(key: ColumnPreview) -> tuple[int, int]:
    said = set(words.words_of(key.heading.name))
    if said == {"measurement"} and key.heading.name.startswith("_"):  # InfluxDB: measurement, tags, field
        return 0, key.position
    names_channel = said & (words.CHANNEL - {"name"}) or said == {"name"}
    names_quantity = said & {"field", "metric", "parameter", "variable", "quantity"}
    return 1 + bool(names_channel) + bool(names_quantity), key.position


def _repeats(column: ColumnPreview) -> bool:
    distinct = len(column.encoded[1])
    return distinct <= 0.7 * len(column.cells) or (len(column.cells) < 10 and _is_hinted(column))


def _names_each_row(column: ColumnPreview, numeric: Sequence[ColumnPreview]) -> bool:
    """Whether a text that changes from row to row is a name, and not a state such as a wind direction."""
    codes, texts = column.encoded
    beside_values = len(numeric) == 1 and names_values(numeric[0])
    if "" in texts or len(texts) == 1 or (np.diff(codes) != 0).mean() <= 0.4:
        return beside_values and texts != [""] and len(texts) == 1
    # Devices are mostly polled in turn, and different sensors have different levels.
    turns = np.sort(np.unique(codes[:-1] * len(texts) + codes[1:], return_counts=True)[1])
    in_turn = len(codes) >= max(10, 3 * len(texts)) and turns[-len(texts) :].sum() >= 0.8 * turns.sum()
    return bool(beside_values or in_turn or (len(numeric) == 1 and _has_own_levels(numeric[0], codes)))


def _has_own_levels(column: ColumnPreview, codes: Ints) -> bool:
    values = parse_numbers(column.cells, column.style).values
    known = np.abs(values) < 1e100
    values, codes = values[known], codes[known]
    levels = np.bincount(codes, values) / np.maximum(np.bincount(codes), 1) if len(values) else values
    return len(values) >= 10 and bool(np.var(values - levels[codes]) < 0.05 * np.var(values))


def _separating(possible: Sequence[ColumnPreview], keys: list[ColumnPreview], moments: Ints) -> list[ColumnPreview]:
    """The keys with those further columns that tell apart the rows that share a time."""
    groups, rows = moments, len(moments)
    for key in keys:
        groups = _joint(groups, key)
    added: list[ColumnPreview] = []
    while (known := groups.max() + 1) < 0.8 * rows:
        crowd = np.bincount(groups).max()
        fitting = [
            column
            for column in possible[:200]
            if column not in keys + added
            and (column.looks is Looks.TEXT or column.is_whole)
            and _repeats(column)
            and (_is_hinted(column) or column.looks is Looks.TEXT or _is_cycle(column, crowd))
        ]
        gains = [int(_joint(groups, column).max() + 1) for column in fitting]
        ranked = [
            (_is_hinted(c), gain, -len(c.encoded[1]), -c.position) for c, gain in zip(fitting, gains, strict=True)
        ]
        useful = [rank for rank in ranked if rank[1] >= 1.2 * known]
        if not useful:
            # What leaves many rows with the same time was no key, but a state that happened to change.
            return keys + [column for column in added if _is_hinted(column)]
        added.append(fitting[ranked.index(max(useful))])
        groups = _joint(groups, added[-1])
    return keys + added


def _is_cycle(column: ColumnPreview, crowd: int) -> bool:
    """Whole numbers that name devices: the same few come again at each time."""
    counts = np.bincount(column.encoded[0])
    return bool(len(counts) <= crowd and counts.min() >= 2)
