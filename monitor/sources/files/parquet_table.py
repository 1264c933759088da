"""Parquet."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from monitor.core.errors import InputError
from monitor.sources.files.headings import plain_headings
from monitor.sources.files.remarks import listed
from monitor.sources.files.table import CELLS_IN_A_CHUNK, Chunk, Column, Piece, Table, check_width


def parquet_table(path: Path) -> Table:
    """Rows count from 1, and stand in for lines."""
    try:
        fields = list(parquet.read_schema(path))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged: {error}") from None
    flat = [at for at, field in enumerate(fields) if not pa.types.is_nested(field.type)]
    if not check_width(len(flat)):
        raise InputError("the file has no column of plain values")

    def pieces() -> Iterator[Piece]:
        done = 0
        try:
            with parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
                for batch in file.iter_batches(CELLS_IN_A_CHUNK // len(flat)):
                    lines = np.arange(done + 1, done + 1 + len(batch))
                    done += len(batch)
                    columns = [_plain(batch.column(at)) for at in flat]
                    yield Piece(partial(Chunk, columns, lines), done, done / file.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"the Parquet file is damaged: {error}") from None

    names = [fields[at].name for at in flat]
    headings = plain_headings(["index" if name.startswith("__index_level_") else name for name in names])
    nested = [f'"{field.name}"' for field in fields if pa.types.is_nested(field.type)]
    return Table(headings, pieces, notes=[f"Left out, as lists or records: {listed(nested)}."] if nested else [])


def _plain(column: Column) -> Column:
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode())
    if pa.types.is_duration(kind):  # as seconds
        return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_timestamp(kind):
        return column
    try:
        text = column.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:  # raw bytes
        return pa.nulls(len(column), pa.string())
    return text
