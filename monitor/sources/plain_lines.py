"""Line protocol read by columns, which is six times as fast and leaves the GIL free.

It takes the usual request, in which every line has a time and holds only numbers and booleans. line_protocol.py reads
any other, and says what is wrong with it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.core.errors import InputError
from monitor.sources.batch import LONGEST_NAME, TIME_RANGE_US, Batch
from monitor.sources.json_samples import MOST_SAMPLES

_ODD = r' \\"\x00-\x1f\x7f-\x9f'
_NUMBER = r"-?\d+\.?\d*(?:[eE][-+]?\d+)?|-?\d{1,18}i|\d{1,18}u"


def read_plain_lines(
    text: str, unit_ns: int, prefix_of: Callable[[str], str], booleans: Mapping[str, float], longest_line: int
) -> Batch | None:
    """None unless all of it is plain and valid. `prefix_of` gives the start of the names in a series."""
    try:
        lines = pc.ascii_trim(pc.split_pattern(pa.array([text]), "\n").flatten(), " \t\r")
        lengths = pc.binary_length(lines).to_numpy()
        numbers = np.flatnonzero(lengths)
        lines, field = lines.take(numbers), f"[^,={_ODD}]+=(?:{_NUMBER}|{'|'.join(booleans)})"
        plain = pc.match_substring_regex(lines, rf"^[^#{_ODD}](?:\\[,= ]|[^{_ODD}])* {field}(?:,{field})* \d+$")
        if lengths.max() > longest_line or not pc.all(plain).as_py():
            return None
        series, fields, stamps = _columns(pc.split_pattern(lines, " ", max_splits=2, reverse=True), 3)
        counts = pc.count_substring(fields, "=").to_numpy()
        stamps = stamps.cast(pa.int64()).to_numpy()
        if counts.sum() > MOST_SAMPLES or int(stamps.max()) * unit_ns // 1000 >= TIME_RANGE_US[1]:
            return None
        series = series.dictionary_encode()
        prefixes = pa.array(map(prefix_of, series.dictionary.to_pylist()), pa.string())
    except (InputError, UnicodeEncodeError, pa.ArrowInvalid):
        return None
    keys, texts = _columns(pc.split_pattern(pc.split_pattern(fields, ",").flatten(), "="), 2)
    line = np.repeat(np.arange(len(counts)), counts)
    names = pc.binary_join_element_wise(prefixes.take(series.indices.take(line)), keys, "").dictionary_encode()
    value = _values(texts, booleans)
    if pc.max(pc.utf8_length(names.dictionary)).as_py() > LONGEST_NAME or not np.isfinite(value).all():
        return None
    time_us = stamps // 1000 if unit_ns == 1 else stamps * (unit_ns // 1000)
    channel, good = names.indices.to_numpy().astype(np.int64), np.ones(len(line), np.bool_)
    return Batch(tuple(names.dictionary.to_pylist()), channel, time_us[line], value, good, numbers[line] + 1)


def _columns(lists: Any, width: int) -> list[Any]:
    cells = lists.flatten()
    return [cells.take(np.arange(n, len(cells), width)) for n in range(width)]


def _values(texts: Any, booleans: Mapping[str, float]) -> Any:
    as_digit = pa.array(map(str, booleans.values())).take(pc.index_in(texts, pa.array(list(booleans))))
    return pc.coalesce(as_digit, pc.ascii_rtrim(texts, "iu")).cast(pa.float64()).to_numpy().copy()
