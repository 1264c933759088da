"""Notifications: written with their alarm, incident or trouble, and kept until they have been delivered."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from monitor.alarms.alarm import Priority
from monitor.alarms.news import Event, Told
from monitor.alarms.routes import Per
from monitor.store.database import Db, columns_of


@dataclass(frozen=True)
class Notification:
    id: int
    route: str
    alarm: int | None  # it is about an alarm, an incident, or, with neither, the monitor itself
    incident: int | None
    event: Event | Literal["withdrawn"] | None  # None for the raising of an alarm
    title: str
    body: str
    queued_us: int
    attempts: int = 0
    tried_us: int | None = None
    sent_us: int | None = None
    error: str | None = None  # once it is sent: which recipients were refused for good
    priority: Priority | None = None
    trouble: str | None = None  # which of the monitor's own it is about
    reached: str = ""  # the keys of the recipients that have it, with spaces between

    @property
    def all_clear(self) -> bool:
        return self.event in ("ended", "withdrawn")

    @property
    def about_the_monitor(self) -> bool:
        return self.alarm is None and self.incident is None


@dataclass(frozen=True)
class RouteStatus:
    route: str
    waiting: int = 0
    sent: int = 0
    failed_attempts: int = 0
    last_sent_us: int | None = None
    error: str | None = None  # of the last attempt
    per: Per | None = None  # None if it is no longer in the settings


def save_notifications(db: Db, notifications: Sequence[Notification]) -> None:
    db.upsert("notifications", "id", columns_of(notifications))


def waiting(db: Db) -> list[Notification]:
    return db.rows(Notification, "FROM notifications WHERE sent_us IS NULL ORDER BY id")


def last_notification_id(db: Db) -> int:
    return int(db.value("SELECT coalesce(max(id), 0) FROM notifications"))


def untried_openings(db: Db) -> list[Notification]:
    return db.rows(Notification, "FROM notifications WHERE attempts = 0 AND event = 'opened' ORDER BY id")


def withdraw(db: Db, ids: Sequence[int]) -> None:
    if ids:
        db.run("DELETE FROM notifications WHERE id IN (SELECT unnest(?::BIGINT[]))", ids)


def sent_since(db: Db, route: str, since_us: int) -> list[int]:
    """The times at which each recent notification went out."""
    sql = "SELECT sent_us FROM notifications WHERE route = ? AND sent_us >= ? ORDER BY sent_us"
    return list(db.columns(sql, route, since_us)["sent_us"].tolist())


def about(db: Db, alarm: int | None, incident: int | None) -> list[Notification]:
    """Those about the alarm, the incident, or an incident that has become part of it."""
    return db.rows(
        Notification,
        """FROM notifications WHERE alarm = $1 OR incident = $2 OR incident IN (
            SELECT i.id FROM incidents i JOIN alarms a ON a.id = first_alarm WHERE a.incident = $2
        ) ORDER BY route, id""",
        alarm,
        incident,
    )


def routes_told(db: Db, subject: Literal["alarm", "incident"], ids: Collection[int]) -> dict[int, list[str]]:
    """For those of these alarms or incidents that have a message, the routes whose latest is not its withdrawal."""
    found = db.run(
        f"""SELECT {subject}, list(route) FROM (
            SELECT {subject}, route FROM notifications WHERE {subject} IN (SELECT unnest(?::BIGINT[])) GROUP BY ALL
            HAVING arg_max(coalesce(event, ''), id) != 'withdrawn'
        ) GROUP BY ALL""",
        list(ids),
    )
    return dict(found)


def route_statuses(db: Db) -> list[RouteStatus]:
    return db.rows(
        RouteStatus,
        """SELECT route, count(*) - count(sent_us) AS waiting, count(sent_us) AS sent,
            sum(attempts) - count(sent_us) AS failed_attempts, max(sent_us) AS last_sent_us,
            coalesce(arg_max(error, tried_us) FILTER (sent_us IS NULL), arg_max_null(error, (tried_us, id))
                FILTER (sent_us IS NOT NULL)) AS error
        FROM notifications GROUP BY route ORDER BY route""",
    )


def load_told(db: Db) -> list[Told]:
    return db.rows(Told, "FROM told")


def save_told(db: Db, told: Sequence[Told]) -> None:
    db.upsert("told", "route, alarm", columns_of(told))


def forget_told(db: Db, alarms: Sequence[int]) -> None:
    if alarms:
        db.run("DELETE FROM told WHERE alarm IN (SELECT unnest(?::BIGINT[]))", alarms)


def told_incidents(db: Db) -> set[int]:
    """Those of which a route has been told, and has yet to be told the end."""
    sql = "SELECT DISTINCT incident FROM alarms WHERE id IN (SELECT alarm FROM told)"
    return {incident for (incident,) in db.run(sql)}


def settle_older_routes(db: Db, names: Collection[str], chosen: Collection[str]) -> None:
    """If the home has just been upgraded, notes `names` as the routes it had. Forgets those that have `chosen`."""
    if db.value("SELECT count(*) FROM older_routes WHERE route IS NULL"):
        db.run("DELETE FROM older_routes WHERE route IS NULL")
        db.run("INSERT INTO older_routes SELECT unnest(?::TEXT[]) EXCEPT FROM older_routes", list(names))
    if stale := older_routes(db) & {*chosen}:
        db.run("DELETE FROM older_routes WHERE route IN (SELECT unnest(?::TEXT[]))", sorted(stale))


def older_routes(db: Db) -> set[str]:
    """The routes that the home had before it had incidents."""
    return {route for (route,) in db.run("FROM older_routes")}
