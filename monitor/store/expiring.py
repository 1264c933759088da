"""How much a retention would delete."""

from dataclasses import dataclass
from typing import Literal

from monitor.store.database import Db

Rows = Literal["samples", "scores", "rollups"]

_ROWS: dict[Rows, str] = {
    "samples": "SELECT channel, time_us, 1 AS rows FROM (FROM samples_new UNION ALL FROM samples_sorted)",
    "scores": """SELECT lead AS channel, time_us, stands_for AS rows
        FROM (FROM scores_new UNION ALL FROM scores_sorted) JOIN watches w ON w.id = watch""",
    "rollups": "SELECT channel, start_us AS time_us, 1 AS rows FROM rollups",
}


@dataclass(frozen=True)
class Expiring:
    rows: int
    channels: int
    first_us: int | None
    last_us: int | None


def older_than(db: Db, rows: Rows, age_us: int) -> Expiring:
    """Counted back from each channel's latest sample. Rows that retention would spare are among them."""
    (found,) = db.rows(
        Expiring,
        f"""SELECT coalesce(sum(rows), 0) AS rows, count(DISTINCT channel) AS channels,
            min(time_us) AS first_us, max(time_us) AS last_us
        FROM ({_ROWS[rows]}) JOIN channels c ON c.id = channel WHERE time_us < c.last_us::HUGEINT - ?""",
        age_us,
    )
    return found
