"""A name and a unit for each column, from one header row or several."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from monitor.sources.files import words
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.preamble import listed_in
from monitor.sources.files.table import Heading, Row
from monitor.sources.files.units import as_unit, clean, is_unit, split_unit

# Rows that say how a column was recorded or stored, not what it measures.
_PROCESSING = re.compile(
    r"avg|smp|min|max|tot|std|wvc|float\d*|double|real|int\d*|long|string|bool(ean)?|true|false|mean|sum|counter|analog|datetime.*",
    re.I,
)


def _cell(row: Row, column: int) -> str:
    return clean(row.cells[column]) if column < len(row.cells) else ""


def _is_labelled_units(row: Row) -> bool:
    label = _cell(row, 0)
    return words.mentions(label, words.UNIT) and words.is_only(label, words.UNIT | {"y", "label", "eng", "engineering"})


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells if as_unit(cell) and not re.search(r"(?i)yy|hh:|dd\W", cell)]
    known = sum(is_unit(cell) or (cell[0] in "[(" and cell[-1] in ")]") for cell in cells)
    return _is_labelled_units(row) or 2 * known >= len(cells)


def _may_be_units(row: Row, numeric: Sequence[int]) -> bool:
    """Below the names, short cells are units even if most of them are unknown."""
    cells = [cell for column in numeric if (cell := _cell(row, column))]
    signs = any(is_unit(cell) or re.search("[°%/²³]", cell) for cell in cells)
    return _is_units(row) or (signs and max(map(len, cells)) <= 10 and not _is_processing(row))


def _is_processing(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells[1:] if cell.strip()]
    return 2 * sum(bool(_PROCESSING.fullmatch(cell)) for cell in cells) > len(cells)


def describes_only(row: Row) -> bool:
    """Whether a header row tells units or processing, so that the names must be in another."""
    return _is_units(row) or _is_processing(row)


def names_row(block: Sequence[Row], filled: Collection[int], time_column: int | None) -> Row | None:
    """The row that names most of the columns that hold data, and then the one that names the time."""

    def merit(row: Row) -> tuple[bool, int, bool, int, int]:
        names = [_cell(row, column) for column in filled if column != time_column]
        names_time = words.mentions(_cell(row, time_column or 0), words.TIME | {"x", "name", "tag"})
        described = describes_only(row)
        # A heading like "Time,V,A" looks like units, but then no row before it names the time.
        first_with_time = names_time and not any(
            words.mentions(_cell(above, time_column or 0), words.TIME) for above in block if above.line < row.line
        )
        return not described or first_with_time, sum(map(bool, names)), first_with_time, len(set(names)), row.line

    return max(block, key=merit, default=None)


def headings_of(
    names: Row | None, block: Sequence[Row], preamble: Sequence[Row], width: int, numeric: Sequence[int]
) -> tuple[list[Heading], list[int]]:
    """The headings, and the lines that went into them."""
    if names is None:
        return plain_headings([""] * width), []
    others = [row for row in block if row.line != names.line]
    units = next((row for row in reversed(preamble) if row.line != names.line and _is_labelled_units(row)), None)
    units = units or next((row for row in others if row.line > names.line and _may_be_units(row, numeric)), None)
    units = units or next((row for row in others if row.line == names.line - 1 and _is_units(row)), None)
    others = sorted((row for row in others if row is not units), key=lambda row: abs(row.line - names.line))
    used = {names.line, *([units.line] if units else []), *(row.line for row in others if row.line > names.line)}

    texts = [_cell(names, column) for column in range(width)]
    for row in others:  # a heading merged over several rows stands in only one of them
        if not texts[0] and words.is_only(_cell(row, 0), words.TIME):
            texts[0] = _cell(row, 0)
    split = [split_unit(text, after_comma=units is None) for text in texts]
    labels = [name for name, _ in split]
    for row in others:
        if not _is_units(row) and (qualified := _qualified(labels, row, above=row.line < names.line)) != labels:
            labels = qualified
            used.add(row.line)
    from_row = [as_unit(_cell(units, column)) if units else "" for column in range(width)]
    if units and _is_labelled_units(units):
        from_row[0] = ""
    return _unique(texts, labels, [unit or own for unit, (_, own) in zip(from_row, split, strict=True)]), sorted(used)


def headings_above(rows: Sequence[Row], width: int, numeric: Sequence[int]) -> tuple[list[Heading], list[int]] | None:
    """The same for a table with no header, if the settings above it name each column of numbers in turn."""
    names, units = (
        listed_in(rows, labels, len(numeric))
        for labels in (words.CHANNEL | {"ch", "identification", "label"}, words.UNIT)
    )
    if not names or max(numeric) >= width or any(looks(name) is not Looks.TEXT for _, name in names):
        return None
    texts = {column: name for column, (_, name) in zip(numeric, names, strict=True)}
    headings = plain_headings([texts.get(column, "") for column in range(width)])
    for column, (_, unit) in zip(numeric, units, strict=False):
        headings[column] = replace(headings[column], unit=as_unit(unit))
    return headings, sorted(line for line, _ in names + units)


def _qualified(labels: list[str], row: Row, *, above: bool) -> list[str]:
    """Where names repeat and another header row tells them apart, a group above them becomes their asset."""
    qualified, group = [], ""
    for column, label in enumerate(labels):
        group = _cell(row, column) or (group if above else "")  # a merged cell is written once
        tells = group and label and not words.names_time(label)
        qualified.append((f"{group}/{label}" if above else f"{label} {group}") if tells else label)
    return qualified if len(set(qualified)) > len(set(labels)) else labels


def plain_headings(texts: Sequence[str]) -> list[Heading]:
    """For a format that has exactly one name for each column."""
    texts = [clean(text) for text in texts]
    split = [split_unit(text) for text in texts]
    return _unique(texts, [name for name, _ in split], [unit for _, unit in split])


def _unique(texts: Sequence[str], names: Sequence[str], units: Sequence[str]) -> list[Heading]:
    repeats, with_unit = Counter(names), Counter(zip(names, units, strict=True))
    taken: set[str] = set()
    copies: Counter[str] = Counter()
    headings = []
    for column, (text, name, unit) in enumerate(zip(texts, names, units, strict=True)):
        if name and unit and with_unit[name, unit] < repeats[name]:
            name, unit = f"{name} ({unit})", "" if (name, "B") in with_unit else unit
        unique = name = name or f"column {column + 1}"
        while unique in taken or (unique != name and unique in repeats):
            copies[name] += 1
            unique = f"{name} ({copies[name] + 1})"
        taken.add(unique)
        headings.append(Heading(text, unique, unit))
    return headings
