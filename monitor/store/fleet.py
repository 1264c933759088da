"""How each watch and each asset stands, worst first."""

from dataclasses import dataclass
from typing import Literal, get_args

from monitor.alarms.alarm import Priority
from monitor.alarms.kinds import STALE, kinds_with
from monitor.core.records import Record
from monitor.store.database import Db
from monitor.store.provisional import PROVISIONAL, PROVISIONAL_NOTE
from monitor.store.unjudged import REASONS
from monitor.store.watches import parse_config
from monitor.watch.config import WatchConfig

# Worst first.
WatchState = Literal[
    "alarm",
    "sensor-fault",
    "failed",
    "returned",
    "untrusted",
    "waiting",
    "learning",
    "paused",
    "shelved",
    "out-of-service",
    "normal",
    "off",
]
WATCH_STATES: tuple[WatchState, ...] = get_args(WatchState)


class FleetFilter(Record):
    name: str | None = None
    asset: str | None = None  # and all below it
    states: tuple[WatchState, ...] = ()
    text: str = ""  # part of the name, in any case


@dataclass(frozen=True)
class WatchStatus:
    id: int
    name: str
    asset: str
    state: WatchState
    note: str  # why it is waiting, learning, paused, failed, untrusted or suppressed; plain text
    priority: Priority
    config_json: str
    model: int | None
    distrust: str | None
    period_s: float | None
    # Of its first channel:
    lead: int
    unit: str
    samples: int
    learned_samples: int
    first_us: int | None
    last_us: int | None
    last_value: float | None
    live: bool
    # Of the detector that raises its alarms:
    threshold: float | None
    statistic: float | None
    bias: float | None
    bias_sd: float | None
    beta: float | None
    onset_us: int | None
    about: int | None  # the member that `bias` is about
    # Of its alarms that are not closed:
    alarm: int | None  # the most urgent
    unacknowledged: int
    # Of what it is still to judge. A time is None if nothing waits for that reason.
    waiting: int  # samples that wait for a replay; 0 if their stretch is only to be judged again
    waiting_from_us: int | None
    came_late: bool
    ahead: int  # samples that are dated ahead of the clock
    ahead_from_us: int | None

    @property
    def config(self) -> WatchConfig:
        return parse_config(self.config_json)


_SKIPS = "Its latest samples are not judged: they are at its rest value, bad or frozen, or lack an input."
_UNFAMILIAR = "It is outside its nominal range or pace, so its asset is judged less closely."
STATUS = f"""
    WITH {REASONS}, open_alarms AS (
        SELECT watch, bool_or(list_contains($5, kind) AND cleared_us IS NULL AND suppressed IS NULL) AS process_alarm,
            bool_or(cleared_us IS NULL AND suppressed IS NULL) AS active,
            bool_and(suppressed IS NOT NULL) AS all_suppressed, any_value(reason) AS shelf_reason,
            count(*) FILTER (state != 'acknowledged') AS unacknowledged,
            arg_max(id, (suppressed IS NULL, cleared_us IS NULL, list_contains($5, kind), raised_us)) AS alarm
        FROM alarms LEFT JOIN shelves USING (incident) WHERE state != 'closed' GROUP BY watch
    ), suppressed AS (
        SELECT w.id, max(kind = 'out-of-service') AS out_of_service, arg_min(reason, kind) AS reason
        FROM watches w JOIN suppressions s
            ON CASE kind WHEN 'shelved' THEN w.name = s.name ELSE starts_with(w.name, s.name || '/') END
        GROUP BY w.id
    ), silent AS (
        -- A silence is one alarm, on one watch. The channel's other watches are just as blind.
        SELECT DISTINCT channel AS silent_lead FROM alarms WHERE kind = $6 AND cleared_us IS NULL
    ), status AS (
        SELECT w.id, w.name, asset,
            CASE
                WHEN phase = 'off' THEN 'off'
                WHEN out_of_service THEN 'out-of-service'
                WHEN NOT out_of_service THEN 'shelved'
                WHEN phase = 'failed' THEN 'failed'  -- before its alarms, which cannot clear until it is restarted
                WHEN all_suppressed THEN 'shelved'  -- with its incident
                WHEN process_alarm THEN 'alarm'
                WHEN active THEN 'sensor-fault'
                WHEN alarm IS NOT NULL THEN 'returned'
                WHEN phase = 'learning' THEN 'learning'
                WHEN distrust IS NOT NULL THEN 'untrusted'
                WHEN waiting_from_us IS NOT NULL OR ahead > 0 THEN 'waiting'
                WHEN note != '' OR silent_lead IS NOT NULL OR skips THEN 'paused'
                ELSE 'normal'
            END AS state,
            coalesce(
                suppressed.reason, nullif(note, ''), CASE WHEN all_suppressed THEN shelf_reason END, distrust,
                CASE WHEN active IS NOT TRUE THEN 'No data arrives for "' || silent_lead || '".' END,
                CASE WHEN skips AND active IS NOT TRUE THEN '{_SKIPS}' END,
                CASE WHEN unjudged = 'unfamiliar' THEN '{_UNFAMILIAR}' END,
                CASE WHEN m.reason = '{PROVISIONAL}' THEN '{PROVISIONAL_NOTE}' END, ''
            ) AS note,
            priority, config_json, model, distrust, period_s, lead, unit, samples,
            greatest(samples - unusable, 0) AS learned_samples,
            CASE WHEN samples > 0 THEN first_us END AS first_us, CASE WHEN samples > 0 THEN last_us END AS last_us,
            CASE WHEN isfinite(last_value) THEN last_value END AS last_value, arrived_us > 0 AS live,
            threshold, statistic, bias, bias_sd, beta, onset_us, about,
            alarm, coalesce(unacknowledged, 0) AS unacknowledged,
            waiting, waiting_from_us, came_late, ahead, ahead_from_us
        FROM watches w
        JOIN reasons USING (id)
        JOIN channels c ON c.id = lead
        LEFT JOIN models m ON m.watch = w.id AND version = model
        LEFT JOIN latest_scores l ON l.watch = m.watch
        LEFT JOIN open_alarms a ON a.watch = w.name
        LEFT JOIN silent ON silent_lead = c.name
        LEFT JOIN suppressed ON suppressed.id = w.id
    ), wanted AS (
        FROM status
        WHERE ($1::TEXT IS NULL OR name = $1) AND ($2::TEXT IS NULL OR asset = $2 OR starts_with(asset, $2 || '/'))
            AND list_contains($3, state) AND contains(lower(name), lower($4))
    )
"""


def status_params(wanted: FleetFilter) -> tuple[object, ...]:
    states, process_kinds = list(wanted.states or WATCH_STATES), list(kinds_with(family="process"))
    return wanted.name, wanted.asset, states, wanted.text, process_kinds, STALE.name


def list_statuses(db: Db, wanted: FleetFilter, limit: int | None, offset: int) -> list[WatchStatus]:
    return db.rows(
        WatchStatus,
        f"""{STATUS} FROM wanted
        ORDER BY list_position($7, state), unacknowledged = 0, list_position(['high', 'medium', 'low'], priority), name
        LIMIT $8 OFFSET $9""",
        *status_params(wanted),
        list(WATCH_STATES),
        limit,
        offset,
    )


def list_unjudged(db: Db, limit: int) -> list[WatchStatus]:
    """The first of the watches that Unjudged counts, or whose samples it does."""
    return db.rows(
        WatchStatus,
        f"""{STATUS} FROM wanted
        WHERE id IN (SELECT id FROM reasons WHERE unjudged IS NOT NULL OR waiting > 0 OR ahead > 0)
        ORDER BY list_position($7, state), name LIMIT $8""",
        *status_params(FleetFilter()),
        list(WATCH_STATES),
        limit,
    )


def states_by_name(db: Db) -> dict[str, WatchState]:
    return dict(db.run(f"{STATUS} SELECT name, state FROM wanted", *status_params(FleetFilter())))


def count_states(db: Db, wanted: FleetFilter) -> dict[WatchState, int]:
    counts = dict(db.run(f"{STATUS} SELECT state, count(*) FROM wanted GROUP BY state", *status_params(wanted)))
    return {state: counts.get(state, 0) for state in WATCH_STATES}


def list_assets(db: Db) -> list[str]:
    return [asset for (asset,) in db.run("SELECT DISTINCT asset FROM watches WHERE asset != '' ORDER BY 1")]
