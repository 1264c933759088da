"""How each machine stands. A machine is an asset, or a watch that has none; that one's key is `/` and its name."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from monitor.alarms.kinds import kinds_with
from monitor.store.database import Db
from monitor.store.fleet import STATUS, WATCH_STATES, FleetFilter, WatchState, WatchStatus, status_params
from monitor.store.notices import StoredNotice
from monitor.watch.selection import Span

LISTED_WATCHES = 12


def machine_key(asset: str, watch: str) -> str:
    return asset or f"/{watch}"


def _key(watch: str) -> str:
    return f"if(asset = '', '/' || {watch}, asset)"


@dataclass(frozen=True)
class WatchGlance:
    name: str
    state: WatchState
    last_value: float | None
    unit: str


@dataclass(frozen=True)
class MachineStatus:
    key: str
    asset: str  # empty for a watch that has none
    state: WatchState  # the worst among its watches
    urgency: tuple[int, ...]  # by that state, whether it is acknowledged, and its priority; less is more urgent
    counts: dict[WatchState, int]  # of its watches, for the states that any has
    note: str  # of its worst watch
    learned_samples: int  # of its worst watch
    last_us: int | None
    live: bool
    judged: bool  # whether any of its watches has judged a sample
    worst: list[WatchGlance]  # at most LISTED_WATCHES

    @property
    def name(self) -> str:
        return self.asset or self.key[1:]


def machine_statuses(
    db: Db, wanted: FleetFilter, limit: int, offset: int
) -> tuple[list[MachineStatus], dict[WatchState, int]]:
    """A page of the machines in the wanted states, worst first; and how many are in each state, wanted or not."""
    ((page, counts),) = db.run(
        f"""{STATUS}, ranked AS MATERIALIZED (
            SELECT {_key("name")} AS key, asset, name, state, note, learned_samples, last_us, last_value, unit, live,
                statistic IS NOT NULL AS judged,
                (list_position($7, state), unacknowledged = 0,
                    if(alarm IS NULL, 4, list_position(['high', 'medium', 'low'], priority))) AS urgency
            FROM status WHERE $2::TEXT IS NULL OR asset = $2 OR starts_with(asset, $2 || '/')
        ), machines AS MATERIALIZED (
            SELECT key, min(urgency) AS urgency, arg_min(state, urgency) AS state FROM ranked GROUP BY key
            HAVING bool_or(contains(lower(name), lower($4)))
        ), page AS (
            SELECT key, row_number() OVER (ORDER BY urgency, ltrim(key, '/'), key) AS place FROM machines
            WHERE list_contains($3, state) QUALIFY place > $9 AND place <= $9 + $8
        ), details AS (
            SELECT place, key, any_value(asset) AS asset, arg_min(state, urgency) AS state, min(urgency) AS urgency,
                histogram(state) AS counts,
                arg_min(note, (urgency, name)) AS note, arg_min(learned_samples, (urgency, name)) AS learned_samples,
                max(last_us) AS last_us, bool_or(live) AS live, bool_or(judged) AS judged,
                list((name, state, last_value, unit) ORDER BY urgency, name)[:{LISTED_WATCHES}] AS worst
            FROM ranked JOIN page USING (key) GROUP BY place, key
        ) SELECT (SELECT list(details ORDER BY place) FROM details), (SELECT histogram(state) FROM machines)""",
        *status_params(wanted),
        list(WATCH_STATES),
        limit,
        offset,
    )
    for row in page or ():
        del row["place"]
        row["worst"] = [WatchGlance(*watch) for watch in row["worst"]]
    return [MachineStatus(**row) for row in page or ()], dict.fromkeys(WATCH_STATES, 0) | (counts or {})


def list_machines(db: Db) -> list[str]:
    return [key for (key,) in db.run(f"SELECT DISTINCT {_key('name')} AS key FROM watches ORDER BY ltrim(key, '/')")]


def open_incidents(db: Db, keys: Sequence[str]) -> dict[str, list[int]]:
    """For each of these machines that has any, the incidents with an alarm that is not closed, most urgent first."""
    return dict(
        db.run(
            f"""SELECT key, list(incident ORDER BY urgency DESC) FROM (
                SELECT {_key("watch")} AS key, incident,
                    max((suppressed IS NULL, cleared_us IS NULL, list_contains($2, kind), raised_us)) AS urgency
                FROM alarms WHERE state != 'closed' AND incident IS NOT NULL AND key IN (SELECT unnest($1::TEXT[]))
                GROUP BY key, incident
            ) GROUP BY key""",
            list(keys),
            list(kinds_with(family="process")),
        )
    )


def incidents_within(db: Db, key: str, span: Span, limit: int) -> list[int]:
    """Newest first."""
    found = db.run(
        f"""SELECT incident FROM alarms WHERE {_key("watch")} = ? AND incident IS NOT NULL GROUP BY incident
        HAVING min(changed_us) <= ? AND bool_or(coalesce(cleared_us >= ?, true))
        ORDER BY min(raised_us) DESC LIMIT ?""",
        *(key, span.end_us, span.start_us, limit),
    )
    return [incident for (incident,) in found]


def notices_within(db: Db, asset: str, span: Span, limit: int) -> list[StoredNotice]:
    """Newest first, and none of the assets below it."""
    return db.rows(
        StoredNotice,
        """FROM notices WHERE asset IN (SELECT id FROM assets WHERE name = ?) AND start_us <= ?
            AND coalesce(end_us >= ?, true) ORDER BY start_us DESC, channel, cause LIMIT ?""",
        *(asset, span.end_us, span.start_us, limit),
    )


def statuses_named(db: Db, names: Collection[str]) -> list[WatchStatus]:
    sql = f"{STATUS} FROM wanted WHERE list_contains($7, name)"
    return db.rows(WatchStatus, sql, *status_params(FleetFilter()), list(names)) if names else []
