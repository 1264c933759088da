"""Imports, and the samples that each has stored or replaced."""

from dataclasses import dataclass
from typing import Literal

from monitor.store.channel_changes import SAMPLE_TABLES
from monitor.store.database import Columns, Db, columns_of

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


def overwrite(db: Db, import_id: int, offered: Columns) -> int:
    """Give stored samples the offered values, and keep what they had. Returns how many differed.

    `offered` has the columns channel, time_us, value, good and place. Of two at one time, the first counts.
    """
    bounds = int(offered["time_us"].min()), int(offered["time_us"].max())
    with db.given(offered):
        db.run(
            """CREATE TEMP TABLE differing AS
            SELECT channel, time_us, s.value, s.good, s.import_id, g.value AS new_value, g.good AS new_good
            FROM samples s JOIN (
                FROM given QUALIFY place = min(place) OVER (PARTITION BY channel, time_us)
            ) g USING (channel, time_us)
            WHERE time_us BETWEEN ? AND ? AND s.import_id != ?
                AND (s.value IS DISTINCT FROM g.value OR s.good != g.good)""",
            *(*bounds, import_id),
        )
    if count := int(db.value("SELECT count(*) FROM differing")):
        db.run(
            "INSERT INTO replaced_samples SELECT ?, channel, time_us, value, good, import_id FROM differing", import_id
        )
        for table in SAMPLE_TABLES:
            db.run(
                f"""UPDATE {table} s SET value = new_value, good = new_good, import_id = ? FROM differing d
                WHERE s.channel = d.channel AND s.time_us = d.time_us AND s.time_us BETWEEN ? AND ?""",
                *(import_id, *bounds),
            )
    db.run("DROP TABLE differing")
    return count
