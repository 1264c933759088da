"""Channels, their samples, and the samples that were refused."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.readings import Readings
from monitor.sources.batch import TIME_RANGE_US
from monitor.store import tiers
from monitor.store.database import Columns, Db, columns_of
from monitor.store.serials import next_serial

EARLIEST_US, LATEST_US = TIME_RANGE_US[0] - 1, TIME_RANGE_US[1]
KEPT_REJECTIONS = 1000
CHUNK_SAMPLES = 500_000

# For each channel, the time after which to read.
Cursors = Mapping[int, int]


@dataclass(frozen=True)
class Channel:
    id: int
    name: str
    unit: str
    samples: int
    first_us: int | None
    last_us: int | None
    last_value: float | None
    live: bool


@dataclass(frozen=True)
class RejectedSample:
    time_us: int  # by the clock
    source: str
    channel: str | None
    place: int  # its position or line in what was sent
    reason: str


_CHANNEL = """
    SELECT id, name, unit, samples - expired + coalesce(ahead, 0) AS samples,
        CASE WHEN channels.samples > 0 THEN first_us END AS first_us,
        CASE WHEN channels.samples > 0 THEN last_us END AS last_us,
        CASE WHEN isfinite(last_value) THEN last_value END AS last_value, arrived_us > 0 AS live
    FROM channels LEFT JOIN (SELECT channel AS id, count(*) AS ahead FROM samples_ahead GROUP BY ALL) USING (id)
"""


def list_channels(db: Db, limit: int | None, offset: int) -> list[Channel]:
    return db.rows(Channel, f"{_CHANNEL} ORDER BY name LIMIT ? OFFSET ?", limit, offset)


def totals(db: Db) -> tuple[int, int]:
    """How many channels and samples there are."""
    ((channels, count),) = db.run("SELECT count(*), coalesce(sum(samples - expired), 0) FROM channels")
    return channels, count + db.value("SELECT count(*) FROM samples_ahead")


def find_channels(db: Db, names: Iterable[str]) -> dict[str, Channel]:
    found = db.rows(Channel, f"{_CHANNEL} WHERE name IN (SELECT unnest(?::TEXT[]))", list(names))
    return {channel.name: channel for channel in found}


def last_arrival_us(db: Db) -> int | None:
    return db.value("SELECT max(arrived_us) FROM channels") or None


def load_channels(db: Db) -> dict[str, Any]:
    return db.columns("FROM channels ORDER BY id")


def save_channels(db: Db, columns: Columns) -> None:
    db.upsert_meanwhile("channels", "id", columns)


def append_samples(db: Db, columns: Columns) -> None:
    narrow = {name: columns[name].astype(np.int32) for name in ("channel", "import_id")}  # quicker than DuckDB's cast
    tiers.append(db, "samples", {**columns, **narrow, "serial": columns["late"] * next_serial()})


def append_ahead(db: Db, columns: Columns) -> None:
    db.append("samples_ahead", columns)


def first_ahead_us(db: Db) -> int:
    return int(db.value("SELECT coalesce(min(time_us), ?) FROM samples_ahead", LATEST_US))


def take_ahead(db: Db, through_us: int) -> dict[str, Any]:
    """Remove and return the samples whose time has come, by channel and time."""
    due = db.columns("FROM samples_ahead WHERE time_us <= ? ORDER BY channel, time_us", through_us)
    db.run("DELETE FROM samples_ahead WHERE time_us <= ?", through_us)
    return due


def stored_values(db: Db, channel: Ints, time_us: Ints) -> tuple[Ints, Floats]:
    """Which of these samples are stored already, by position, and with what values."""
    with db.given({"position": np.arange(len(channel)), "channel": channel, "time_us": time_us}):
        found = db.columns(
            "SELECT position, value FROM samples JOIN given USING (channel, time_us) WHERE time_us BETWEEN ? AND ?",
            int(time_us.min()),
            int(time_us.max()),
        )
    return found["position"], found["value"]


def split_by_channel(columns: Columns) -> dict[int, Readings]:
    """`columns` is sorted by channel and time."""
    readings = Readings(columns["time_us"], columns["value"], columns["good"])
    channels, starts = np.unique(columns["channel"], return_index=True)
    bounds = pairwise([*starts, len(readings)])
    return {int(channel): readings[start:end] for channel, (start, end) in zip(channels, bounds, strict=True)}


# The bare bounds let DuckDB skip whole row groups.
_STRETCH = """
    JOIN given USING (channel)
    WHERE time_us > after_us AND time_us > ? AND time_us <= ? AND channel BETWEEN ? AND ? AND (? OR NOT late)
"""


def _cursors(after_us: Cursors) -> Columns:
    return {"channel": np.array(list(after_us), np.int32), "after_us": np.array(list(after_us.values()), np.int64)}


def read(db: Db, after_us: Cursors, through_us: int, late: bool = True, ahead: bool = False) -> dict[int, Readings]:
    """Each channel's samples after its own time in `after_us`; with `ahead`, also those that wait for their time."""
    view = "samples" if ahead else "due_samples"
    with db.given(_cursors(after_us)):
        columns = db.columns(
            f"SELECT channel, time_us, value, good FROM {view} {_STRETCH} ORDER BY channel, time_us",
            *(min(after_us.values()), through_us, min(after_us), max(after_us), late),
        )
    return split_by_channel(columns)


def chunk_ends(db: Db, after_us: Cursors, through_us: int, size: int | None = None) -> list[int]:
    """Times that cut a stretch into chunks of bounded size. The last is `through_us`."""
    params = (min(after_us.values()), through_us, min(after_us), max(after_us), True)
    with db.given(_cursors(after_us)):
        chunks = -(-db.value(f"SELECT count(*) FROM samples {_STRETCH}", *params) // (size or CHUNK_SAMPLES))
        shares = [n / chunks for n in range(1, chunks)]
        sql = f"SELECT approx_quantile(time_us, {shares}::FLOAT[]) FROM samples {_STRETCH}"
        cuts = db.value(sql, *params) if shares else []
    return sorted({*(cut for cut in cuts if cut < through_us), through_us})


def read_in_chunks(db: Db, after_us: Cursors, through_us: int, late: bool = True) -> Iterator[dict[int, Readings]]:
    """As `read`, in time order and in bounded memory."""
    for end_us in chunk_ends(db, after_us, through_us):
        yield read(db, after_us, end_us, late)
        after_us = {channel: max(start_us, end_us) for channel, start_us in after_us.items()}


def starting_cursors(db: Db, members: Sequence[int], after_us: int) -> Cursors:
    """Where a fresh watch starts to read. All but its lead bring their previous sample, which may still hold."""
    sql = "SELECT max(time_us) - 1 FROM due_samples WHERE channel = ? AND time_us <= ?"
    previous_us = {channel: db.value(sql, channel, after_us) for channel in members[1:]}
    return {channel: after_us if (time_us := previous_us.get(channel)) is None else time_us for channel in members}


def bad_runs(db: Db, channels: Sequence[int], shortest: int) -> dict[int, int]:
    """Of the channels that end in at least `shortest` bad samples, the time of the first of those."""
    with db.given({"channel": np.array(channels, np.int32)}):
        found = db.run(
            """WITH own AS (FROM due_samples SEMI JOIN given USING (channel) WHERE channel BETWEEN ? AND ?)
            SELECT channel, min(time_us) FROM own
            LEFT JOIN (SELECT channel, max(time_us) AS good_us FROM own WHERE good GROUP BY channel) USING (channel)
            WHERE good_us IS NULL OR time_us > good_us GROUP BY channel HAVING count(*) >= ? ORDER BY channel""",
            *(min(channels), max(channels), shortest),
        )
    return dict(found)


def count_between(db: Db, channel: int, start_us: int, end_us: int) -> int:
    sql = "SELECT count(*) FROM samples WHERE channel = ? AND time_us BETWEEN ? AND ?"
    return int(db.value(sql, channel, start_us, end_us))


def time_of_row(db: Db, channel: int, row: int) -> int | None:
    sql = "SELECT time_us FROM due_samples WHERE channel = ? ORDER BY time_us LIMIT 1 OFFSET ?"
    time_us: int | None = db.value(sql, channel, row)
    return time_us


def log_rejections(db: Db, rejected: Sequence[RejectedSample]) -> None:
    """Only the latest are kept: a broken sender must not fill the disk."""
    if rejected:
        db.append("rejections", columns_of(rejected[:KEPT_REJECTIONS]))
        db.run(
            "DELETE FROM rejections WHERE rowid IN (SELECT rowid FROM rejections ORDER BY time_us DESC OFFSET ?)",
            KEPT_REJECTIONS,
        )


def latest_rejections(db: Db, limit: int) -> list[RejectedSample]:
    return db.rows(RejectedSample, "FROM rejections ORDER BY time_us DESC, place LIMIT ?", limit)


def rollups(db: Db, channel: int, start_us: int, end_us: int) -> dict[str, Any]:
    sql = """SELECT start_us, samples, mean, low, high FROM rollups
        WHERE channel = ? AND start_us BETWEEN ? AND ? ORDER BY start_us"""
    return db.columns(sql, channel, start_us, end_us)
