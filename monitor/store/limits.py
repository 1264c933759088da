"""Plain limits, and the thinned history from which the time left until one is told."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.core.readings import Readings
from monitor.store.database import Columns, Db, columns_of
from monitor.store.samples import split_by_channel
from monitor.store.series import TYPICAL, Detail

_BUCKETS, _GRADING = 2000, 2.5  # finest at the end, as the bins of checks/wear/ are
_MOST_BOUND = 100  # names


@dataclass(frozen=True)
class Limit:
    """One side of a channel's limits, as it was set."""

    id: int
    channel: int
    kind: str  # of its alarms
    value: float
    delay: int
    dead_band: float | None
    after_us: int
    until_us: int | None = None


@dataclass(frozen=True)
class LimitedChannel:
    """A channel with its limits in force, and what its trend depends on."""

    id: int
    name: str
    unit: str
    low: float | None
    high: float | None
    delay: int
    dead_band: float | None
    samples: int
    first_us: int  # from here on, retention has left both its samples and its expected values
    last_us: int
    watch: int | None  # set if an asset model judges it
    model: int | None
    judged_us: int | None
    in_alarm: bool


def load_limits(db: Db) -> list[Limit]:
    """Also those that are no longer in force."""
    return db.rows(Limit, "FROM limits ORDER BY id")


def save_limits(db: Db, limits: Sequence[Limit]) -> None:
    db.upsert("limits", "id", columns_of(limits))


def load_states(db: Db) -> dict[str, Any]:
    return db.columns("FROM limit_states SEMI JOIN (FROM limits WHERE until_us IS NULL) USING (id)")


def save_states(db: Db, columns: Columns) -> None:
    db.upsert("limit_states", "id", columns)


def latest_good(db: Db, channels: Collection[int], count: int) -> dict[int, Readings]:
    """So many of each channel's latest good samples, or all that it has."""
    if not channels:
        return {}
    with db.given({"channel": np.array(list(channels), np.int32)}):
        columns = db.columns(
            f"""SELECT channel, latest.time_us AS time_us, latest.value AS value, true AS good FROM (
                SELECT channel, unnest(arg_max(struct_pack(time_us, value), time_us, {int(count)})) AS latest
                FROM due_samples SEMI JOIN given USING (channel) WHERE good AND channel BETWEEN ? AND ? GROUP BY channel
            ) ORDER BY channel, time_us""",
            *(min(channels), max(channels)),
        )
    return split_by_channel(columns)


def run_up_us(db: Db, limit: Limit, name: str, time_us: int, count: int) -> int:
    """The time so many good samples before `time_us`, or before the onset of the limit's alarm of that time."""
    found = db.value(
        """SELECT time_us FROM due_samples WHERE channel = $1 AND good AND time_us > $2 AND time_us <= least($3, (
            SELECT min(changed_us) FROM alarms WHERE channel = $4 AND kind = $5 AND coalesce(cleared_us > $3, true)
        )) ORDER BY time_us DESC LIMIT 1 OFFSET $6""",
        *(limit.channel, limit.after_us, time_us, name, limit.kind, count),
    )
    return limit.after_us if found is None else int(found)


def limited_channels(db: Db, names: Collection[str] | None = None) -> list[LimitedChannel]:
    """Those that have a limit, by name."""
    # A list of thousands of names takes longer to bind than all the rows take to fetch.
    few = list(names) if names is not None and len(names) <= _MOST_BOUND else None
    found = db.rows(
        LimitedChannel,
        """SELECT c.id, c.name, c.unit, l.* EXCLUDE channel, c.samples, c.last_us, w.id AS watch, w.model,
            greatest(c.first_us, c.samples_from_us, c.scores_from_us) AS first_us, s.time_us AS judged_us,
            c.name IN (SELECT channel FROM alarms WHERE cleared_us IS NULL) AS in_alarm
        FROM (
            SELECT channel, max(value) FILTER (kind = 'low') AS low, max(value) FILTER (kind = 'high') AS high,
                max(delay) AS delay, max(dead_band) AS dead_band
            FROM limits WHERE until_us IS NULL GROUP BY channel
        ) l JOIN channels c ON c.id = l.channel LEFT JOIN watches w ON w.lead = c.id AND w.in_asset
        LEFT JOIN latest_scores s ON s.watch = w.id
        WHERE $1::TEXT[] IS NULL OR list_contains($1, c.name) ORDER BY c.name""",
        few,
    )
    wanted = None if names is None else set(names)
    return [one for one in found if wanted is None or one.name in wanted]


def channel_names(db: Db) -> list[str]:
    return [name for (name,) in db.run("SELECT name FROM channels ORDER BY name")]


def _thinned(db: Db, rows: str, key: int, first_us: int, last_us: int) -> dict[str, Any]:
    return db.columns(
        f"""SELECT ($3 - round(avg($3 - time_us)))::BIGINT AS time_us, median(value) AS value,
            sum(stands_for)::DOUBLE AS count, median(expected) AS expected
        FROM ({rows}) WHERE time_us BETWEEN $2 AND $3 AND abs(value) < 1e150
        GROUP BY floor({_BUCKETS} * (($3 - time_us) / ($3 - $2 + 1)) ** {1 / _GRADING}) ORDER BY 1""",
        *(key, first_us, last_us),
    )


def thinned_values(db: Db, channel: LimitedChannel) -> dict[str, Any]:
    """The `time_us`, median `value` and `count` of short stretches of its good samples."""
    rows = "SELECT time_us, value, 0 AS expected, 1 AS stands_for FROM due_samples WHERE channel = $1 AND good"
    return _thinned(db, rows, channel.id, channel.first_us, channel.last_us)


def thinned_residuals(db: Db, channel: LimitedChannel, detail: Callable[[int], Detail]) -> dict[str, Any] | None:
    """The same of observed less expected, with the median `expected`.

    None unless its own values are expected, and from the load alone: what follows a drift takes up a part of the wear.
    `detail` is asked for that of its watch.
    """
    drift = "SELECT count(*) FROM notices WHERE kind = 'drift' AND channel = ? AND (end_us IS NULL OR end_us > ?)"
    if channel.watch is None or db.value(drift, channel.name, channel.first_us):
        return None
    with detail(channel.watch).among_stored(db, f"watch = {channel.watch:d} AND isfinite(expected)") as table:
        own = f"FROM ({TYPICAL.format(table)}) WHERE watch = $1"
        # What is expected of a counter is its rate, and of an angle its value within some turn.
        for time_us, observed in db.run(f"SELECT time_us, observed {own} ORDER BY time_us DESC LIMIT 1", channel.watch):
            sql = "SELECT value FROM due_samples WHERE channel = ? AND time_us = ?"
            if db.value(sql, channel.id, time_us) == observed:
                rows = f"SELECT time_us, residual AS value, expected, stands_for {own}"
                return _thinned(db, rows, channel.watch, channel.first_us, time_us)
    return None
