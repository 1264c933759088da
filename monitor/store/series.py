"""Series thinned for charts. Each bucket of time keeps its extremes, so that no spike is lost."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.store.database import Db
from monitor.watch.selection import Span


def bucket_us(span: Span, points: int) -> int:
    return max(2 * (span.end_us - span.start_us) // points, 1)


def _thinned(db: Db, rows: str, extreme: str, apart: str, span: Span, points: int, *params: object) -> pd.DataFrame:
    """Few enough `rows` come back whole. Buckets are fixed in time, so that a live chart does not shimmer."""
    chosen = f"SELECT * FROM ({rows}) WHERE time_us BETWEEN {span.start_us} AND {span.end_us}"
    if (
        db.value(f"SELECT coalesce(max(n), 0) FROM (SELECT count(*) n FROM ({chosen}) GROUP BY {apart})", *params)
        <= points
    ):
        return db.frame(f"{chosen} ORDER BY time_us", *params)
    return db.frame(
        f"""SELECT DISTINCT * FROM (SELECT unnest(kept) FROM (
            SELECT unnest([arg_min(r, {extreme}), arg_max(r, {extreme}), arg_max(r, time_us)]) AS kept
            FROM ({chosen}) r GROUP BY time_us // {bucket_us(span, points)}, {apart}
        )) ORDER BY time_us""",
        *params,
    )


def signal(db: Db, channel: int, span: Span, points: int) -> pd.DataFrame:
    # Where retention has deleted the samples, each roll-up's extremes stand in for them.
    rows = """SELECT time_us, value, good FROM samples WHERE channel = $1 UNION ALL
        FROM (
            SELECT DISTINCT unnest([low_us, high_us]) AS time_us, unnest([low, high]), true
            FROM rollups WHERE channel = $1
        ) ANTI JOIN (FROM samples_kept WHERE channel = $1) USING (time_us)"""
    return _thinned(db, rows, "value", "good", span, points, channel)


def scores(db: Db, watch: int, span: Span, points: int) -> pd.DataFrame:
    rows = "SELECT * EXCLUDE watch FROM scores WHERE watch = ?"
    frame = _thinned(db, rows, "statistic", "detector", span, points, watch)
    return frame.assign(detector=frame["detector"].map(dict(db.run("SELECT id, name FROM detectors"))))


def expectations(db: Db, watch: int, span: Span, points: int) -> pd.DataFrame:
    rows = "SELECT * EXCLUDE watch FROM expectations WHERE watch = ?"
    return _thinned(db, rows, "observed - expected", "about", span, points, watch)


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
