"""Samples and alarms as CSV or Parquet, a piece at a time, so that memory does not grow with the export."""

import codecs
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from monitor.alarms.finding import finding
from monitor.core.errors import NotFoundError
from monitor.core.readings import Readings
from monitor.engine.context import Context, channels_named
from monitor.engine.services.alarm_history import notes_on
from monitor.sources.files.own_export import COLUMNS, as_plain_text
from monitor.store import alarms, samples
from monitor.store.alarms import AlarmFilter
from monitor.store.samples import Channel
from monitor.watch.selection import Span

Format = Literal["csv", "parquet"]

ALARMS_AT_ONCE = 10_000
_TIME, _TEXT, _NUMBER = pa.timestamp("us", "UTC"), pa.string(), pa.float64()
_LABEL = pa.dictionary(pa.int32(), _TEXT)
SAMPLE_COLUMNS = pa.schema(zip(COLUMNS, (_TIME, _LABEL, _NUMBER, _LABEL, _LABEL), strict=True))
ALARM_COLUMNS = pa.schema(
    {
        "id": pa.int64(),
        **dict.fromkeys(("asset", "watch", "channel", "kind", "state", "priority"), _TEXT),
        **dict.fromkeys(("changed_at", "raised_at", "cleared_at"), _TIME),
        "bias": _NUMBER,
        "unit": _TEXT,
        **dict.fromkeys(("statistic", "threshold", "beta"), _NUMBER),
        "model": pa.int64(),
        "acknowledged_at": _TIME,
        **dict.fromkeys(("acknowledged_by", "suppressed", "verdict", "finding", "notes"), _TEXT),
        "incident": pa.int64(),
        "found_late": pa.bool_(),
        "withdrawn_at": _TIME,
    }
)


class Exports:
    """A mistake in what is asked for is raised at once, before the first piece."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def samples(self, span: Span, names: Sequence[str], asset: str | None, form: Format) -> Iterator[bytes]:
        """The samples, in time order, of the named channels and those of the asset, or else of all."""
        with self._context.read() as db:
            chosen = list(channels_named(db, tuple(names)).values())
            if asset is not None or not names:
                prefix = "" if asset is None else f"{asset}/"
                below = [one for one in samples.list_channels(db, None, 0) if one.name.startswith(prefix)]
                if prefix and not below:
                    raise NotFoundError(f'there is no asset named "{asset}"')
                chosen += below
        return _encoded(self._sample_tables({one.id: one for one in chosen}, span), SAMPLE_COLUMNS, form)

    def alarms(self, wanted: AlarmFilter, form: Format) -> Iterator[bytes]:
        # Excel takes CSV for UTF-8 only if it has a byte-order mark.
        return _encoded(self._alarm_tables(wanted), ALARM_COLUMNS, form, codecs.BOM_UTF8)

    def alarms_csv(self, wanted: AlarmFilter) -> bytes:
        return b"".join(self.alarms(wanted, "csv"))

    def _sample_tables(self, channels: Mapping[int, Channel], span: Span) -> Iterator[pa.Table]:
        if not channels:
            return
        for chunk in self._context.read_samples(channels, span):
            if chunk:
                yield _sample_table([channels[key] for key in chunk], list(chunk.values()))

    def _alarm_tables(self, wanted: AlarmFilter) -> Iterator[pa.Table]:
        with self._context.read() as db:
            ids = alarms.alarm_ids(db, wanted)
        for first in range(0, len(ids), ALARMS_AT_ONCE):
            some = ids[first : first + ALARMS_AT_ONCE]
            with self._context.read() as db:
                found, notes = alarms.find_alarms(db, some), notes_on(db, some)
            said = {key: " | ".join(f"{one.note} ({one.actor})" for one in own) for key, own in notes.items()}
            rows = [
                {name.replace("_us", "_at"): value for name, value in vars(alarm).items()}
                | {"finding": finding(alarm, self._context.settings.zone), "notes": said.get(key, "")}
                for key, alarm in sorted(found.items())
            ]
            yield pa.Table.from_pylist(rows, ALARM_COLUMNS)


def _sample_table(channels: Sequence[Channel], parts: Sequence[Readings]) -> pa.Table:
    readings = Readings.joined(parts)
    order = np.argsort(readings.time_us, kind="stable")
    place = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts])[order]
    columns = [
        pa.array(readings.time_us[order], _TIME),
        pa.DictionaryArray.from_arrays(place, [channel.name for channel in channels]),
        pa.array(readings.value[order], from_pandas=True),
        pa.DictionaryArray.from_arrays(place, [channel.unit for channel in channels]),
        pa.DictionaryArray.from_arrays(readings.good[order].astype(np.int32), ["bad", "good"]),
    ]
    return pa.table(columns, schema=SAMPLE_COLUMNS)


class _Pipe(io.RawIOBase):
    """Holds what has been written until it is drained."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, piece: bytes) -> int:  # type: ignore[override]
        self._pieces.append(bytes(piece))
        return len(piece)

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _encoded(tables: Iterable[pa.Table], columns: pa.Schema, form: Format, csv_mark: bytes = b"") -> Iterator[bytes]:
    from pyarrow import csv, parquet

    pipe = _Pipe()
    if form == "csv":
        yield csv_mark + ",".join(columns.names).encode() + b"\n"
        for table in tables:
            cells = [_csv_cells(column.combine_chunks()) for column in table.columns]
            csv.write_csv(pa.table(cells, names=columns.names), pipe, csv.WriteOptions(include_header=False))
            yield pipe.drain()
        return
    # Plain strings, which every reader opens alike; Parquet packs the repeats by itself.
    plain = pa.schema({column.name: _TEXT if column.type == _LABEL else column.type for column in columns})
    with parquet.ParquetWriter(pipe, plain, compression="zstd") as writer:
        for table in tables:
            writer.write_table(table.cast(plain))
            yield pipe.drain()
    yield pipe.drain()


def _csv_cells(column: pa.Array) -> pa.Array:
    from pyarrow import compute

    if column.type == _LABEL:
        return _csv_cells(column.dictionary).take(column.indices)
    if column.type == _TEXT:
        return pa.array([cell and as_plain_text(cell) for cell in column.to_pylist()], _TEXT)
    if column.type == _TIME:
        spaced = column.cast(pa.timestamp("us")).cast(_TEXT)
        return compute.binary_join_element_wise(compute.replace_substring(spaced, " ", "T"), "Z", "")
    return column
