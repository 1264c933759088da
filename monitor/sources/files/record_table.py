"""Files made of records that name their own values: JSON Lines, a JSON list, and labelled text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from monitor.core.errors import InputError
from monitor.sources.batch import Rejection
from monitor.sources.files import words
from monitor.sources.files.cells import Looks, looks
from monitor.sources.files.encoding import TextBlock
from monitor.sources.files.headings import plain_headings
from monitor.sources.files.labelled_text import labelled_record
from monitor.sources.files.number_text import unmistakable
from monitor.sources.files.table import CELLS_IN_A_CHUNK, Chunk, Piece, Row, Table, check_width, chunk_of_rows
from monitor.sources.files.units import is_unit
from monitor.sources.json_values import leaves, load_json

# A list has to be loaded whole, unlike JSON Lines.
LARGEST_LIST_BYTES = 64 << 20
MOST_LIST_CONTAINERS = 2_500_000
MOST_LIST_VALUES = 10_000_000

_Record = tuple[int, Any, float]  # line, what it holds, fraction of the file done


def is_json(head: TextBlock) -> bool:
    start = b"".join(head.data[:2000].split()).removeprefix(b"```jsonl").removeprefix(b"```json").removeprefix(b"```")
    return start.startswith((b'{"', b"[{", b"[[")) or head.data.count(b'\n{"', 0, 2000) > 1


def json_table(blocks: Callable[[], Iterator[TextBlock]], head: TextBlock) -> Table:
    """Nested keys are joined by dots. In a list, records count from 1 and stand in for lines."""
    first = [_record(line) for line in head.lines(5) if line.startswith("{")]
    by_line = any(isinstance(record, dict) and not any(_lists_in(record, (), {})) for record in first)
    by_line &= not head.data.lstrip().startswith(b"[")
    try:
        document = None if by_line and isinstance(first[0], dict) else _load_whole(blocks)
    except InputError:
        if not by_line:
            raise
        document = None  # only the first line is broken
    if document is None:
        return _table(partial(_lines, blocks, _record))
    lists = list(_lists_in(document, (), {}))
    records = list(_records_of([found for found in lists if found.has_times] or lists[:1]))
    numbered = [(number, record, number / len(records)) for number, record in enumerate(records, 1)]
    around = _settings(document) | (lists[0].around if lists else {})
    return replace(_table(numbered.__iter__), preamble=[Row(1, [key, str(value)]) for key, value in around.items()])


def labelled_table(blocks: Callable[[], Iterator[TextBlock]]) -> Table:
    return _table(partial(_lines, blocks, labelled_record))


def _table(records: Callable[[], Iterator[_Record]]) -> Table:
    keys: dict[str, int] = {}
    for _, record, _ in records():
        for key, _ in leaves(record) if isinstance(record, dict) else ():
            keys.setdefault(key, len(keys))
        check_width(len(keys))
    if not keys:
        raise InputError("the file has no rows of data: the JSON holds no records")

    def pieces() -> Iterator[Piece]:
        remaining = records()
        while some := list(islice(remaining, CELLS_IN_A_CHUNK // max(len(keys), 10))):
            yield Piece(partial(_chunk, some, keys), some[-1][0], some[-1][2])

    return Table(plain_headings(list(keys)), pieces)


def _record(line: str) -> Any:
    try:
        return load_json(line.strip().removesuffix(","))
    except InputError as error:
        return error


def _lines(blocks: Callable[[], Iterator[TextBlock]], parse: Callable[[str], Any]) -> Iterator[_Record]:
    for block in blocks():
        for number, line in enumerate(block.lines(), block.first_line):
            if line.strip() and not line.startswith(("#", "```")):
                yield number, parse(line), block.fraction_done


class _List(NamedTuple):
    path: tuple[str, ...]  # the keys that lead to it, and the names of the records that it lies within
    around: dict[str, Any]  # the plain values beside it and above it
    records: list[Any]

    @property
    def has_times(self) -> bool:
        return _has_time(self.records[0])


def _settings(value: Any) -> dict[str, Any]:
    """The plain values outside all lists."""
    found: dict[str, Any] = {}
    for key, item in value.items() if isinstance(value, dict) else ():
        found |= _settings(item) if isinstance(item, list | dict) else {key: item}
    return found


def _has_time(record: Any) -> bool:
    plain = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    return any(
        words.names_time(key)
        or looks(str(value)) is Looks.TIME
        or (type(value) in (int, float) and key in ("dt", "column 1") and value > 1e9)
        for key, value in plain.items()
    )


def _lists_in(value: Any, path: tuple[str, ...], around: dict[str, Any]) -> Iterator[_List]:
    """The lists of records at any depth. A list of rows counts as one, and so do equally long lists of values."""
    if isinstance(value, dict):
        around = around | {key: item for key, item in value.items() if not isinstance(item, list | dict)}
        columns = {key: item for key, item in value.items() if isinstance(item, list) and len(item) > 1}
        if (
            len(columns) > 1
            and len(set(map(len, columns.values()))) == 1
            and _has_time({key: item[0] for key, item in columns.items()})
        ):
            yield _List(
                path, around, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
            )
        for key, item in value.items():
            if isinstance(item, list | dict):
                yield from _lists_in(item, (*path, key), around | {"columns": value.get("columns")})
    elif isinstance(value, list) and value and isinstance(value[0], list):
        names = around["columns"] if isinstance(around.get("columns"), list) else []
        rows = [
            {str(names[at]) if at < len(names) else f"column {at + 1}": cell for at, cell in enumerate(row)}
            if isinstance(row, list)
            else None
            for row in value
        ]
        if _has_time(rows[0]):
            yield _List(path, around, rows)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        if not any(inner.has_times for inner in _lists_in(value[0], (), {})):
            yield _List(path, around, value)
            return
        for number, item in enumerate(value, 1):
            texts = (
                text for key, text in leaves(item) if isinstance(text, str) and not words.mentions(key, words.UNIT)
            )
            name = next(texts, "")
            yield from _lists_in(item, (*path, name if looks(name) is Looks.TEXT else str(number)), around)


def _records_of(lists: Sequence[_List]) -> Iterator[Any]:
    """Records from several lists are told apart by where their paths differ. A unit beside a list is its records'."""
    shared = set.intersection(*(set(found.path) for found in lists)) if lists else set()
    for found in lists:
        more = {"channel name": "/".join(step for step in found.path if step not in shared)} if len(lists) > 1 else {}
        more |= {
            key: unit for key, unit in found.around.items() if words.is_only(key, words.UNIT) and is_unit(str(unit))
        }
        yield from (more | record if more and isinstance(record, dict) else record for record in found.records)


def _load_whole(blocks: Callable[[], Iterator[TextBlock]]) -> Any:
    text = bytearray()
    for block in blocks():
        text += block.data
        if len(text) > LARGEST_LIST_BYTES:
            raise InputError(f"the limit for a JSON list is {LARGEST_LIST_BYTES >> 20} MiB; write one record a line")
    return load_json(bytes(text), MOST_LIST_CONTAINERS, MOST_LIST_VALUES)


def _chunk(records: Iterable[_Record], keys: dict[str, int]) -> Chunk:
    rows, rejected = [], []
    for line, record, _ in records:
        if not isinstance(record, dict):
            is_limit = isinstance(record, InputError) and "limit" in str(record)
            rejected.append(
                Rejection(line, str(record) if is_limit else "the line is not a record of names and values")
            )
            continue
        cells = [""] * len(keys)
        for key, value in leaves(record):
            if value is not None:
                text = unmistakable(value) if isinstance(value, float) else str(value)
                cells[keys[key]] = text if text.isascii() else text.encode(errors="replace").decode()
        rows.append(Row(line, cells))
    return replace(chunk_of_rows(rows, len(keys)), rejected=rejected)
