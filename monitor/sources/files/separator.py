"""Lines to cells, and which separator does that best."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.table import MOST_COLUMNS, Row

CHARACTERS = {"tab": "\t", "space": " "}
BLANKS = {
    "spaces": re.compile(r'"[^"]*"|\S+(?: \S+)*'),  # two or more spaces separate, so that a cell may hold single ones
    "space": re.compile(r'"[^"]*"|\S+(?: [AaPp][Mm]\b| [(\[][^\s\d][^\s]*[)\]])?'),
}
IN_WORDS = {",": "commas", ";": "semicolons", "tab": "tabs", "space": "spaces", "spaces": "runs of spaces"}

_MOST_LINES_IN_A_CELL = 50


def split_rows(lines: Sequence[str], first_line: int, separator: str, width: int | None = None) -> Iterator[Row]:
    """The rows that are not blank. A stray quote costs no line but its own."""
    character = CHARACTERS.get(separator, separator)
    at = 0
    while at < len(lines):
        used = 1
        if separator in BLANKS:
            cells = [cell.strip('"') for cell in BLANKS[separator].findall(lines[at])]
        elif '"' in lines[at]:
            cells, used = _split_quoted(lines[at : at + _MOST_LINES_IN_A_CELL], character, width)
        else:
            cells = lines[at].split(character)
        if any(map(str.strip, cells)):
            yield Row(first_line + at, cells)
        at += used


def _split_quoted(lines: Sequence[str], character: str, width: int | None) -> tuple[list[str], int]:
    for strict, available in ((True, lines), (False, lines[:1] if lines[0].count('"') % 2 == 0 else [])):
        reader = csv.reader(
            (f"{line}\n" for line in available), delimiter=character, skipinitialspace=True, strict=strict
        )
        try:
            cells = next(reader)
        except (csv.Error, StopIteration):
            continue
        swallows_rows = width and sum(line.count(character) >= width - 1 for line in lines[: reader.line_num]) > 1
        if not swallows_rows:
            return cells, reader.line_num
    return [cell.strip('"') for cell in lines[0].split(character)], 1


def detect_separator(lines: Sequence[str]) -> str:
    """The one that cuts most lines into equally many cells, and most cells into numbers and times."""
    if declared := re.fullmatch(r'"?sep=([\t!#-~])"?\W*', lines[0], re.IGNORECASE):
        return "tab" if declared[1] == "\t" else declared[1]
    filled = [line[:2000] for line in lines[:1000] if line.strip()]
    sample = filled[:: max(1, len(filled) // 100)]
    # One heading over rows like 20,5 is one column with a decimal comma.
    lone_heading = len(filled) > 1 and not re.search(r"[,;\t]", filled[0]) and looks(filled[0]) is Looks.TEXT
    if lone_heading and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in filled[1:]):
        return ";"
    # Earlier ones win a tie: a comma may also be a decimal mark, and a space part of a time.
    scores = {separator: _score(sample, separator) for separator in ("tab", ";", "|", ",", "spaces", "space")}
    scores["space"] *= 0.7
    scores["spaces"] *= 0.8
    scores[","] *= 0.9
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0:
        return best
    # A line with more cells than a table may have is refused for that, and needs its separator to be counted.
    return next((name for name in scores if lines[0].count(CHARACTERS.get(name, name)) >= MOST_COLUMNS), ",")


def _score(lines: Sequence[str], separator: str) -> float:
    rows = [row.cells for line in lines for row in split_rows([line], 1, separator)]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    total = 0.0
    for cells in rows:
        seen = Counter(looks(cell) for cell in cells[:40] if cell.strip())
        if len(cells) > 1 and (typed := seen[Looks.NUMBER] + seen[Looks.TIME]):
            # Text that still holds another separator was cut in the wrong places.
            uncut = any(
                mark in cell for cell in cells for mark in "\t;," if separator in BLANKS and looks(cell) is Looks.TEXT
            )
            total += (1 + typed / seen.total()) * (1 + widths[len(cells)] / len(rows)) / (2 if uncut else 1)
    return total if 5 * widths.total() >= len(rows) else 0.0
