"""Where the data begins among a file's first rows, and which rows above it are its header."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from monitor.core.errors import InputError
from monitor.sources.files import words
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.headings import describes_only, headings_above, headings_of, names_row
from monitor.sources.files.options import FileOptions
from monitor.sources.files.preamble import is_setting
from monitor.sources.files.remarks import lines_in_words
from monitor.sources.files.separator import BLANKS
from monitor.sources.files.table import Heading, Row, check_width

HEAD_ROWS = 2000
_COLUMNS_LOOKED_AT = 100
_MOST_HEADER_ROWS = 12


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    header_line: int  # 0 if there is none
    data_line: int
    preamble: Sequence[Row]
    notes: list[str]


def _extent(row: Row) -> int:
    return max((column + 1 for column, cell in enumerate(row.cells) if cell.strip()), default=0)


def _looks(row: Row) -> dict[int, Looks]:
    filled = [(column, cell) for column, cell in enumerate(row.cells) if cell][:_COLUMNS_LOOKED_AT]
    return {column: seen for column, cell in filled if (seen := looks(cell)) is not Looks.EMPTY}


class _Body:
    """What the rows of data look like, taken from rows spread over the head of the file."""

    def __init__(self, rows: Sequence[Row], separator: str | None) -> None:
        self._by_blanks = separator in BLANKS
        seen = [(row, _looks(row)) for row in rows[:: max(1, len(rows) // 60)]]
        numeric = [(row, kinds) for row, kinds in seen if Looks.NUMBER in kinds.values()]
        timed = [(row, kinds) for row, kinds in seen if Looks.TIME in kinds.values() and len(kinds) > 1]
        both = [(row, kinds) for row, kinds in numeric if Looks.TIME in kinds.values()]
        # Metadata comes first, so the later rows have the last word on whether the data has times.
        later = numeric[len(numeric) // 2 :]
        has_times = not numeric or 3 * sum(Looks.TIME in kinds.values() for _, kinds in later) >= len(later)
        body = (both or timed) if has_times else later
        if not body:
            raise InputError("the file has no rows of data: no line holds a number")
        counts = Counter((column, kind) for _, kinds in body for column, kind in kinds.items())
        self.length = Counter(len(row.cells) for row, _ in reversed(body)).most_common(1)[0][0]
        self.extent = max(_extent(row) for row, _ in body if len(row.cells) == self.length)
        self.numbers = sorted(
            c for c, kind in counts if kind is Looks.NUMBER and counts[c, kind] >= counts[c, Looks.TEXT]
        )
        times = sorted(column for column, kind in counts if kind is Looks.TIME)
        self.time = max(times, key=lambda column: counts[column, Looks.TIME]) if times and has_times else None
        self.filled = {column for column, _ in counts}
        self.clock = self.time + 1 if self.time is not None and self.time + 1 in times else None

    def is_data(self, row: Row) -> bool:
        kinds = _looks(row)
        numbers = sum(kinds.get(column) is Looks.NUMBER for column in self.numbers)
        if self.time is not None:
            return kinds.get(self.time) is Looks.TIME and (numbers > 0 or not self.numbers)
        texts = [column for column in self.numbers if kinds.get(column) in (Looks.TEXT, Looks.TIME)]
        labelled = kinds.get(0) is Looks.TEXT and 0 not in self.filled
        return (
            not labelled and numbers > len(texts) and self.numbers[0] not in texts and 2 * len(row.cells) > self.length
        )

    def is_words(self, row: Row) -> bool:
        """Whether a row is made of headings or remarks."""
        kinds = _looks(row)
        if self.time is not None and self.time < len(row.cells):
            if kinds.get(self.time) is Looks.TIME:
                return False
            if words.mentions(row.cells[self.time], words.TIME):
                return True
        if kinds.get(0) is Looks.TEXT and 0 not in self.filled:  # a label where the data has nothing
            return True
        seen = Counter(kinds.get(column) for column in self.numbers)
        return Looks.TEXT in kinds.values() and seen[Looks.NUMBER] < max(1, seen[Looks.TEXT])

    def is_wide(self, row: Row) -> bool:
        """Whether a row has cells for most of the columns. A line of settings has none, however long it is."""
        if 2 * _extent(row) <= self.extent:
            return False
        is_full = _extent(row) >= self.extent and words.mentions(" ".join(row.cells[:2]), words.TIME)
        return not is_setting(row, by_blanks=self._by_blanks) or (is_full and not self._by_blanks and self.extent > 2)

    def is_header(self, row: Row) -> bool:
        return self.is_words(row) and self.is_wide(row)


def _heads_times(row: Row) -> bool:
    """Whether a row is plainly a header: it names the time first, and holds only words."""
    if row.cells[0][:1].isdigit() or not words.names_time(row.cells[0][:100]):
        return False
    seen = list(_looks(row).values())
    return len(seen) > 1 and set(seen) == {Looks.TEXT}


def _first_table(rows: Sequence[Row], heads: Sequence[int], skipped: int) -> tuple[int, int, Sequence[Row]]:
    """The stretch in which the data begins, and the rows to judge it by.

    Below a plain header, neither the settings above nor later tables have a say.
    """
    for first, end in pairwise([*heads, len(rows)]):
        data = [row for row in rows[first + 1 : end] if looks(row.cells[0]) is not Looks.TEXT]
        count = sum(Looks.NUMBER in _looks(row).values() for row in data[:_MOST_HEADER_ROWS])
        if count == 1:  # it may be a table of settings
            break
        if count:
            return max(first, skipped), end, data
    return skipped, len(rows), rows[skipped:]


def _first_data_row(rows: Sequence[Row], body: _Body) -> int:
    for at, row in enumerate(rows):
        if not body.is_data(row):
            continue
        # Metadata can look like data, but then the header is still to come.
        headed = at > 0 and any(body.is_header(above) and _extent(above) >= body.extent for above in rows[:at])
        ahead = rows[at + 1 : at + 12]
        header_ahead = any(
            body.is_header(first) and _extent(first) >= body.extent and body.is_data(second)
            for first, second in pairwise(ahead)
        )
        if not header_ahead or (headed and (body.time is not None or body.is_words(rows[at - 1]))):
            return _include_flawed_rows(rows, at, body)
    raise InputError("no table was found in the file; give --header-line and --data-line, or --separator")


def _include_flawed_rows(rows: Sequence[Row], at: int, body: _Body) -> int:
    """The first rows of data may lack their values or their time. They are data still, and get their remarks."""
    top = at
    while top > 0 and not body.is_words(rows[top - 1]):
        top -= 1
    if top > 0 and body.is_wide(rows[top - 1]):
        return top
    # Nothing above can be a header, so a row that has neither a time nor a first number holds headings like 101.
    anchor = body.numbers[0] if body.time is None else body.time
    while at > top and _looks(rows[at - 1]).get(anchor) in (Looks.NUMBER, Looks.TIME):
        if 2 * len(rows[at - 1].cells) <= body.length and body.time is not None:  # a count of the rows, or a date
            break
        at -= 1
    counted = [cell.strip() for cell in rows[at].cells if cell.strip()]
    numbered = counted == list(map(str, range(len(counted)))) and (len(counted) > 2 or not rows[at].cells[0])
    return at + 1 if numbered and at + 1 < len(rows) and any("." in cell for cell in rows[at + 1].cells) else at


def _aligned(row: Row, body: _Body, separator: str | None) -> Row:
    """A header row with its cells over the right columns."""
    cells = list(row.cells)
    cells[0] = cells[0].lstrip("#%/ ") or cells[0]
    if separator in ("space", "spaces") and len(cells) == body.length + 1 and cells[0] in ("#", "%", "//"):
        del cells[0]
    if len(cells) == body.length - 1 == body.extent - 1:
        if body.clock and body.clock <= len(cells) and not words.mentions("".join(cells[body.clock :][:1]), words.TIME):
            cells.insert(body.clock, "")  # one heading over a date and a time of day
        elif body.time and body.time <= len(cells) and words.mentions(cells[body.time - 1], words.TIME):
            cells.insert(0, "")  # no heading over the row numbers, as R writes
    return Row(row.line, cells)


def _holds_names(row: Row, body: _Body) -> bool:
    return body.is_header(row) and (not describes_only(row) or words.mentions(row.cells[0], words.TIME))


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and len(row.cells[0]) > 1


def _header_block(above: Sequence[Row], body: _Body) -> list[Row]:
    """The rows above the data, up to the first blank line that has a header below it."""
    block: list[Row] = []
    for row in reversed(above[-_MOST_HEADER_ROWS:]):
        if block and row.line < block[0].line - 1 and any(_holds_names(below, body) for below in block):
            break
        if any(character.isalnum() or character in "%°" for character in "".join(row.cells)):
            block.insert(0, row)
    if block and not _is_comment(block[-1]) and words.mentions(" ".join(block[-1].cells), words.TIME):
        block = [row for row in block if not _is_comment(row)]
    # A title has too few cells to be a header row, but a row of units below the names may have as few.
    first = next((at for at, row in enumerate(block) if body.is_wide(row)), len(block))
    return [row for row in block[first:] if body.is_wide(row) or not is_setting(row, by_blanks=False)]


def find_header(rows: Sequence[Row], options: FileOptions, separator: str | None = None) -> Header:
    """`rows` are the file's first, without blank ones."""
    if not rows:
        raise InputError("the file is empty")
    check_width(max(map(_extent, rows)))
    earliest = options.data_line or (options.header_line or 0) + 1
    skipped = sum(row.line < earliest for row in rows)
    if skipped == len(rows):
        raise InputError(f"no data was found from line {earliest} on")
    heads = [at for at, row in enumerate(rows) if _heads_times(row)]
    first, end, data = _first_table(rows, [at for at in heads if at >= skipped - 1], skipped)
    body = _Body(data, separator)
    start = skipped if options.data_line else first + _first_data_row(rows[first:end], body)
    block = [_aligned(row, body, separator) for row in _header_block(rows[:start], body)]
    if options.header_line:
        names = next((_aligned(row, body, separator) for row in rows if row.line == options.header_line), None)
        if names is None:
            raise InputError(f"line {options.header_line} is empty, so it cannot be the header")
    else:
        wide = [row for row in block if body.is_wide(row) and options.header_line is None]
        # One date beside a label is a setting, and many are the times of the columns.
        wide = [row for row in wide if len({c for c in row.cells[:9] if looks(c) is Looks.TIME}) != 1] or wide
        names = names_row(wide, body.filled, body.time)
        if names and len(wide) > 1 and _extent(names) == 2 < body.extent and _lacks_time_heading(names):
            names = None  # they are pairs of a label and its value
    named = _extent(names) if names else 0
    later = [] if separator in BLANKS else [_extent(rows[at]) for at in heads if at > start]
    width = check_width(max(body.length, named, *later))
    if names and len(names.cells) == body.extent - 1 and body.time == 0 and _lacks_time_heading(names):
        raise InputError(
            f"line {names.line} has one heading too few, and none that names the time; "
            "add one for the time, or give --header-line 0"
        )
    if names and len(names.cells) < body.extent and separator in (",", "space"):
        _refuse_misaligned(names, rows[start], separator)
    if names and named > body.length and separator == "space":
        _refuse_misaligned(names, rows[start], separator)
    headings, used = headings_of(names, block if names else [], rows[:start], width, body.numbers)
    notes = [f"The header is on {lines_in_words(used)}." if used else "There is no header; columns go by number."]
    if not names and (above := headings_above(rows[:start], width, body.numbers)):
        headings, used = above
        notes = [f"There is no header; the columns are named on {lines_in_words(used)}."]
    if unused := [row.line for row in rows[:start] if row.line not in used]:
        notes.append(f"Left out above the data: {lines_in_words(unused)}.")
    preamble = [row for row in rows[:start] if not names or row.line != names.line]
    return Header(headings, names.line if names else 0, rows[start].line, preamble, notes)


def another_table(line: int, difference: str) -> InputError:
    return InputError(f"line {line} begins another table, {difference}; split the file there, and read each part")


def _lacks_time_heading(names: Row) -> bool:
    return bool(names.cells[0].strip()) and not words.mentions(names.cells[0], words.TIME)


def _refuse_misaligned(names: Row, first: Row, separator: str) -> None:
    counts = f"line {names.line} has {len(names.cells)} headings but line {first.line} has {len(first.cells)} cells"
    if separator == "space":
        raise InputError(f"{counts}; quote headings that hold spaces, or give --header-line 0")
    if not any("." in cell and looks(cell) is Looks.NUMBER for cell in first.cells):
        raise InputError(f"{counts}; if the commas are decimal commas, give --separator ';', else --header-line 0")
