"""Where the rows of a series live as they age. Readers see the tiers of each through one view.

`new` takes rows as they arrive. From there they move to `sorted`, where one channel's rows lie together, which makes
them cheap to read and lets them compress. Retention deletes them in the end, but first copies those around an alarm
to `kept`, and a summary to `rollups` or `coarse`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.core.arrays import Ints
from monitor.store.database import Columns, Db

Series = Literal["samples", "scores", "expectations"]

SORT_AT_ROWS = 1_000_000
# Rows that arrive in runs this long need no sorting. DuckDB packs times 2,048 at once, and such a group takes four
# bytes a row if a run ends in it, so shorter ones will do only in a batch that sorting would not much improve on.
LONG_RUN, FAIR_RUN = 8192, 1000


@dataclass(frozen=True)
class _Layout:
    owner: str
    strand: str  # what tells one line from another
    height: str = ""  # the coarse tier keeps the rows where this peaks


_LAYOUTS: dict[Series, _Layout] = {
    "samples": _Layout("channel", "channel"),
    "scores": _Layout("watch", "watch, detector", "statistic"),
    "expectations": _Layout("watch", "watch, about", "abs(observed - expected)"),
}


def append(db: Db, series: Series, columns: Columns) -> None:
    owners = np.asarray(columns[_LAYOUTS[series].owner])
    run = len(owners) / (np.count_nonzero(owners[1:] != owners[:-1]) + 1)
    tier = "sorted" if run >= (FAIR_RUN if 4 * len(owners) >= SORT_AT_ROWS else LONG_RUN) else "new"
    db.append_meanwhile(f"{series}_{tier}", columns)


def sort_new_rows(db: Db) -> None:
    """At most one series in a call, so that the writer is not held up for long."""
    for series, layout in _LAYOUTS.items():
        if db.value(f"SELECT count(*) FROM {series}_new") >= SORT_AT_ROWS:
            db.run(f"INSERT INTO {series}_sorted FROM {series}_new ORDER BY {layout.strand}, time_us")
            # Unlike DELETE, this does not write each row to the log.
            db.run(f"CREATE OR REPLACE TABLE {series}_new AS FROM {series}_new LIMIT 0")
            return


def expire(
    db: Db, series: Series, before_us: dict[int, int], evidence: Columns, bucket_us: int, needed: Columns | None = None
) -> dict[int, int]:
    """Delete each owner's rows before its own time, a multiple of `bucket_us`. Returns how many each has lost.

    `evidence` has the columns owner, start_us and end_us: the stretches to keep. The samples in those of `needed` are
    put aside, where only the recomputation of detector output sees them.
    """
    layout = _LAYOUTS[series]
    owner = layout.owner
    # The bare bounds let DuckDB skip whole row groups.
    bounds = f"time_us < {max(before_us.values())} AND {owner} BETWEEN {min(before_us)} AND {max(before_us)}"
    old = f"{owner} = owner AND time_us < before_us AND {bounds}"
    with db.given({"owner": list(before_us), "before_us": list(before_us.values())}):
        db.run(
            f"""CREATE TEMP TABLE expiring AS
            FROM (FROM {series}_new UNION ALL FROM {series}_sorted) SEMI JOIN given ON {old}"""
        )
        for tier in ("new", "sorted"):
            db.run(f"DELETE FROM {series}_{tier} USING given WHERE {old}")
    with db.given(evidence):
        is_evidence = f"JOIN given ON {owner} = owner AND time_us BETWEEN start_us AND end_us"
        db.run(f"INSERT INTO {series}_kept FROM expiring SEMI {is_evidence}")
        db.run(f"CREATE TEMP TABLE lost AS FROM expiring ANTI {is_evidence}")
    if needed:
        with db.given(needed):
            db.run(
                f"""INSERT INTO expired_samples SELECT channel, time_us, value, good, serial
                FROM lost SEMI {is_evidence}
                ORDER BY channel, time_us"""
            )
    lost = dict(db.run(f"SELECT {owner}, count(*) FROM lost GROUP BY ALL"))
    bucket = f"time_us - (time_us % {bucket_us} + {bucket_us}) % {bucket_us}"
    if series == "samples":
        # The sum behind a plain mean can overflow, where a sender marks an error with the largest double.
        mean = "CASE WHEN isfinite(avg(value)) THEN avg(value) ELSE avg(value / 2 ** 64) * 2 ** 64 END"
        db.run(
            f"""INSERT INTO rollups SELECT channel, {bucket} AS start_us, count(*), {mean}, min(value), max(value),
                arg_min(time_us, value), arg_max(time_us, value)
            FROM expiring WHERE good GROUP BY ALL ORDER BY channel, start_us"""
        )
    else:
        db.run(
            f"""INSERT INTO {series}_coarse SELECT unnest(arg_max(e, {layout.height})) FROM lost e
            GROUP BY {layout.strand}, {bucket} HAVING max({layout.height}) IS NOT NULL"""
        )
    db.run("DROP TABLE expiring; DROP TABLE lost")
    return lost


def expire_summaries(db: Db, before_us: Ints) -> None:
    """Delete the summaries from before their channel's time. `before_us` is indexed by channel."""
    with db.given({"owner": np.arange(len(before_us)), "before_us": before_us}):
        db.run("DELETE FROM rollups USING given WHERE channel = owner AND start_us < before_us")
        for series in ("scores", "expectations"):
            db.run(
                f"""DELETE FROM {series}_coarse USING watches w JOIN given ON owner = lead
                WHERE watch = w.id AND time_us < before_us"""
            )
