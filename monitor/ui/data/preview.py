"""An uploaded file, read but not yet imported."""

import codecs
import re
import tempfile
import weakref
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.engine.context import OnProgress
from monitor.engine.services.charts import GAP_STEPS, break_at_gaps
from monitor.engine.services.importing import SHOWN_REJECTIONS, nominal_spans
from monitor.sources.batch import Rejection
from monitor.sources.files import FileOptions, read_file
from monitor.ui.signal_stack import Signal
from monitor.watch.selection import Span

DRAWN_CHANNELS = 200
_HEAD_BYTES, _HEAD_LINES, _HEAD_WIDTH = 65536, 10, 400
_BUCKETS = 700
_READING_SHARE = 0.85  # of the time that a preview takes


def first_lines(content: bytes, encoding: str | None) -> str:
    """The top of a text file, to choose lines and columns by. Empty if it is not plain text."""
    wide = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = content[:_HEAD_BYTES].decode(encoding or ("utf-16" if wide else "utf-8-sig"), errors="replace")
    lines = re.split(r"\r\n?|\n", text)[:_HEAD_LINES]
    return "" if "\0" in text else "\n".join(line[:_HEAD_WIDTH] for line in lines)


class Preview:
    """Holds the reading open for the import, and closes it when nothing refers to it any more."""

    def __init__(self, content: bytes, options: FileOptions, progress: OnProgress) -> None:
        with tempfile.TemporaryDirectory(prefix="biaswatch-") as folder:
            path = Path(folder, "upload")
            path.write_bytes(content)
            self.reading = reading = read_file(path, options, lambda share: progress(_READING_SHARE * share))
        weakref.finalize(self, reading.close)
        start_us = min((channel.start_us for channel in reading.channels), default=0)
        self.span = Span(start_us=start_us, end_us=max((one.end_us for one in reading.channels), default=0))
        self.rejections: list[Rejection] = []
        self.signals = self._survey(progress)
        self._nominal: dict[int, dict[str, Span]] = {}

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
