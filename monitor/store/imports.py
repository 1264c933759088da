"""Imports, and the samples that each has stored or replaced."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from monitor.store.channel_changes import SAMPLE_TABLES
from monitor.store.database import Columns, Db, columns_of
from monitor.store.references import among

Spans = dict[int, tuple[int, int]]  # by channel, the first and the last time
ImportState = Literal["running", "done", "broken-off", "failed", "undone"]


@dataclass(frozen=True)
class Import:
    id: int
    name: str
    time_us: int  # by the clock
    imported_by: str
    state: ImportState = "running"
    stored: int = 0
    replaced: int = 0
    duplicates: int = 0
    rejected: int = 0
    chose_nominal: bool = False
    after_alarm: int = 0  # the highest alarm id as it began
    last_alarm: int | None = None  # and as it ended


def next_id(db: Db) -> int:
    return int(db.value("SELECT coalesce(max(id), 0) + 1 FROM imports"))


def save(db: Db, one: Import) -> None:
    db.upsert("imports", "id", columns_of([one]))


def find_import(db: Db, import_id: int) -> Import | None:
    found = db.rows(Import, "FROM imports WHERE id = ?", import_id) if 0 < import_id < 2**31 else []
    return found[0] if found else None


def list_imports(db: Db, everything: bool, limit: int | None, offset: int) -> list[Import]:
    """Newest first. Those that were undone or have failed come only with `everything`."""
    sql = "FROM imports WHERE ? OR state NOT IN ('undone', 'failed') ORDER BY id DESC LIMIT ? OFFSET ?"
    return db.rows(Import, sql, everything, limit, offset)


def running_on(db: Db, channels: Collection[str]) -> Import | None:
    sql = """FROM imports WHERE state = 'running'
        AND id IN (SELECT import_id FROM channels_before WHERE channel IN (SELECT unnest(?::TEXT[])))"""
    return next(iter(db.rows(Import, sql, list(channels))), None)


def running(db: Db) -> list[int]:
    return [key for (key,) in db.run("SELECT id FROM imports WHERE state = 'running'")]


def break_off(db: Db, import_id: int, last_alarm: int) -> None:
    """Mark an import that will not finish, and count what it has stored."""
    db.run(
        """UPDATE imports SET state = 'broken-off', last_alarm = $2, replaced = overwritten, stored = held - overwritten
        FROM (SELECT count(*) AS held FROM samples WHERE import_id = $1),
            (SELECT count(*) AS overwritten FROM replaced_samples WHERE replaced_by = $1)
        WHERE id = $1""",
        *(import_id, last_alarm),
    )


def count_unjudged(db: Db, import_id: int) -> dict[str, int]:
    """How many of its samples are `ahead` of the clock, or have no watch that judges: by the phase of their own."""
    found = db.run(
        """WITH idle AS (
            SELECT lead AS channel, arg_min(phase, id) AS why FROM watches
            GROUP BY lead HAVING NOT bool_or(phase = 'watching')
        ) SELECT why, count(*) FROM due_samples JOIN idle USING (channel) WHERE import_id = $1 GROUP BY why
        UNION ALL SELECT 'ahead', count(*) FROM samples_ahead WHERE import_id = $1 ORDER BY 1""",
        import_id,
    )
    return {why: count for why, count in found if count}


def _differing(import_id: int, offered: Columns) -> str:
    """Reads `offered` as the table `given`. Of two at one time, the first counts."""
    return f"""SELECT channel, time_us, s.value, s.good, s.import_id, g.value AS new_value, g.good AS new_good
        FROM samples s JOIN (FROM given QUALIFY place = min(place) OVER (PARTITION BY channel, time_us)) g
            USING (channel, time_us)
        WHERE {_within(offered)} AND s.import_id != {import_id}
            AND (s.value IS DISTINCT FROM g.value OR s.good != g.good)"""


def _within(offered: Columns) -> str:
    return f"s.time_us BETWEEN {offered['time_us'].min()} AND {offered['time_us'].max()}"


def any_differ(db: Db, import_id: int, offered: Columns) -> bool:
    """From what others have stored. `offered` has the columns channel, time_us, value, good and place."""
    with db.given(offered):
        return bool(db.value(f"SELECT EXISTS ({_differing(import_id, offered)})"))


def latest_values(db: Db, channels: Collection[int]) -> dict[int, float]:
    """Of each channel's latest good sample."""
    sql = f"""SELECT channel, coalesce(arg_max(value, time_us) FILTER (good), 'NaN') FROM due_samples
        WHERE channel IN {among(channels)} GROUP BY channel"""
    return dict(db.run(sql))


def overwrite(db: Db, import_id: int, offered: Columns) -> tuple[int, Spans]:
    """Give stored samples the offered values, and keep what they had. Returns how many differed, and where."""
    with db.given(offered):
        db.run(f"CREATE TEMP TABLE differing AS {_differing(import_id, offered)}")
    if count := int(db.value("SELECT count(*) FROM differing")):
        db.run(
            "INSERT INTO replaced_samples SELECT ?, channel, time_us, value, good, import_id FROM differing", import_id
        )
        for table in SAMPLE_TABLES:
            db.run(
                f"""UPDATE {table} s SET value = new_value, good = new_good, import_id = ? FROM differing d
                WHERE s.channel = d.channel AND s.time_us = d.time_us AND {_within(offered)}""",
                import_id,
            )
    spans = db.run("SELECT channel, (min(time_us), max(time_us)) FROM differing GROUP BY channel")
    db.run("DROP TABLE differing")
    return count, dict(spans)
