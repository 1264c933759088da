"""Which samples arrived together, for the latest blocks. engine/live/arrival_order.py says why that is kept."""

import numpy as np

from monitor.core.arrays import Ints
from monitor.store.database import Columns, Db


def append(db: Db, block: int, channel: Ints, first_us: Ints, last_us: Ints) -> None:
    columns = {"block": np.full(len(channel), block), "channel": channel, "first_us": first_us, "last_us": last_us}
    db.append_meanwhile("arrivals", columns)


def forget_through(db: Db, block: int) -> None:
    db.run("DELETE FROM arrivals WHERE block <= ?", block)


def last_block(db: Db) -> int:
    return int(db.value("SELECT coalesce(max(block), 0) FROM arrivals"))


def blocks_after(db: Db, block: int) -> list[tuple[int, int, int]]:
    """In order: each one's number, and the times of its first and its last sample."""
    sql = "SELECT block, min(first_us), max(last_us) FROM arrivals WHERE block > ? GROUP BY block ORDER BY block"
    return db.run(sql, block)


def samples_of(db: Db, first_block: int, last_block: int, first_us: int, last_us: int) -> Columns:
    """Sorted by block, channel and time. The two times let DuckDB skip whole row groups."""
    return db.columns(
        """SELECT block, channel, time_us, value, good FROM samples JOIN arrivals USING (channel)
        WHERE block BETWEEN ? AND ? AND time_us BETWEEN first_us AND last_us AND time_us BETWEEN ? AND ? AND NOT late
        ORDER BY block, channel, time_us""",
        *(first_block, last_block, first_us, last_us),
    )
