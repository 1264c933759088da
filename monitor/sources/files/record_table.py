"""Files made of records that name their own values: JSON Lines, a JSON list, and labelled text."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from monitor.core.errors import InputError
from monitor.sources.batch import Rejection
from monitor.sources.files.encoding import TextBlock
from monitor.sources.files.headings import plain_headings
from monitor.sources.files.labelled_text import labelled_record
from monitor.sources.files.number_text import unmistakable
from monitor.sources.files.table import CELLS_IN_A_CHUNK, Chunk, Piece, Row, Table, check_width, chunk_of_rows
from monitor.sources.json_values import leaves, load_json

# A list has to be loaded whole, unlike JSON Lines.
LARGEST_LIST_BYTES = 64 << 20
MOST_LIST_CONTAINERS = 2_500_000
MOST_LIST_VALUES = 10_000_000

_Record = tuple[int, Any, float]  # line, what it holds, fraction of the file done


def is_json(head: TextBlock) -> bool:
    start = b"".join(head.data[:2000].split()).removeprefix(b"```jsonl").removeprefix(b"```json").removeprefix(b"```")
    return start.startswith((b'{"', b"[{")) or head.data.count(b'\n{"', 0, 2000) > 1


def json_table(blocks: Callable[[], Iterator[TextBlock]], head: TextBlock) -> Table:
    """Nested keys are joined by dots. In a list, records count from 1 and stand in for lines."""
    first = [_record(line) for line in head.lines(5) if line.startswith("{")]
    by_line = any(isinstance(record, dict) and _list_in(record) is None for record in first)
    if by_line and not head.data.lstrip().startswith(b"["):
        return _table(partial(_lines, blocks, _record))
    return _table(_whole_list(blocks).__iter__)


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
    except InputError:
        return None


def _lines(blocks: Callable[[], Iterator[TextBlock]], parse: Callable[[str], Any]) -> Iterator[_Record]:
    for block in blocks():
        for number, line in enumerate(block.lines(), block.first_line):
            if line.strip() and not line.startswith(("#", "```")):
                yield number, parse(line), block.fraction_done


def _list_in(document: Any) -> list[Any] | None:
    for value in document.values() if isinstance(document, dict) else [document]:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return value
    return None


def _whole_list(blocks: Callable[[], Iterator[TextBlock]]) -> list[_Record]:
    text = bytearray()
    for block in blocks():
        text += block.data
        if len(text) > LARGEST_LIST_BYTES:
            raise InputError(f"the limit for a JSON list is {LARGEST_LIST_BYTES >> 20} MiB; write one record a line")
    records = _list_in(load_json(bytes(text), MOST_LIST_CONTAINERS, MOST_LIST_VALUES)) or []
    return [(number, record, number / len(records)) for number, record in enumerate(records, 1)]


def _chunk(records: Iterable[_Record], keys: dict[str, int]) -> Chunk:
    rows, rejected = [], []
    for line, record, _ in records:
        if not isinstance(record, dict):
            rejected.append(Rejection(line, "the line is not a record of names and values"))
            continue
        cells = [""] * len(keys)
        for key, value in leaves(record):
            if value is not None:
                text = unmistakable(value) if isinstance(value, float) else str(value)
                cells[keys[key]] = text if text.isascii() else text.encode(errors="replace").decode()
        rows.append(Row(line, cells))
    return replace(chunk_of_rows(rows, len(keys)), rejected=rejected)
