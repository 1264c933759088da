"""Opening a file by what it holds, whatever its name."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from monitor.core.errors import InputError
from monitor.sources.files.encoding import BLOCK_BYTES, detect_encoding, read_blocks
from monitor.sources.files.header import HEAD_ROWS
from monitor.sources.files.labelled_text import is_labelled
from monitor.sources.files.options import FileOptions
from monitor.sources.files.own_export import DIALECT, is_exported_csv
from monitor.sources.files.record_table import is_json, json_table, labelled_table
from monitor.sources.files.remarks import listed
from monitor.sources.files.table import Table
from monitor.sources.files.text_table import text_table

# A packed file may unpack to this many times its size, within the bounds below. Real logs shrink 3 to 30 times.
LARGEST_RATIO = 200
ALWAYS_UNPACKED_BYTES = 128 << 20
NEVER_UNPACKED_BYTES = 32 << 30

_GZIP, _ZIP, _PARQUET, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError, RuntimeError, UnicodeError)


@contextmanager
def open_table(path: Path, options: FileOptions, *, growing: bool = False) -> Iterator[Table]:
    with tempfile.TemporaryDirectory(prefix="biaswatch-") as scratch:
        try:
            unpacked = _unpacked(path, Path(scratch) / "unpacked")
            table = _table(unpacked, options, growing and unpacked == path)
        except _DAMAGE as error:
            raise InputError(f"the file is damaged, incomplete or locked with a password: {error}") from None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        yield table


def _head(path: Path, size: int = 4) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/workbook.") for name in archive.namelist())


def _unpacked(path: Path, target: Path) -> Path:
    limit = min(NEVER_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, LARGEST_RATIO * path.stat().st_size))
    if _head(path).startswith(_GZIP):
        with gzip.open(path) as packed:
            return _copy(packed, target, limit)
    if _head(path) == _ZIP:
        with zipfile.ZipFile(path) as archive:
            if not _is_workbook(archive):
                names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
                if len(names) != 1:
                    raise InputError(
                        f"a zip file must be an Excel workbook or hold one file; this holds {listed(names)}"
                    )
                with archive.open(names[0]) as member:
                    return _copy(member, target, limit)
    return path


def _copy(packed: IO[bytes] | gzip.GzipFile, target: Path, limit: int) -> Path:
    with target.open("wb") as file:
        while data := packed.read(1 << 20):
            if file.tell() + len(data) > limit:
                raise InputError(f"the file unpacks to more than its limit of {limit >> 20:,} MiB; unpack it first")
            file.write(data)
    return target


def _table(path: Path, options: FileOptions, growing: bool) -> Table:
    mark = _head(path)
    if mark == _PARQUET:
        from monitor.sources.files.parquet_table import parquet_table

        return parquet_table(path)
    if mark in (_ZIP, _OLD_EXCEL):
        from monitor.sources.files.workbook import check_size, workbook_table

        if mark == _ZIP:
            with zipfile.ZipFile(path) as archive:
                check_size(archive)
        return workbook_table(path, options)
    encoding, guessed = (options.encoding, False) if options.encoding else detect_encoding(_head(path, BLOCK_BYTES))
    blocks = partial(read_blocks, path, path.stat().st_size, encoding, growing=growing)
    head = next(blocks(), None)
    if head is None or head.data.isspace():
        raise InputError("the file is empty")
    if is_exported_csv(head.data):
        table = text_table(blocks, head, options.or_else(DIALECT))
    elif is_json(head):
        table = json_table(blocks, head)
    elif options.separator is None and is_labelled(head.lines(HEAD_ROWS)):
        table = labelled_table(blocks)
    else:
        table = text_table(blocks, head, options)
    guess = f"The encoding is not marked and was taken to be {encoding}; if names look wrong, give --encoding."
    notes = [guess, *table.notes] if guessed else table.notes
    return replace(table, choices={**table.choices, "encoding": encoding}, notes=notes)
