"""Moving samples between channels, counting them again, and which channels are retired."""

from collections.abc import Collection

from monitor.store.database import Db
from monitor.store.references import among
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.store.serials import next_serial

SAMPLE_TABLES = ("samples_new", "samples_sorted", "samples_kept", "samples_ahead")


def recount(db: Db, channels: Collection[int]) -> None:
    """Work out again what the table of channels says of their samples."""
    db.run(
        f"""UPDATE channels c SET samples = coalesce(held, 0) + expired,
            first_us = least(earliest_us, if(expired > 0, first_us, {LATEST_US})),
            last_us = coalesce(latest_us, {EARLIEST_US}), last_value = coalesce(latest, 'NaN')
        FROM (SELECT id FROM channels WHERE id IN {among(channels)}) wanted LEFT JOIN (
            SELECT channel, count(*) AS held, min(time_us) AS earliest_us, max(time_us) AS latest_us,
                arg_max(value, time_us) FILTER (good) AS latest
            FROM due_samples WHERE channel IN {among(channels)} GROUP BY channel
        ) ON channel = wanted.id WHERE c.id = wanted.id"""
    )


def count_shared_times(db: Db, channel: int, other: int) -> tuple[int, int]:
    """At how many times both have a sample, and at how many of those the values differ."""
    ((shared, differing),) = db.run(
        """SELECT count(*), count(*) FILTER (a.value IS DISTINCT FROM b.value)
        FROM samples a JOIN samples b USING (time_us) WHERE a.channel = ? AND b.channel = ?""",
        *(channel, other),
    )
    return shared, differing


def move_samples(db: Db, channel: int, into: int, overwrite: bool) -> None:
    """Where both have a sample at one time, that of `into` stays, unless `overwrite` is set."""
    winner, loser = (channel, into) if overwrite else (into, channel)
    db.run(f"CREATE TEMP TABLE taken AS SELECT time_us FROM samples WHERE channel = {winner}")
    for table in (*SAMPLE_TABLES, "replaced_samples"):
        db.run(f"DELETE FROM {table} WHERE channel = {loser} AND time_us IN (FROM taken)")
        unseen = f", serial = {next_serial()}" * (table in SAMPLE_TABLES)
        db.run(f"UPDATE {table} SET channel = {into}{unseen} WHERE channel = {channel}")
    db.run(
        f"""DROP TABLE taken;
        UPDATE rollups SET channel = {into}
        WHERE channel = {channel} AND start_us NOT IN (SELECT start_us FROM rollups WHERE channel = {into});
        UPDATE channels c SET arrived_us = greatest(c.arrived_us, s.arrived_us), expired = c.expired + s.expired,
            first_us = least(c.first_us, s.first_us), unit = if(c.unit = '', s.unit, c.unit)
        FROM channels s WHERE c.id = {into} AND s.id = {channel}"""
    )
    recount(db, [into])


def retired(db: Db) -> dict[str, list[int]]:
    """By channel, the watches that retiring it switched off."""
    sql = """SELECT name, coalesce(list(watch ORDER BY watch) FILTER (watch IS NOT NULL), [])
        FROM retired JOIN channels ON id = channel GROUP BY name ORDER BY name"""
    return dict(db.run(sql))


def retire(db: Db, channel: int, watches: Collection[int]) -> None:
    db.run("INSERT INTO retired SELECT ?, unnest(?::INTEGER[])", channel, [None, *watches])


def bring_back(db: Db, channel: int) -> None:
    db.run("DELETE FROM retired WHERE channel = ?", channel)
