"""Incidents. A row holds only what does not follow from the incident's alarms; the rest is worked out when read."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from monitor.alarms import grouping
from monitor.alarms.grouping import Member
from monitor.alarms.incident import Incident, ModelView, Origin, Shelf
from monitor.alarms.kinds import kinds_with
from monitor.core.errors import InputError
from monitor.store.alarms import ORDERS, AlarmFilter, Order, find_alarms, where_of
from monitor.store.database import Db, columns_of


@dataclass(frozen=True)
class IncidentRow:
    id: int
    asset: str
    origin: Origin
    first_alarm: int | None = None  # the id goes with this alarm when incidents are joined or parted
    # As its model gave them; for a gateway's fault, the times that further alarms must be near.
    raised_us: int | None = None
    changed_us: int | None = None
    cleared_us: int | None = None
    # `raised_us` as the asset's active model has it. None if the model stopped before it had ended the incident.
    episode_us: int | None = None
    recorded_us: int | None = None
    view_json: str | None = None


_AMONG = "incident IN (SELECT unnest($1::BIGINT[]))"


def _summary(among: str) -> str:
    """The table `summary`: what lists filter and sort by, of the incidents that the condition on `incident` picks."""
    return f"""WITH totals AS (
        SELECT incident AS id, min(raised_us) AS first_us, min(changed_us) AS onset_us,
            CASE WHEN count(cleared_us) = count(*) THEN max(cleared_us) END AS last_us,
            bool_or(state IN ('unacknowledged', 'returned')) AS unseen,
            arg_max(priority, list_position(['low', 'medium', 'high'], priority)) AS priority,
            arg_max(verdict, list_position(['false-alarm', 'planned-change', 'real-fault'], verdict)) AS verdict,
            CASE WHEN coalesce(bool_and(suppressed IS NOT NULL) FILTER (state != 'closed'),
                bool_and(suppressed IS NOT NULL)) THEN max(suppressed) END AS suppressed
        FROM alarms WHERE {among} GROUP BY incident
    ), timed AS (
        SELECT id, origin, view_json, unseen, priority, verdict, suppressed, episode_us IS NOT NULL AS as_given,
            if(as_given, i.raised_us, first_us) AS raised_us, if(as_given, i.changed_us, onset_us) AS changed_us,
            if(as_given, i.cleared_us, last_us) AS cleared_us
        FROM totals JOIN incidents i USING (id)
    ), summary AS (
        SELECT *, if(cleared_us IS NULL, if(unseen, 'unacknowledged', 'acknowledged'), if(unseen, 'returned', 'closed'))
            AS state
        FROM timed
    )"""


def _wanted(wanted: AlarmFilter) -> tuple[str, list[object]]:
    """The rows of `summary` that pass. Watch, asset, kind and text must fit one alarm, and the rest the incident."""
    if wanted.withdrawn:
        raise InputError("only alarms are listed as withdrawn; an incident goes with its last alarm")
    of_alarm = {name: getattr(wanted, name) for name in ("incident", "watch", "asset", "kinds", "text")}
    own, params = where_of(AlarmFilter.model_validate(wanted.model_dump(exclude=set(of_alarm))))
    fitting, more = where_of(AlarmFilter.model_validate(of_alarm), len(params) + 1)
    among = f"incident IN (SELECT incident FROM alarms WHERE {fitting})" if more else "true"
    if wanted.states and "closed" not in wanted.states:  # spares the pages a pass over all of history
        among += """ AND incident IN (SELECT incident FROM alarms WHERE state != 'closed'
            UNION ALL SELECT id FROM incidents WHERE episode_us IS NOT NULL AND cleared_us IS NULL)"""
    return f"{_summary(among)} FROM summary WHERE {own}", [*params, *more]


def list_incidents(
    db: Db, wanted: AlarmFilter, order: Order, limit: int | None = None, offset: int = 0
) -> list[Incident]:
    sql, params = _wanted(wanted)
    # An import may record an old incident late, so its id does not tell its age.
    by = "raised_us, id" if order == "oldest" else ORDERS[order]
    page = f"LIMIT ${len(params) + 1} OFFSET ${len(params) + 2}"
    ids = [row[0] for row in db.run(f"{sql} ORDER BY {by} {page}", *params, limit, offset)]
    found = find_incidents(db, ids)
    return [found[key] for key in ids]


def count_incidents(db: Db, wanted: AlarmFilter) -> int:
    sql, params = _wanted(wanted)
    return int(db.value(f"SELECT count(*) FROM ({sql})", *params))


def find_incidents(db: Db, ids: Iterable[int]) -> dict[int, Incident]:
    if not (possible := [key for key in ids if 0 < key < 2**63]):
        return {}
    rows = db.rows(
        dict,
        f"""{_summary(_AMONG)}, ranked AS (
            SELECT *, row_number() OVER (ORDER BY raised_us, watch, channel, kind, id) AS place,
                list_contains($2, kind) AS process,
                first(channel) OVER (PARTITION BY incident ORDER BY NOT process, raised_us, watch, channel) AS suspect
            FROM alarms WHERE {_AMONG}
        ), details AS (
            SELECT incident AS id, list(id ORDER BY place) AS alarms, list(channel ORDER BY place) AS alarmed,
                list_sort(list(DISTINCT asset)) AS assets, list_sort(list(DISTINCT kind)) AS kinds,
                arg_max(id, (cleared_us IS NULL, process, channel = suspect, -place)) AS lead,
                max(acknowledged_us) AS acknowledged_us, arg_max(acknowledged_by, acknowledged_us) AS acknowledged_by,
                any_value(suspect) AS first_channel, arg_min(found_late, place) AS found_late
            FROM ranked GROUP BY incident
        ) FROM summary JOIN details USING (id) ORDER BY id""",
        possible,
        list(kinds_with(family="process")),
    )
    leads = find_alarms(db, [row["lead"] for row in rows])
    for row in rows:
        view_json = row.pop("view_json")
        row["view"] = ModelView.model_validate_json(view_json) if view_json else None
        row["lead"], row["alarmed"] = leads[row["lead"]], list(dict.fromkeys(row["alarmed"]))
        if row.pop("unseen"):
            row["acknowledged_us"] = row["acknowledged_by"] = None
    return {row["id"]: Incident(**row) for row in rows}


def ended(db: Db, ids: Collection[int]) -> set[int]:
    sql = f"{_summary(_AMONG)} SELECT id FROM summary WHERE cleared_us IS NOT NULL"
    return {key for (key,) in db.run(sql, list(ids))} if ids else set()


def with_alarms(db: Db, ids: Collection[int]) -> set[int]:
    """Those that have not become part of another."""
    sql = f"SELECT DISTINCT incident FROM alarms WHERE {_AMONG}"
    return {key for (key,) in db.run(sql, list(ids))} if ids else set()


def successor(db: Db, incident: int) -> int | None:
    """The incident that this one has become part of."""
    sql = "SELECT incident FROM alarms WHERE id = (SELECT first_alarm FROM incidents WHERE id = ?)"
    found: int | None = db.value(sql, incident) if 0 < incident < 2**63 else None
    return found


def last_incident_id(db: Db) -> int:
    return int(db.value("SELECT coalesce(max(id), 0) FROM incidents"))


def save_rows(db: Db, rows: Sequence[IncidentRow]) -> None:
    db.upsert("incidents", "id", columns_of(rows))


def open_model_rows(db: Db) -> list[IncidentRow]:
    return db.rows(IncidentRow, "FROM incidents WHERE episode_us IS NOT NULL AND cleared_us IS NULL ORDER BY id")


def model_rows(db: Db, asset: str, after_us: int, through_us: int, also: Iterable[int]) -> list[IncidentRow]:
    """An asset's incidents that a model gave and that were open in that stretch, and those with these ids."""
    return db.rows(
        IncidentRow,
        """FROM incidents WHERE asset = ? AND origin != 'gateway' AND (id IN (SELECT unnest(?::BIGINT[]))
            OR (episode_us IS NOT NULL AND coalesce(cleared_us > ?, true) AND raised_us <= ?)) ORDER BY id""",
        *(asset, list(also), after_us, through_us),
    )


def rows_for(db: Db, members: Sequence[Member]) -> list[IncidentRow]:
    """The rows that these alarms point to, or were the first alarm of."""
    return db.rows(
        IncidentRow,
        """FROM incidents WHERE id IN (SELECT unnest(?::BIGINT[])) OR first_alarm IN (SELECT unnest(?::BIGINT[]))
        ORDER BY id""",
        list({key for one in members for key in (one.incident, one.model_incident) if key is not None}),
        [one.id for one in members],
    )


def model_parts(db: Db, ids: Iterable[int]) -> set[tuple[int | None, str]]:
    """Each of these incidents of models, paired with each watch that the model raised one of its alarms on."""
    sql = "SELECT DISTINCT model_incident, watch FROM alarms WHERE model_incident IN (SELECT unnest(?::BIGINT[]))"
    return set(db.run(sql, list(ids)))


def ungrouped_since(db: Db) -> dict[str, int]:
    """By asset, when the first alarm without an incident was raised. Only a home that was just upgraded has any."""
    return dict(db.run("SELECT asset, min(raised_us) FROM alarms WHERE incident IS NULL GROUP BY asset"))


_TIMED_ALARMS = """timed AS NOT MATERIALIZED (
    SELECT a.*, coalesce(period_s * 1e6, 0)::BIGINT AS period_us
    FROM alarms a LEFT JOIN watches w ON w.name = a.watch LEFT JOIN models m ON m.watch = w.id AND version = a.model
), free AS NOT MATERIALIZED (
    FROM timed a ANTI JOIN (FROM incidents WHERE origin = 'gateway') g ON g.id = a.incident
)"""
_MEMBER = "id, watch, asset, channel, kind, raised_us, changed_us, cleared_us, period_us, incident, model_incident"


def members_since(db: Db, since_us: Mapping[str, int]) -> list[Member]:
    """For each asset, all alarms of the incidents that an alarm from its time on could touch; none of a gateway's."""
    with db.given({"asset": list(since_us), "since_us": list(since_us.values())}):
        return db.rows(
            Member,
            f"""WITH {_TIMED_ALARMS}, own AS MATERIALIZED (FROM free JOIN given USING (asset)), near AS (
                SELECT incident FROM own WHERE cleared_us IS NULL OR cleared_us + greatest(?, ? * period_us) >= since_us
                UNION SELECT id FROM incidents JOIN given USING (asset)
                WHERE origin = 'model' AND (cleared_us >= since_us OR (cleared_us IS NULL AND episode_us IS NOT NULL))
            ) SELECT {_MEMBER} FROM own WHERE incident IS NULL OR incident IN (FROM near) ORDER BY id""",
            grouping.LEAST_WAIT_US,
            grouping.LONGEST_WAIT_PERIODS,
        )


def members_of(db: Db, incidents: Iterable[int]) -> list[Member]:
    sql = f"WITH {_TIMED_ALARMS} SELECT {_MEMBER} FROM timed WHERE incident IN (SELECT unnest(?::BIGINT[]))"
    return db.rows(Member, sql, list(incidents))


def sensor_faults_near_new(db: Db) -> tuple[list[Member], list[IncidentRow]]:
    """The sensor alarms that could make a gateway's fault with those that have no incident yet, and such faults so far.

    History that an asset model has judged is left out, so that an import gives the incidents that `diagnose` gives.
    """
    kinds = list(kinds_with(family="sensor"))
    fits = "list_contains($1, kind) AND (recorded_us IS NOT NULL OR model_incident IS NULL)"
    ((first_onset_us, last_onset_us, first_us, last_us),) = db.run(
        f"""SELECT min(changed_us) - $2, max(changed_us) + $2, min(raised_us) - $2, max(raised_us) + $2
        FROM alarms WHERE incident IS NULL AND {fits}""",
        kinds,
        grouping.GATEWAY_REACH_US,
    )
    if first_us is None:
        return [], []
    near = f"(changed_us BETWEEN {first_onset_us} AND {last_onset_us} OR raised_us BETWEEN {first_us} AND {last_us})"
    return (
        db.rows(Member, f"WITH {_TIMED_ALARMS} SELECT {_MEMBER} FROM free WHERE {fits} AND {near} ORDER BY id", kinds),
        db.rows(IncidentRow, f"FROM incidents WHERE origin = 'gateway' AND {near} ORDER BY id"),
    )


def load_shelves(db: Db) -> dict[int, Shelf]:
    return {shelf.incident: shelf for shelf in db.rows(Shelf, "FROM shelves ORDER BY since_us")}


def save_shelves(db: Db, shelves: Sequence[Shelf]) -> None:
    db.run("DELETE FROM shelves")
    db.append("shelves", columns_of(shelves))
