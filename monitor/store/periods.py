"""What people did in a period, what was found, and when no samples came."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.alarms.kinds import STALE
from monitor.store.alarms import Action
from monitor.store.database import Db
from monitor.store.samples import EARLIEST_US
from monitor.watch.selection import Span


@dataclass(frozen=True)
class Deed(Action):
    incident: int | None = None


def deeds(db: Db, span: Span, but_by: str, machine: str | None = None, incidents: Sequence[int] = ()) -> list[Deed]:
    """Oldest first, and once for all the alarms of an incident. What was done to `incidents` counts at any time."""
    return db.rows(
        Deed,
        """SELECT a.*, incident FROM actions a LEFT JOIN alarms ON id = alarm
        WHERE actor != $3 AND (incident IN (SELECT unnest($5::BIGINT[])) OR (time_us BETWEEN $1 AND $2 AND
            ($4::TEXT IS NULL OR subject = $4 OR subject IN (SELECT name FROM watches WHERE asset = $4))))
        QUALIFY row_number() OVER (
            PARTITION BY time_us, actor, action, note, coalesce(incident::TEXT, subject) ORDER BY a.rowid) = 1
        ORDER BY time_us, a.rowid""",
        *(span.start_us, span.end_us, but_by, machine, list(incidents)),
    )


def recorded_within(db: Db, span: Span) -> list[int]:
    """The incidents that live samples first showed then, whatever the time of those samples."""
    sql = """SELECT incident FROM alarms WHERE incident IS NOT NULL
        GROUP BY incident HAVING min(recorded_us) BETWEEN ? AND ?"""
    return [key for (key,) in db.run(sql, span.start_us, span.end_us)]


def silences(db: Db, span: Span, channels: Sequence[str] | None) -> tuple[int, int]:
    """How many channels have no sample in the period, and how many that have were found silent for a part of it."""
    ((whole, part),) = db.run(
        f"""SELECT count(*) FILTER (NOT heard), count(*) FILTER (heard AND name IN (
            SELECT channel FROM alarms WHERE kind = '{STALE.name}'
                AND changed_us < $2 AND coalesce(cleared_us > $1, true)
        )) FROM (
            SELECT name, id IN (SELECT channel FROM samples WHERE time_us BETWEEN $1 AND $2) AS heard FROM channels
            WHERE $3::TEXT[] IS NULL OR name IN (SELECT unnest($3))
        )""",
        *(span.start_us, span.end_us, None if channels is None else list(channels)),
    )
    return whole, part


def scores_from_us(db: Db, channels: Sequence[str] | None) -> int:
    """Before this time, retention may have deleted the scores of some of these channels, or of any."""
    sql = """SELECT coalesce(max(scores_from_us), $2) FROM channels
        WHERE scores_from_us > first_us AND ($1::TEXT[] IS NULL OR name IN (SELECT unnest($1)))"""
    return int(db.value(sql, None if channels is None else list(channels), EARLIEST_US))


def gaps(db: Db, span: Span, channels: Sequence[str] | None, least_us: int, least_steps: int) -> list[tuple[int, int]]:
    """The stretches without a sample of any of these channels, longest first. `least_steps` are the fastest one's."""
    return db.run(
        """WITH chosen AS (
            SELECT id, (last_us - first_us) / nullif(samples - 1, 0) AS mean_us FROM channels
            WHERE samples > 0 AND ($3::TEXT[] IS NULL OR name IN (SELECT unnest($3)))
        ), usual AS (
            SELECT greatest($4, $5 * min(coalesce(period_s * 1e6, mean_us)))::BIGINT AS least_us FROM chosen
            LEFT JOIN watches w ON lead = chosen.id LEFT JOIN models m ON m.watch = w.id AND version = model
        ), heard AS (
            SELECT min(time_us) AS first_us, max(time_us) AS last_us FROM samples, usual
            WHERE channel IN (SELECT id FROM chosen) AND time_us BETWEEN $1 AND $2
            GROUP BY (time_us - $1) // greatest(least_us, 1)
        ), between_them AS (
            SELECT lag(last_us, 1, $1) OVER (ORDER BY first_us) AS start_us, first_us AS end_us FROM heard
            UNION ALL SELECT max(last_us), $2 FROM heard
        ) SELECT start_us, end_us FROM between_them, usual WHERE end_us - start_us > least_us
        ORDER BY end_us - start_us DESC, start_us""",
        *(span.start_us, span.end_us, None if channels is None else list(channels), least_us, least_steps),
    )
