"""The notices of asset models."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.core.records import Record
from monitor.store.database import Db, columns_of
from monitor.store.samples import EARLIEST_US, LATEST_US


@dataclass(frozen=True)
class StoredNotice:
    """Asset, channel, cause and start identify it."""

    asset: int
    model: int  # the version that gave it
    channel: str  # empty for the whole machine
    kind: str
    cause: str
    start_us: int
    end_us: int | None


class NoticeFilter(Record):
    asset: str | None = None  # and all below it
    channel: str | None = None
    kinds: tuple[str, ...] = ()
    start_us: int = EARLIEST_US  # those that overlap this stretch
    end_us: int = LATEST_US
    open_only: bool = False


def save_notices(db: Db, notices: Sequence[StoredNotice]) -> None:
    db.upsert("notices", "asset, channel, cause, start_us", columns_of(notices))


def list_notices(db: Db, wanted: NoticeFilter, limit: int | None = None, offset: int = 0) -> list[StoredNotice]:
    """Newest first."""
    return db.rows(
        StoredNotice,
        """SELECT n.* FROM notices n JOIN assets a ON a.id = n.asset
        WHERE ($1::TEXT IS NULL OR name = $1 OR starts_with(name, $1 || '/')) AND ($2::TEXT IS NULL OR channel = $2)
            AND (len($3::TEXT[]) = 0 OR list_contains($3, kind)) AND (end_us IS NULL OR (end_us >= $4 AND NOT $6))
            AND start_us <= $5
        ORDER BY start_us DESC, name, channel, cause LIMIT $7 OFFSET $8""",
        *(wanted.asset, wanted.channel, list(wanted.kinds), wanted.start_us, wanted.end_us, wanted.open_only),
        *(limit, offset),
    )


def overlapping(db: Db, asset: int, start_us: int, end_us: int) -> list[StoredNotice]:
    sql = "FROM notices WHERE asset = ? AND coalesce(end_us >= ?, true) AND start_us <= ?"
    return db.rows(StoredNotice, sql, asset, start_us, end_us)


def end_notices(db: Db, asset: int, at_us: int) -> None:
    """Take back all that an asset's model has said of the time after `at_us`."""
    db.run("DELETE FROM notices WHERE asset = ? AND start_us > ?", asset, at_us)
    sql = "UPDATE notices SET end_us = $2 WHERE asset = $1 AND coalesce(end_us > $2, true)"
    db.run(sql, asset, at_us)


def forget_between(db: Db, asset: int, after_us: int, through_us: int) -> None:
    """Delete those that begin in a stretch that has been judged again."""
    db.run("DELETE FROM notices WHERE asset = ? AND start_us > ? AND start_us <= ?", asset, after_us, through_us)
