"""Series thinned for charts. Each bucket of time keeps its extremes, so that no spike is lost."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.store.database import Db, columns_of
from monitor.watch.selection import Span


def bucket_us(span: Span, points: int) -> int:
    return max(2 * (span.end_us - span.start_us) // points, 1)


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


def scores(db: Db, watch: int, span: Span, points: int) -> pd.DataFrame:
    rows = "SELECT * EXCLUDE watch FROM scores WHERE watch = ?"
    frame = _thinned(db, rows, ["statistic"], "detector", span, points, watch)
    return frame.assign(detector=frame["detector"].map(dict(db.run("SELECT id, name FROM detectors"))))


def expectations(db: Db, watch: int, span: Span, points: int) -> pd.DataFrame:
    rows = "SELECT * EXCLUDE watch FROM expectations WHERE watch = ?"
    return _thinned(db, rows, ["observed - expected"], "about", span, points, watch)


def own_expectations(db: Db, watches: Collection[int], span: Span, points: int) -> pd.DataFrame:
    """Of each watch's first channel, with the extremes of what is expected as well as of the difference."""
    rows = f"SELECT * EXCLUDE about FROM expectations WHERE about = 0 AND {_among('watch', watches)}"
    return _thinned(db, rows, ["observed - expected", "expected"], "watch", span, points)


@dataclass(frozen=True)
class Stretch:
    """Of one watch. With a `level`, its channel's samples are held against that, and else what it expected."""

    watch: int
    channel: int
    level: float | None
    start_us: int
    end_us: int


def typical_departures(db: Db, stretches: Sequence[Stretch], parts: int) -> list[pd.DataFrame]:
    """For each stretch, the medians of `expected`, `residual` and its `size` in each `part` that has samples."""
    if not stretches:
        return []
    times = f"time_us BETWEEN {min(s.start_us for s in stretches)} AND {max(s.end_us for s in stretches)}"
    watches = _among("e.watch", {s.watch for s in stretches if s.level is None})
    channels = _among("s.channel", {s.channel for s in stretches if s.level is not None})
    with db.given({**columns_of(stretches), "place": range(len(stretches))}):
        found = db.frame(
            f"""SELECT place, floor((time_us - start_us) / (end_us - start_us + 1) * {parts:d})::INTEGER AS part,
                median(expected) AS expected, median(observed - expected) AS residual,
                median(abs(observed - expected)) AS size
            FROM (
                SELECT place, start_us, end_us, time_us, observed, expected FROM expectations e JOIN given USING (watch)
                WHERE level IS NULL AND about = 0 AND {watches} AND {times}
                UNION ALL SELECT place, start_us, end_us, time_us, value, level::DOUBLE
                FROM due_samples s JOIN given USING (channel)
                WHERE level IS NOT NULL AND good AND {channels} AND {times}
            ) WHERE time_us BETWEEN start_us AND end_us AND isfinite(observed - expected) GROUP BY ALL ORDER BY ALL"""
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


def residuals(db: Db, watch: int, span: Span) -> Readings:
    """Observed less expected of a watch's first channel, whole."""
    found = db.columns(
        """SELECT time_us, observed - expected AS value FROM expectations
        WHERE watch = ? AND about = 0 AND time_us BETWEEN ? AND ? AND isfinite(observed - expected) ORDER BY time_us""",
        *(watch, span.start_us, span.end_us),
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
