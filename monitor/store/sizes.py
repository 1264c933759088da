"""The store's size over the last day, from which its growth is told."""

from monitor.core.times import DAY_US, SECOND_US
from monitor.store.database import Db

EVERY_US = 300 * SECOND_US


def record(db: Db, now_us: int, size_bytes: int, even_if_recent: bool = False) -> None:
    if even_if_recent or not db.value("SELECT count(*) FROM sizes WHERE abs(time_us - ?) < ?", now_us, EVERY_US):
        db.run("DELETE FROM sizes WHERE time_us NOT BETWEEN ? AND ?", now_us - DAY_US, now_us)
        db.run("INSERT INTO sizes VALUES (?, ?)", now_us, size_bytes)


def growth_per_day(db: Db) -> float | None:
    """In bytes. None until a quarter of an hour has been seen."""
    growth: float | None = db.value(
        "SELECT regr_slope(bytes, time_us / ?) FROM sizes HAVING max(time_us) - min(time_us) >= ?", DAY_US, 3 * EVERY_US
    )
    return growth
