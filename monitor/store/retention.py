"""What retention must leave for now, because a watch may still need it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from monitor.alarms.kinds import BIAS
from monitor.store.database import Columns, Db
from monitor.store.provisional import PROVISIONAL
from monitor.store.references import among
from monitor.store.samples import LATEST_US


def periods_s(db: Db) -> dict[int, float]:
    """By watch, for those that have a model."""
    return dict(db.run("SELECT id, period_s FROM watches JOIN models ON watch = id AND version = model"))


def earliest_onsets_us(db: Db, since_us: Mapping[int, int]) -> dict[int, int]:
    """By watch, the earliest onset that any detector has named since its time, or at its last judged sample.

    A watch that is in alarm is left out, since the alarm keeps its own evidence.
    """
    with db.given({"watch": np.array(list(since_us), np.int32), "since_us": np.array(list(since_us.values()))}):
        found = db.run(
            """SELECT watch, min(onset_us) FROM (
                SELECT watch, onset_us FROM scores JOIN given USING (watch)
                WHERE time_us >= since_us AND time_us >= ? AND watch BETWEEN ? AND ?
                UNION ALL SELECT watch, onset_us FROM latest_scores SEMI JOIN given USING (watch)
            ) WHERE onset_us IS NOT NULL AND watch NOT IN (
                SELECT w.id FROM watches w JOIN alarms a ON a.watch = w.name WHERE kind = ? AND cleared_us IS NULL
            ) GROUP BY watch""",
            *(min(since_us.values()), min(since_us), max(since_us), BIAS.name),
        )
    return dict(found)


def unfinished_from_us(db: Db) -> dict[int, int]:
    """By watch, the first sample that it is still to judge, to learn from, or to grow by."""
    found = db.run(
        """SELECT id, min(from_us) FROM (
            SELECT watch AS id, first_us AS from_us FROM replays
            UNION ALL SELECT peer.id, first_us FROM replays JOIN watches w ON w.id = watch
                JOIN watches peer ON peer.asset = w.asset AND peer.in_asset AND w.in_asset
            UNION ALL SELECT id, CASE WHEN model IS NULL THEN learn_from_us ELSE judged_us END FROM watches
                WHERE phase = 'learning'
            UNION ALL SELECT id, learn_from_us FROM watches JOIN models ON watch = id AND version = model
                WHERE reason = ? AND phase = 'watching'
            UNION ALL SELECT w.id, window_from_us FROM watches w JOIN assets a ON a.name = w.asset
                WHERE in_asset AND a.model IS NOT NULL AND (growing OR unfamiliar_us > window_from_us
                    OR a.id IN (SELECT asset FROM notices WHERE end_us IS NULL AND kind = 'unfamiliar'))
        ) GROUP BY id""",
        PROVISIONAL,
    )
    return dict(found)


def expire_segments(db: Db, before_us: Mapping[int, int]) -> None:
    """By watch, what told of its output before that time."""
    with db.given({"owner": list(before_us), "before_us": list(before_us.values())}):
        db.run(
            """DELETE FROM segments USING (
                SELECT owner, max(after_us) AS held_us
                FROM segments JOIN given ON watch = owner AND after_us < before_us GROUP BY owner
            ) WHERE watch = owner AND after_us < held_us;
            DELETE FROM scored USING given WHERE watch = owner AND last_us < before_us"""
        )


def expire_checkpoints(db: Db, before_us: Sequence[tuple[int, int]]) -> None:
    """For each key and time, the earlier ones: no replay could go on from them."""
    owner, time_us = np.array(before_us, np.int64).reshape(-1, 2).T.copy()
    with db.given({"owner": owner, "before_us": time_us}):
        db.run(
            """UPDATE checkpoints SET for_replays = false
            WHERE for_replays AND EXISTS (FROM given WHERE watch = owner AND through_us < before_us)"""
        )


def ever_reading(db: Db, channels: Collection[int]) -> set[int]:
    """The watches and assets with a model version that was fitted on any of these."""
    sql = f"SELECT DISTINCT watch FROM nominal_samples WHERE channel BETWEEN ? AND ? AND channel IN {among(channels)}"
    return {key for (key,) in db.run(sql, min(channels), max(channels))}


def needed_for_output(db: Db, keys: Collection[int], before_us: int) -> Columns:
    """The samples that the segments of these watches and assets are made from: owner, start_us and end_us."""
    return db.columns(
        f"""SELECT cursor.key AS owner, cursor.value + 1 AS start_us, end_us FROM (
            SELECT unnest(map_entries(from_json(progress_json, '{{"cursors": "MAP(INTEGER, BIGINT)"}}').cursors))
                AS cursor, end_us
            FROM checkpoints JOIN (
                SELECT checkpoint AS id, max(next_us) AS end_us FROM (
                    SELECT checkpoint, lead(after_us, 1, ?) OVER (PARTITION BY watch ORDER BY after_us) AS next_us
                    FROM segments WHERE watch IN (
                        SELECT id FROM watches WHERE id IN {among(keys)}
                            OR asset IN (SELECT name FROM assets WHERE id IN {among(keys)})
                    )
                ) GROUP BY checkpoint
            ) USING (id) WHERE watch IN {among(keys)} AND piece = 0
        ) WHERE start_us < ?""",
        *(LATEST_US, before_us),
    )


def forget_expired_samples(db: Db, before_us: Mapping[int, int], needed: Columns) -> None:
    """By channel, those before its time that are not `needed`."""
    with db.given({"owner": list(before_us), "before_us": list(before_us.values())}, "aged"), db.given(needed):
        db.run(
            """DELETE FROM expired_samples USING aged
            WHERE channel = aged.owner AND time_us < before_us AND time_us < ? AND channel BETWEEN ? AND ?
                AND NOT EXISTS (FROM given WHERE channel = given.owner AND time_us BETWEEN start_us AND end_us)""",
            *(max(before_us.values()), min(before_us), max(before_us)),
        )
