"""An uploaded file, read but not yet imported."""

import codecs
import re
import tempfile
import weakref
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.core.arrays import Ints
from monitor.engine.context import OnProgress
from monitor.engine.services.charts import GAP_STEPS, break_at_gaps
from monitor.engine.services.first_stretch import first_stretch
from monitor.engine.services.importing import SHOWN_REJECTIONS, nominal_spans
from monitor.sources.batch import Rejection, asset_of
from monitor.sources.files import FileOptions, FileReading, read_file
from monitor.sources.files.words import mentions
from monitor.ui.signal_stack import Signal
from monitor.watch.selection import Span

DRAWN_CHANNELS = 200
_HEAD_BYTES, _HEAD_LINES, _HEAD_WIDTH = 65536, 10, 400
_BUCKETS = 700
_READING_SHARE = 0.85  # of the time that a preview takes
_LABEL_WORDS = frozenset(("anomaly", "anomalous", "changepoint", "label", "labels", "class", "outlier", "attack"))


def first_lines(content: bytes, encoding: str | None) -> str:
    """The top of a text file, to choose lines and columns by. Empty if it is not plain text."""
    wide = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = content[:_HEAD_BYTES].decode(encoding or ("utf-16" if wide else "utf-8-sig"), errors="replace")
    lines = re.split(r"\r\n?|\n", text)[:_HEAD_LINES]
    return "" if "\0" in text else "\n".join(line[:_HEAD_WIDTH] for line in lines)


class Preview:
    """Holds the reading open for the import, and closes it when nothing refers to it any more."""

    def __init__(self, content: bytes, options: FileOptions, largest_nominal: int, progress: OnProgress) -> None:
        with tempfile.TemporaryDirectory(prefix="biaswatch-") as folder:
            path = Path(folder, "upload")
            path.write_bytes(content)
            self.reading = reading = read_file(path, options, lambda share: progress(_READING_SHARE * share))
        weakref.finalize(self, reading.close)
        start_us = min((channel.start_us for channel in reading.channels), default=0)
        self.span = Span(start_us=start_us, end_us=max((one.end_us for one in reading.channels), default=0))
        self.rejections: list[Rejection] = []
        self.signals = self._survey(progress)
        self.labels, self.flags, self._row_times_us = _sort_out(reading)
        members: dict[str, set[str]] = {}
        for channel in reading.channels:
            members.setdefault(asset_of(channel.name), set()).add(channel.name)
        self.suggested = {asset: first_stretch(reading, names, largest_nominal) for asset, names in members.items()}
        self._nominal: dict[int, dict[str, Span]] = {}

    @property
    def longest(self) -> int:
        """The most samples that any channel has."""
        return len(self._row_times_us)

    def rows_within(self, span: Span) -> int:
        """Of the channel with the most samples."""
        first, end = np.searchsorted(self._row_times_us, [span.start_us, span.end_us + 1])
        return int(end - first)

    def nominal(self, rows: int) -> dict[str, Span]:
        """Remembered, since the reading serves one thread at a time and the import may be using it."""
        if rows not in self._nominal:
            self._nominal[rows] = nominal_spans(self.reading, rows)
        return self._nominal[rows]

    def _survey(self, progress: OnProgress) -> dict[str, Signal]:
        """Notes the first rejections, and thins the first channels to the extremes of each bucket of time."""
        drawn = self.reading.channels[:DRAWN_CHANNELS]
        row_of = {channel.name: row for row, channel in enumerate(drawn)}
        width_us = (self.span.end_us - self.span.start_us) // _BUCKETS + 1
        low, high = np.full(len(drawn) * _BUCKETS, np.inf), np.full(len(drawn) * _BUCKETS, -np.inf)
        last_us, seen = np.full(len(low), self.span.start_us), 0
        for batch in self.reading.batches():
            self.rejections += batch.rejected[: SHOWN_REJECTIONS - len(self.rejections)]
            rows = np.array([row_of.get(name, -1) for name in batch.names], np.int64)[batch.channel]
            buckets = (batch.time_us - self.span.start_us) // width_us
            kept = batch.good & (rows >= 0) & (buckets >= 0) & (buckets < _BUCKETS)
            cells = (rows * _BUCKETS + buckets)[kept]
            np.minimum.at(low, cells, batch.value[kept])
            np.maximum.at(high, cells, batch.value[kept])
            np.maximum.at(last_us, cells, batch.time_us[kept])
            seen += len(batch)
            progress(_READING_SHARE + (1 - _READING_SHARE) * seen / max(self.reading.samples, 1))
        signals = {}
        for row, channel in enumerate(drawn):
            cells = row * _BUCKETS + np.flatnonzero(np.isfinite(low[row * _BUCKETS : (row + 1) * _BUCKETS]))
            extremes = np.column_stack([low[cells], high[cells]]).ravel()
            frame = pd.DataFrame({"time_us": last_us[cells].repeat(2), "value": extremes})
            usual_us = np.median(np.diff(last_us[cells])) if len(cells) > 1 else 0
            signals[channel.name] = Signal(channel.name, channel.unit, break_at_gaps(frame, int(GAP_STEPS * usual_us)))
        return signals


def _sort_out(reading: FileReading) -> tuple[list[str], list[str], Ints]:
    """The channels that look like labels, the others that hold only 0 and 1, and the times of the longest channel."""
    longest = max(reading.channels, key=lambda one: one.samples).name if reading.channels else None
    fractional: set[str] = set()
    beyond_flags: set[str] = set()
    times_us = [np.empty(0, np.int64)]
    for batch in reading.batches():
        channel, value = batch.channel[batch.good], batch.value[batch.good]
        for found, telling in ((fractional, value != value.round()), (beyond_flags, (value != 0) & (value != 1))):
            found.update(batch.names[place] for place in np.flatnonzero(np.bincount(channel[telling])))
        if longest in batch.names:
            times_us.append(batch.time_us[batch.good][channel == batch.names.index(longest)])
    names = [one.name for one in reading.channels if one.name not in fractional]
    labels = {name: None for name in names if mentions(name.rpartition("/")[2], _LABEL_WORDS)}
    flags = [name for name in names if name not in beyond_flags and name not in labels]
    return list(labels), flags, np.unique(np.concatenate(times_us))
