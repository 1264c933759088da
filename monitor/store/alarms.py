"""Alarms, suppressions, and the record of who did what."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from monitor.alarms.alarm import Alarm, Priority, Verdict
from monitor.alarms.kinds import Kind
from monitor.alarms.life_cycle import State
from monitor.alarms.suppression import Suppression, Suppressions
from monitor.core.records import Record
from monitor.store.database import Columns, Db, columns_of

Order = Literal["oldest", "newest", "urgent"]

ORDERS: dict[Order, str] = {
    "oldest": "id",
    "newest": "raised_us DESC, id DESC",
    "urgent": """list_position(['unacknowledged', 'acknowledged', 'returned', 'closed'], state),
        list_position(['high', 'medium', 'low'], priority), raised_us DESC, id DESC""",
}
# Withdrawn alarms lie in a table of their own, so that no list or count need skip them.
EVERY_ALARM = "(FROM alarms UNION ALL BY NAME FROM withdrawn_alarms)"


class AlarmFilter(Record):
    """A field that is left out lets everything through."""

    incident: int | None = None
    watch: str | None = None
    asset: str | None = None  # and all below it
    kinds: tuple[Kind, ...] = ()
    states: tuple[State, ...] = ()
    priorities: tuple[Priority, ...] = ()
    verdicts: tuple[Verdict, ...] = ()
    suppressed: bool | None = None
    shown: bool | None = None  # it called for attention at some time, even if it has been shelved since
    start_us: int | None = None  # active at some time from here
    end_us: int | None = None  # to here
    text: str = ""  # in a name or a note, in any case
    withdrawn: bool = False  # the alarms that a replay has withdrawn, in place of those that stand

    @property
    def table(self) -> str:
        return "withdrawn_alarms" if self.withdrawn else "alarms"


@dataclass(frozen=True)
class Action:
    time_us: int
    actor: str
    action: str
    subject: str  # a watch, an asset or a channel
    alarm: int | None = None
    note: str = ""


def where_of(wanted: AlarmFilter, first: int = 1) -> tuple[str, list[object]]:
    """The filter as a condition, whose parameters are numbered from `first`, and their values."""
    conditions: dict[str, object] = {
        "incident = $n": wanted.incident,
        "watch = $n": wanted.watch,
        "(asset = $n OR starts_with(asset, $n || '/'))": wanted.asset,
        "list_contains($n, kind)": list(wanted.kinds) or None,
        "list_contains($n, state)": list(wanted.states) or None,
        "list_contains($n, priority)": list(wanted.priorities) or None,
        "list_contains($n, verdict)": list(wanted.verdicts) or None,
        "(suppressed IS NOT NULL) = $n": wanted.suppressed,
        "(suppressed IS NULL OR notified OR recorded_us IS NULL) = $n": wanted.shown,
        "(cleared_us IS NULL OR cleared_us >= $n)": wanted.start_us,
        "raised_us <= $n": wanted.end_us,
        """(contains(lower(watch), lower($n)) OR contains(lower(channel), lower($n))
            OR id IN (SELECT alarm FROM actions WHERE contains(lower(note), lower($n))))""": wanted.text or None,
    }
    used = {sql: value for sql, value in conditions.items() if value is not None}
    numbered = [sql.replace("$n", f"${n}") for n, sql in enumerate(used, first)]
    return " AND ".join(["true", *numbered]), list(used.values())


def list_alarms(db: Db, wanted: AlarmFilter, order: Order, limit: int | None = None, offset: int = 0) -> list[Alarm]:
    where, params = where_of(wanted)
    page = f"LIMIT ${len(params) + 1} OFFSET ${len(params) + 2}"
    return db.rows(Alarm, f"FROM {wanted.table} WHERE {where} ORDER BY {ORDERS[order]} {page}", *params, limit, offset)


def count_alarms(db: Db, wanted: AlarmFilter) -> int:
    where, params = where_of(wanted)
    return int(db.value(f"SELECT count(*) FROM {wanted.table} WHERE {where}", *params))


def alarm_ids(db: Db, wanted: AlarmFilter) -> list[int]:
    where, params = where_of(wanted)
    return list(db.columns(f"SELECT id FROM {wanted.table} WHERE {where} ORDER BY id", *params)["id"].tolist())


def alarm_extent(db: Db) -> tuple[int, int] | None:
    """The earliest onset, and the latest time at which an alarm was raised or cleared."""
    (row,) = db.run(f"SELECT min(changed_us), max(greatest(raised_us, cleared_us)) FROM {EVERY_ALARM}")
    return (row[0], row[1]) if row and row[0] is not None else None


def count_by_time(db: Db, wanted: AlarmFilter, start_us: int, step_us: int) -> pd.DataFrame:
    where, params = where_of(wanted)
    return db.frame(
        f"""SELECT raised_us - (raised_us - {int(start_us)}) % {int(step_us)} AS time_us, kind, count(*) AS alarms
        FROM {wanted.table} WHERE {where} AND raised_us >= {int(start_us)} GROUP BY ALL ORDER BY ALL""",
        *params,
    )


def find_alarms(db: Db, ids: Iterable[int]) -> dict[int, Alarm]:
    possible = [alarm_id for alarm_id in ids if 0 < alarm_id < 2**63]
    found = db.rows(Alarm, f"FROM {EVERY_ALARM} WHERE id IN (SELECT unnest(?::BIGINT[]))", possible)
    return {alarm.id: alarm for alarm in found}


def alarms_in(db: Db, incidents: Iterable[int]) -> list[Alarm]:
    sql = "FROM alarms WHERE incident IN (SELECT unnest(?::BIGINT[])) ORDER BY id"
    return db.rows(Alarm, sql, list(incidents))


def last_alarm_id(db: Db) -> int:
    """No id that an incident remembers is given again, even if its alarm has been taken out of the history."""
    return int(db.value(f"SELECT greatest(max(id), (SELECT max(first_alarm) FROM incidents), 0) FROM {EVERY_ALARM}"))


def count_newer(db: Db, than_id: int, channels: Sequence[str]) -> int:
    sql = "SELECT count(*) FROM alarms WHERE id > ? AND channel IN (SELECT unnest(?::TEXT[]))"
    return int(db.value(sql, than_id, channels))


def save_alarms(db: Db, alarms: Sequence[Alarm]) -> None:
    db.upsert("alarms", "id", columns_of(alarms))


def alarms_within(db: Db, watches: Sequence[str], after_us: int, through_us: int) -> list[Alarm]:
    """Those of these watches that were active at some time in that stretch, withdrawn or not."""
    within = "list_contains(?, watch) AND coalesce(cleared_us > ?, true) AND raised_us <= ?"
    return db.rows(Alarm, f"FROM {EVERY_ALARM} WHERE {within} ORDER BY id", list(watches), after_us, through_us)


def withdraw(db: Db, withdrawn: Sequence[Alarm], restored: Sequence[int]) -> None:
    """Move alarms out of the history. The `restored` ones are then to be saved."""
    for table, ids in (("alarms", [one.id for one in withdrawn]), ("withdrawn_alarms", restored)):
        if ids:
            db.run(f"DELETE FROM {table} WHERE id IN (SELECT unnest(?::BIGINT[]))", list(ids))
    db.append("withdrawn_alarms", columns_of(withdrawn))


def raised_between(db: Db, start_us: int, end_us: int, asset: str | None) -> pd.DataFrame:
    """The table that `alarm_load` takes: the alarms that people were shown."""
    where, params = where_of(AlarmFilter(asset=asset, shown=True, end_us=end_us))
    return db.frame(
        f"""SELECT watch, kind, raised_us, verdict, (acknowledged_us - recorded_us) / 1e6 AS acknowledge_s
        FROM alarms WHERE {where} AND raised_us >= ${len(params) + 1} ORDER BY raised_us""",
        *params,
        start_us,
    )


def promised_false_alarms(db: Db, start_us: int, end_us: int, asset: str | None) -> float:
    """How many false alarms the active models allow for the time that they watched."""
    return float(
        db.value(
            """SELECT coalesce(sum(
                greatest(least(last_us, $2) - greatest(watched_from_us, $1), 0) / 1e6 / false_alarm_every_s), 0)
            FROM watches w JOIN channels c ON c.id = lead JOIN models m ON m.watch = w.id AND version = model
            WHERE phase = 'watching' AND isfinite(false_alarm_every_s)
                AND ($3::TEXT IS NULL OR asset = $3 OR starts_with(asset, $3 || '/'))""",
            start_us,
            end_us,
            asset,
        )
    )


def evidence_stretches(db: Db, watches: Columns, margin_samples: int) -> Columns:
    """The time around each alarm's start, and around its end.

    `watches` has the columns watch, owner and since_us. The result has owner, start_us and end_us.
    """
    with db.given(watches):
        return db.columns(
            """SELECT owner, start_us, end_us FROM (
                SELECT owner, since_us, (coalesce(period_s, 1) * 1e6 * ?)::BIGINT AS margin_us,
                    unnest([changed_us, cleared_us]) - margin_us AS start_us,
                    unnest([raised_us, cleared_us]) + margin_us AS end_us
                FROM given JOIN watches w ON w.id = given.watch JOIN alarms a ON a.watch = w.name
                LEFT JOIN models m ON m.watch = w.id AND version = a.model
            ) WHERE end_us >= since_us""",
            margin_samples,
        )


def load_suppressions(db: Db) -> Suppressions:
    return {(row.kind, row.name): row for row in db.rows(Suppression, "FROM suppressions ORDER BY since_us")}


def save_suppressions(db: Db, suppressions: Suppressions) -> None:
    db.run("DELETE FROM suppressions")
    db.append("suppressions", columns_of(list(suppressions.values())))


def log_actions(db: Db, actions: Sequence[Action]) -> None:
    db.append("actions", columns_of(actions))


def actions_on_alarms(db: Db, ids: Sequence[int]) -> list[Action]:
    return db.rows(Action, "FROM actions WHERE alarm IN (SELECT unnest(?::BIGINT[])) ORDER BY time_us, rowid", ids)


def actions_on_incident(db: Db, incident: int) -> list[Action]:
    """What was done to several of its alarms at once is given once, for the first of them."""
    return db.rows(
        Action,
        """FROM actions WHERE alarm IN (SELECT id FROM alarms WHERE incident = ?)
        QUALIFY row_number() OVER (PARTITION BY time_us, actor, action, note ORDER BY rowid) = 1
        ORDER BY time_us, rowid""",
        incident,
    )


def latest_notes(db: Db, action: str) -> dict[str, str]:
    """By subject, the note of the last such action."""
    return dict(db.run("SELECT subject, arg_max(note, rowid) FROM actions WHERE action = $1 GROUP BY subject", action))


def latest_actions(db: Db, subject: str | None, limit: int, offset: int) -> list[Action]:
    sql = "FROM actions WHERE $1::TEXT IS NULL OR subject = $1 ORDER BY time_us DESC, rowid DESC LIMIT $2 OFFSET $3"
    return db.rows(Action, sql, subject, limit, offset)
