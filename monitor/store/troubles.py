"""The monitor's own troubles, and what the store shows of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from monitor.alarms.alarm import Priority
from monitor.store.database import Db, columns_of
from monitor.store.watches import Phase

TroubleKind = Literal["watch", "asset-model", "source", "disk", "queue", "replays"]
FAILURES: tuple[TroubleKind, ...] = ("watch", "asset-model")  # the other kinds concern the whole site


@dataclass(frozen=True)
class Trouble:
    """Kind and subject identify it."""

    kind: TroubleKind
    subject: str  # the name of the watch, asset or source; empty for the other kinds
    reason: str
    since_us: int  # by the clock
    asset: str = ""
    priority: Priority = "high"
    gone_us: int | None = None  # since when it has not been seen
    told: Literal["opened", "ended"] | None = None  # the last that the routes heard of it


@dataclass(frozen=True)
class ReplayBacklog:
    samples: int
    asked_us: int | None  # of the oldest request


def load_troubles(db: Db) -> list[Trouble]:
    return db.rows(Trouble, "FROM troubles ORDER BY kind, subject")


def standing_troubles(db: Db) -> list[Trouble]:
    """Those that have lasted long enough to be told, and are still there."""
    return [one for one in load_troubles(db) if one.told == "opened" and one.gone_us is None]


def save_troubles(db: Db, troubles: Sequence[Trouble], stops_us: Collection[int]) -> None:
    """These take the place of all. `stops_us` are the times of the `new_stops` that they account for."""
    db.run("DELETE FROM troubles")
    db.append("troubles", columns_of(troubles))
    db.run("INSERT INTO noted_stops SELECT unnest(?::BIGINT[])", list(stops_us))


def standing_failures(db: Db, now_us: int) -> list[Trouble]:
    """The watches and asset models that have stopped on an error, and have not started again."""
    return db.rows(
        Trouble,
        """SELECT 'watch' AS kind, name AS subject, regexp_replace(note, '^This watch has stopped: ', '') AS reason,
            $1::BIGINT AS since_us, asset, priority
        FROM watches WHERE phase = 'failed' UNION ALL
        SELECT 'asset-model', name, regexp_replace(note, '^[^:]*: ', ''), $1, name, 'high'
        FROM assets WHERE model IS NULL AND starts_with(note, 'Its asset model has stopped')""",
        now_us,
    )


def new_stops(db: Db) -> list[Trouble]:
    """The failures in the record of actions that no trouble accounts for yet, oldest first. They may be over."""
    return db.rows(
        Trouble,
        """SELECT if(action = 'stop', 'watch', 'asset-model') AS kind, subject, a.note AS reason, time_us AS since_us,
            coalesce(w.asset, subject) AS asset, coalesce(priority, 'high') AS priority
        FROM actions a ANTI JOIN noted_stops USING (time_us) LEFT JOIN watches w ON action = 'stop' AND name = subject
        WHERE action IN ('stop', 'stop the asset model') ORDER BY time_us""",
    )


def catching_up(db: Db) -> set[str]:
    """The watches that are stopped until a replay has reached the present, as one is that rebuilds itself."""
    return {name for (name,) in db.run("SELECT name FROM watches WHERE id IN (SELECT watch FROM replays WHERE holds)")}


def phases(db: Db) -> dict[tuple[TroubleKind, str], Phase]:
    """Of each watch, and of each asset's model, which is `off` if there is none."""
    rows = db.run(
        """SELECT 'watch', name, phase FROM watches
        UNION ALL SELECT 'asset-model', name, if(model IS NULL, 'off', 'watching') FROM assets"""
    )
    return {(kind, name): phase for kind, name, phase in rows}


def replay_backlog(db: Db) -> ReplayBacklog:
    """Leaves out the watches that cannot judge, whose samples wait for that and not for the engine."""
    ((samples, asked_us),) = db.run(
        """SELECT coalesce(sum(samples), 0), min(asked_us) FROM replays
        WHERE samples > 0 AND watch NOT IN (SELECT id FROM watches WHERE phase != 'watching')"""
    )
    return ReplayBacklog(samples, asked_us)
