"""How a watch's output can be made again: the segments of its time, each with the checkpoint that it went on from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from monitor.core.readings import Readings
from monitor.store.database import Db
from monitor.store.references import among
from monitor.store.samples import EARLIEST_US, LATEST_US, Cursors, split_by_channel
from monitor.store.serials import next_serial


@dataclass(frozen=True)
class Setup:
    """What a watch's output depends on, besides its samples, its model and a saved state."""

    all_detectors: bool
    place: int | None = None  # of its channel in an asset model
    wait_us: int = 0  # for so long after its time, a row may wait for later samples


@dataclass(frozen=True)
class SegmentStart:
    """A segment lasts until the watch's next one starts."""

    watch: int
    after_us: int
    checkpoint: int | None  # None where the watch has stopped
    setup: Setup
    serial: int = field(default_factory=next_serial)


@dataclass(frozen=True)
class Segment:
    watch: int
    after_us: int
    through_us: int
    checkpoint: int
    setup: Setup
    serial: int
    is_last: bool  # so the store may lack the extremes of its last rows


def add_starts(db: Db, starts: Sequence[SegmentStart], through_us: int = LATEST_US) -> None:
    """Each takes the place of those that start no earlier, and before `through_us`."""
    if not starts:
        return
    by_watch: dict[int, list[SegmentStart]] = {}
    for one in starts:
        by_watch[one.watch] = [*(own for own in by_watch.get(one.watch, ()) if own.after_us < one.after_us), one]
    with db.given({"owner": list(by_watch), "from_us": [own[0].after_us for own in by_watch.values()]}):
        if through_us < LATEST_US:  # the segment that holds that time goes on from there
            db.run(
                """INSERT INTO segments BY NAME SELECT owner AS watch, $1 AS after_us, s.* EXCLUDE (watch, after_us)
                FROM given LEFT JOIN segments s ON watch = owner AND s.after_us <= $1
                QUALIFY row_number() OVER (PARTITION BY owner ORDER BY s.after_us DESC) = 1
                    AND s.after_us IS DISTINCT FROM $1""",
                through_us,
            )
        db.run(
            "DELETE FROM segments USING given WHERE watch = owner AND after_us >= from_us AND after_us BETWEEN ? AND ?",
            *(min(one.after_us for one in starts), through_us - 1),
        )
    rows = [{**vars(one), **vars(one.setup)} for own in by_watch.values() for one in own if one.after_us < through_us]
    whole = ("watch", "after_us", "checkpoint", "serial", "place", "wait_us")
    columns = {name: pa.array([row[name] for row in rows], pa.int64()) for name in whole}
    db.append("segments", {**columns, "all_detectors": pa.array([row["all_detectors"] for row in rows], pa.bool_())})


def segments_within(db: Db, watches: Collection[int], start_us: int, end_us: int) -> list[Segment]:
    """In time order. They leave out the time for which retention has deleted the detector output."""
    found = db.run(
        f"""SELECT watch, greatest(after_us, scores_from_us - 1) AS from_us, coalesce(next_us, output_us) AS through_us,
            checkpoint, all_detectors, place, wait_us, serial, next_us IS NULL
        FROM (
            SELECT *, lead(after_us) OVER (PARTITION BY watch ORDER BY after_us) AS next_us
            FROM segments WHERE watch IN {among(watches)}
        ) JOIN watches w ON w.id = watch JOIN channels c ON c.id = w.lead LEFT JOIN latest_scores USING (watch)
        WHERE checkpoint IS NOT NULL AND from_us < least(through_us, ?) AND through_us >= ? ORDER BY from_us""",
        *(end_us, start_us),
    )
    return [Segment(row[0], row[1], row[2], row[3], Setup(*row[4:7]), *row[7:]) for row in found]


def _judged_samples(cursors: Cursors, through_us: int, serial: int) -> str:
    # Written out, with bare bounds, so that DuckDB skips whole row groups.
    own = " ".join(f"WHEN {channel:d} THEN {after_us:d}" for channel, after_us in cursors.items())
    return f"""FROM (
        SELECT channel, time_us, value, good, serial FROM due_samples UNION ALL FROM expired_samples
    ) WHERE channel BETWEEN {min(cursors):d} AND {max(cursors):d} AND channel IN {among(cursors)}
        AND serial < {serial:d}
        AND time_us BETWEEN {max(min(cursors.values()), EARLIEST_US) + 1:d} AND {through_us:d}
        AND time_us > CASE channel {own} END"""


def survey_samples(db: Db, cursors: Cursors, through_us: int, serial: int) -> tuple[int, int]:
    """How many samples a segment was made from, and a checksum of them."""
    rows = _judged_samples(cursors, through_us, serial)
    ((count, checksum),) = db.run(f"SELECT count(*), bit_xor(hash(channel, time_us, value, good)) {rows}")
    return count, checksum or 0


def chunk_ends(db: Db, cursors: Cursors, through_us: int, serial: int, chunks: int) -> list[int]:
    """Times that cut those samples into about equal parts. The last is `through_us`."""
    shares = [n / chunks for n in range(1, chunks)]
    sql = f"SELECT approx_quantile(time_us, {shares}::FLOAT[]) {_judged_samples(cursors, through_us, serial)}"
    return sorted({*(min(cut, through_us) for cut in (db.value(sql) if shares else ())), through_us})


def read_samples(db: Db, cursors: Cursors, through_us: int, serial: int) -> dict[int, Readings]:
    columns = db.columns(f"SELECT channel, time_us, value, good {_judged_samples(cursors, through_us, serial)}")
    # Each tier holds a channel's rows mostly in time order, which a stable sort is quick on.
    order = np.lexsort((columns["time_us"], columns["channel"]))
    return split_by_channel({name: column[order] for name, column in columns.items()})
