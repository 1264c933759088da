"""Series thinned for charts. Each bucket of time keeps its extremes, so that no spike is lost."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.store.database import Db, columns_of
from monitor.watch.extremes import STRETCH
from monitor.watch.selection import Span

Output = Literal["scores", "expectations"]

STRANDS: dict[Output, str] = {"scores": "detector", "expectations": "about"}  # what tells a watch's lines apart
SAME_ROW: dict[Output, str] = {output: f"watch, {strand}, time_us" for output, strand in STRANDS.items()}
# Each row that stands for itself or for a stretch, with the medians of that.
TYPICAL = """SELECT watch, time_us, observed, expected, stands_for,
        coalesce(median_residual, observed - expected) AS residual,
        coalesce(median_size, abs(observed - expected)) AS size
    FROM {} WHERE about = 0 AND stands_for > 0"""


@dataclass(frozen=True)
class Detail:
    """Rows of detector output that were made again. They take the place of the stored extremes among them."""

    output: Output
    rows: pd.DataFrame | None

    @contextmanager
    def among_stored(self, db: Db, where: str) -> Iterator[str]:
        """Gives a table of all rows that meet the condition, for the statements inside."""
        stored = f"(FROM {self.output} WHERE {where})"
        if self.rows is None:
            yield stored
            return
        with db.given({str(name): column.to_numpy() for name, column in self.rows.items()}, "made"):
            made = f"(SELECT *, 1 AS stands_for FROM made WHERE {where})"
            yield f"(FROM {stored} ANTI JOIN {made} USING ({SAME_ROW[self.output]}) UNION ALL BY NAME FROM {made})"


def bucket_us(span: Span, points: int) -> int:
    return max(2 * (span.end_us - span.start_us) // points, 1)


def samples_for(points: int) -> int:
    """From so many on, the stored extremes give a chart all that it can show."""
    return points * STRETCH // 2


def _between(start_us: int, end_us: int) -> str:
    return f"time_us BETWEEN {start_us:d} AND {end_us:d}"


def count_scored(db: Db, spans: Mapping[int, Span]) -> dict[int, int]:
    """By watch, about how many samples it has scored within its span."""
    own = {name: [getattr(span, name) for span in spans.values()] for name in ("start_us", "end_us")}
    with db.given({"watch": list(spans), **own}):
        found = db.run(
            f"""SELECT watch, max(n) FROM (
                SELECT watch, sum(stands_for) AS n FROM scores JOIN given USING (watch)
                WHERE {_among("watch", spans)} AND {_between(min(own["start_us"]), max(own["end_us"]))}
                    AND time_us BETWEEN start_us AND end_us GROUP BY watch, detector
            ) GROUP BY watch"""
        )
    return dict(found)


def recorded(
    db: Db, output: Output, watches: Collection[int], start_us: int, end_us: int, columns: Sequence[str]
) -> dict[str, Any]:
    """The stored rows, in no order."""
    where = f"{_among('watch', watches)} AND {_between(start_us, end_us)}"
    return db.columns(f"SELECT {', '.join(columns)} FROM {output} WHERE {where}")


def _thinned(
    db: Db, rows: str, extremes: Sequence[str], apart: str, span: Span, points: int, *params: object
) -> pd.DataFrame:
    """Few enough `rows` come back whole. Buckets are fixed in time, so that a live chart does not shimmer."""
    chosen = f"SELECT * FROM ({rows}) WHERE time_us BETWEEN {span.start_us} AND {span.end_us}"
    if (
        db.value(f"SELECT coalesce(max(n), 0) FROM (SELECT count(*) n FROM ({chosen}) GROUP BY {apart})", *params)
        <= points
    ):
        return db.frame(f"{chosen} ORDER BY time_us", *params)
    kept = "".join(f"arg_min(r, {extreme}), arg_max(r, {extreme}), " for extreme in extremes)
    return db.frame(
        f"""SELECT DISTINCT * FROM (SELECT unnest(kept) FROM (
            SELECT unnest([{kept} arg_max(r, time_us)]) AS kept
            FROM ({chosen}) r GROUP BY time_us // {bucket_us(span, points)}, {apart}
        )) ORDER BY time_us""",
        *params,
    )


def _among(column: str, ids: Collection[int]) -> str:
    """Written out, with bounds, so that DuckDB skips the row groups of other channels."""
    if not ids:
        return "false"
    return f"{column} BETWEEN {min(ids):d} AND {max(ids):d} AND {column} IN ({', '.join(f'{n:d}' for n in ids)})"


def signals(db: Db, channels: Collection[int], span: Span, points: int) -> pd.DataFrame:
    # Where retention has deleted the samples, each roll-up's extremes stand in for them.
    own = _among("channel", channels)
    rows = f"""SELECT channel, time_us, value, good FROM samples WHERE {own} UNION ALL
        FROM (
            SELECT DISTINCT channel, unnest([low_us, high_us]) AS time_us, unnest([low, high]), true
            FROM rollups WHERE {own}
        ) ANTI JOIN (FROM samples_kept WHERE {own}) USING (channel, time_us)"""
    return _thinned(db, rows, ["value"], "channel, good", span, points)


def scores(db: Db, watch: int, span: Span, points: int, detail: Detail) -> pd.DataFrame:
    columns = "detector, time_us, statistic, bias, bias_sd, beta, onset_us, about::SMALLINT AS about"
    with detail.among_stored(db, f"watch = {watch:d} AND {_between(span.start_us, span.end_us)}") as table:
        frame = _thinned(db, f"SELECT {columns} FROM {table}", ["statistic"], "detector", span, points)
    return frame.assign(detector=frame["detector"].map(dict(db.run("SELECT id, name FROM detectors"))))


def expectations(db: Db, watch: int, span: Span, points: int, detail: Detail) -> pd.DataFrame:
    with detail.among_stored(db, f"watch = {watch:d} AND {_between(span.start_us, span.end_us)}") as table:
        rows = f"SELECT about, time_us, observed, expected FROM {table}"
        return _thinned(db, rows, ["observed - expected"], "about", span, points)


def own_expectations(db: Db, watches: Collection[int], span: Span, points: int, detail: Detail) -> pd.DataFrame:
    """Of each watch's first channel, with the extremes of what is expected as well as of the difference."""
    where = f"about = 0 AND {_among('watch', watches)} AND {_between(span.start_us, span.end_us)}"
    with detail.among_stored(db, where) as table:
        rows = f"SELECT watch, time_us, observed, expected FROM {table}"
        return _thinned(db, rows, ["observed - expected", "expected"], "watch", span, points)


@dataclass(frozen=True)
class Stretch:
    """Of one watch. With a `level`, its channel's samples are held against that, and else what it expected."""

    watch: int
    channel: int
    level: float | None
    start_us: int
    end_us: int


def typical_departures(db: Db, stretches: Sequence[Stretch], parts: int, detail: Detail) -> list[pd.DataFrame]:
    """For each stretch, the medians of `expected`, `residual` and its `size` in each `part` that has samples."""
    if not stretches:
        return []
    times = f"time_us BETWEEN {min(s.start_us for s in stretches)} AND {max(s.end_us for s in stretches)}"
    watches = _among("watch", {s.watch for s in stretches if s.level is None})
    channels = _among("s.channel", {s.channel for s in stretches if s.level is not None})
    with (
        detail.among_stored(db, f"{watches} AND {times}") as table,
        db.given({**columns_of(stretches), "place": range(len(stretches))}),
    ):
        found = db.frame(
            f"""SELECT place, floor((time_us - start_us) / (end_us - start_us + 1) * {parts:d})::INTEGER AS part,
                median(expected) AS expected, median(residual) AS residual, median(size) AS size
            FROM (
                SELECT place, start_us, end_us, time_us, expected, residual, size
                FROM ({TYPICAL.format(table)}) JOIN given USING (watch) WHERE level IS NULL
                UNION ALL SELECT place, start_us, end_us, time_us, level::DOUBLE, value - level, abs(value - level)
                FROM due_samples s JOIN given USING (channel)
                WHERE level IS NOT NULL AND good AND {channels} AND {times}
            ) WHERE time_us BETWEEN start_us AND end_us AND isfinite(residual) GROUP BY ALL ORDER BY ALL"""
        )
    edges = np.searchsorted(found["place"], np.arange(len(stretches) + 1))
    return [found[start:end] for start, end in pairwise(edges)]


def spaced(db: Db, channels: Collection[int], span: Span, points: int, model: tuple[int, int] | None) -> pd.DataFrame:
    """Each channel's first good sample in each of so many parts; with `model` (owner, version), of its nominal data."""
    table = f"(FROM nominal_samples WHERE watch = {model[0]:d} AND version = {model[1]:d})" if model else "samples"
    return db.frame(
        f"""SELECT channel, min(time_us) AS time_us, arg_min(value, time_us) AS value FROM {table}
        WHERE good AND {_among("channel", channels)} AND time_us BETWEEN {span.start_us} AND {span.end_us}
        GROUP BY channel, time_us // {bucket_us(span, 2 * points)} ORDER BY 2"""
    )


def residuals(db: Db, watch: int, span: Span, detail: Detail) -> Readings:
    """Observed less expected of a watch's first channel, whole."""
    with detail.among_stored(db, f"watch = {watch:d} AND {_between(span.start_us, span.end_us)}") as table:
        found = db.columns(
            f"""SELECT time_us, observed - expected AS value FROM {table}
            WHERE about = 0 AND stands_for = 1 AND isfinite(observed - expected) ORDER BY time_us"""
        )
    return Readings(found["time_us"], found["value"], np.ones(len(found["value"]), np.bool_))


def sparklines(db: Db, since_us: Mapping[int, int], points: int) -> dict[int, Floats]:
    """Each channel's last good values after its own time in `since_us`."""
    if not since_us:
        return {}
    with db.given({"channel": np.array(list(since_us), np.int32), "since_us": list(since_us.values())}):
        found = db.run(
            f"""SELECT channel, arg_max(value, time_us, {int(points)}) FROM samples JOIN given USING (channel)
            WHERE good AND time_us >= since_us AND time_us >= ? GROUP BY channel""",
            min(since_us.values()),
        )
    return {channel: np.array(values[::-1]) for channel, values in found}
