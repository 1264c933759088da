"""The one way in for files: `read_file`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from monitor.core.errors import InputError
from monitor.sources.batch import Batch, BatchBuilder
from monitor.sources.files import words
from monitor.sources.files.formats import open_table
from monitor.sources.files.options import FileOptions
from monitor.sources.files.own_export import as_export
from monitor.sources.files.plan import make_plan
from monitor.sources.files.scan import Scan, in_parallel
from monitor.sources.files.series import Channels
from monitor.sources.files.slots import with_times_down
from monitor.sources.files.spool import Spool
from monitor.sources.files.summary import Summary
from monitor.sources.files.table import Chunk, Piece, Table
from monitor.sources.files.window import Window

Progress = Callable[[float], None]
# Fewer dropped rows than this are named one by one in a note, however short the file is.
FEWEST_TO_ASK = 5


class FileReading:
    """A file that has been read through. Its rows wait in a temporary file until it is closed."""

    def __init__(self, spool: Spool, scan: Scan, channels: Channels, notes: list[str], layout: FileOptions) -> None:
        self._spool, self._channels, self._rejected_rows = spool, channels, tuple(scan.rejected)
        summary = Summary(channels)
        for rows in spool.windows():
            summary.add(Window(rows, channels))
        self.channels = summary.channels()
        self.notes = [*notes, *scan.notes(), *summary.notes()]
        self.layout = layout
        self.rows = scan.rows
        self.samples = summary.samples
        self.rejected = scan.rejected_rows + summary.rejected_cells
        self.last_line = scan.last_line
        self.is_dated = scan.is_dated  # if not, the times count from 1970
        self.loss = _loss(scan, summary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._spool.close()

    def batches(self) -> Iterator[Batch]:
        """All samples in time order, as often as asked. An index is a line number."""
        names = tuple(self._channels.names)
        units = {name: unit for name, unit in zip(names, self._channels.units, strict=True) if unit}
        rejected = self._rejected_rows
        for rows in self._spool.windows():
            yield Window(rows, self._channels).batch(names, units, rejected)
            rejected = ()
        if rejected:
            builder = BatchBuilder()
            for rejection in rejected:
                builder.reject(rejection.index, rejection.reason)
            yield builder.build()

    def nominal_end_us(self, rows: int) -> dict[str, int]:
        """For each channel, the time of the last of the first `rows` rows that its device or name has."""
        if rows < 1:
            raise InputError("the number of nominal rows must be at least 1")
        of_cell = self._channels.of_cell
        seen, end_us = np.zeros(len(of_cell), dtype=np.int64), np.zeros(len(of_cell), dtype=np.int64)
        for window in self._spool.windows():
            counts = np.bincount(window.series, minlength=len(seen))
            taken = np.clip(rows - seen, 0, counts)
            by_series = window.time_us[np.argsort(window.series, kind="stable")]
            end_us[taken > 0] = by_series[(np.cumsum(counts) - counts + taken - 1)[taken > 0]]
            seen += counts
            if (seen >= rows).all():
                break
        ends_us: dict[str, int] = {}
        for series, place in zip(*np.nonzero((of_cell >= 0) & (seen > 0)[:, None]), strict=True):
            ends_us.setdefault(self._channels.names[of_cell[series, place]], int(end_us[series]))
        return ends_us


def read_file(
    path: Path | str,
    options: FileOptions | None = None,
    progress: Progress | None = None,
    *,
    first_line: int = 1,
    growing: bool = False,
) -> FileReading:
    """Read a file of any supported kind, or raise `InputError` if it cannot be read or leaves something in doubt.

    `progress` gets the fraction done. To follow a file that is `growing`, pass as `first_line` the line after the
    previous reading's `last_line`; a last line with no line end is then left for later.
    """
    options = options or FileOptions()
    report = progress or (lambda _: None)
    with open_table(Path(path), options, growing=growing) as table:
        head = _head(table)
        if (turned := with_times_down(table, head, options)) is not table:
            table, head = turned, _head(turned)
        table = as_export(table, head)
        notes = list(table.notes)
        plan = make_plan(table, head, partial(_chunks, table, first_line), options.or_else(table.implied), notes)
        # Where a row's time depends on all the rows before it, none can be skipped.
        skip_to = 1 if plan.sections[0].timing.format in ("rows", "clock") else first_line
        spool = Spool(plan.width)
        try:
            scan = Scan(table, plan, spool, first_line, options)
            scan.run(_pieces_from(table, skip_to), lambda fraction: report(0.9 * min(fraction, 1)))
            # The next reading would skip the lines that tell which table it is in.
            if growing and scan.has_breaks and scan.last_line > next(table.pieces()).last_line:
                raise InputError("the file holds several tables, and is too long to be read until it is finished")
            left_out: list[str] = []
            channels = scan.book.channels(options.asset, scan.first_title, left_out)
            if not channels.names:
                raise InputError(" ".join(["the file holds no samples.", *left_out, *scan.notes()]))
            layout = options.changed(**table.choices, **plan.choices)
            reading = FileReading(spool, scan, channels, notes + left_out, layout)
            # A few lines that were added to a file say nothing about how well it is understood.
            if reading.loss and first_line <= 1 and options.dropped_rows != "accept":
                raise InputError(f"{reading.loss} To read the rest all the same, give --dropped-rows accept.")
        except BaseException:
            spool.close()
            raise
    report(1.0)
    return reading


def _head(table: Table) -> Chunk:
    labels_first = words.names_time(table.headings[0].name)
    chunks = (piece.parse().for_preview(labels_first=labels_first) for piece in table.pieces())
    head = next((chunk for chunk in chunks if len(chunk.lines)), None)
    if head is None:
        raise InputError("the file has no rows of data")
    return head


def _loss(scan: Scan, summary: Summary) -> str | None:
    """What went wrong, if half of the file or more would be dropped."""
    repeated = summary.repeated_rows * summary.repeats_differ
    dropped, rows = scan.rejected_rows + repeated, scan.rejected_rows + scan.rows
    if dropped >= max(rows / 2, FEWEST_TO_ASK):
        why = (
            f"their times came before, with other values, as on line {summary.repeats.examples[0][0]}. Give "
            "--time-column if further columns tell the time, or --channel-columns if one tells the rows apart."
            if repeated > scan.rejected_rows
            else f"line {scan.rejected[0].index}: {scan.rejected[0].reason}. "
            "Check --time-column, --date-order and --separator."
        )
        return f"{dropped:,} of {rows:,} rows would be dropped: {why}"
    if summary.unread_numbers >= max(summary.samples, FEWEST_TO_ASK):
        line, problem = summary.unreadable.examples[0]
        return f"most values would be dropped: line {line}{problem}. Check --decimal and --missing."
    return None


def _pieces_from(table: Table, line: int) -> Iterator[Piece]:
    """The pieces from `line` on, after the first piece and the one before `line`, which give them their context."""
    skipped = None
    for at, piece in enumerate(table.pieces()):
        if at and piece.last_line < line:
            skipped = piece
            continue
        if skipped:
            yield skipped
            skipped = None
        yield piece
    if skipped:
        yield skipped


def _chunks(table: Table, line: int) -> Iterator[Chunk]:
    parsed = in_parallel(lambda piece: piece.parse(), _pieces_from(table, line))
    return (chunk for _, chunk in parsed if len(chunk.lines))
