"""How each machine stands: its state, its incidents, which sensor moved first, by how much, and whether that grows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from monitor.alarms.alarm import Alarm
from monitor.alarms.departure import Departure, Trend, trend_of
from monitor.alarms.incident import Incident
from monitor.alarms.kinds import NOISE
from monitor.core.arrays import Floats
from monitor.core.errors import NotFoundError
from monitor.engine.context import Context
from monitor.engine.recomputation import Recomputation
from monitor.engine.services.alarm_actions import incidents_numbered
from monitor.engine.services.charts import POINTS, Charts, break_at_gaps
from monitor.engine.services.fleet import Fleet
from monitor.engine.services.relations import Relation, relation_of
from monitor.engine.services.sensors import (
    Sensor,
    compared,
    departure_of,
    in_order_of_moving,
    most_telling,
    sensors_of,
    typical_departures,
)
from monitor.store import alarms, incidents, machines, series
from monitor.store.database import Db
from monitor.store.fleet import FleetFilter, WatchState, WatchStatus
from monitor.store.machines import MachineStatus, machine_key
from monitor.store.notices import StoredNotice
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.watch.selection import Span

_PARTS, _PARTS_BEFORE = 60, 12  # of an incident's course, and how many of them lie before its onset
_FEW = 10  # courses
MOST_INCIDENTS, MOST_NOTICES = 100, 500  # in one span
_ALWAYS = Span(start_us=EARLIEST_US, end_us=LATEST_US)


@dataclass(frozen=True)
class Course:
    """An incident, and how it is developing."""

    incident: Incident
    alarm: Alarm  # the one that its size and trend are of: the suspect's, if that has one
    departure: Departure | None  # None for a fault of a sensor
    trend: Trend | None = None  # None if it has ended, or if it is too early to tell
    residuals: Floats | None = None  # thinned, from shortly before the onset

    @property
    def sizes(self) -> Floats | None:
        """The residuals, turned so that more is worse."""
        fell = self.departure and self.departure.size < 0
        return -self.residuals if fell and self.residuals is not None else self.residuals


@dataclass(frozen=True)
class MachineRow:
    status: MachineStatus
    course: Course | None  # of its most urgent open incident
    open_incidents: int


@dataclass(frozen=True)
class Machine:
    key: str
    asset: str  # empty for a watch that has none
    watches: list[WatchStatus]  # worst first
    sensors: list[Sensor]  # the suspect, then in the order in which they moved, then the rest
    course: Course | None
    open_incidents: list[int]  # the most urgent first

    @property
    def name(self) -> str:
        return self.asset or self.key[1:]

    @property
    def state(self) -> WatchState:
        return self.watches[0].state

    @property
    def extent(self) -> Span | None:
        """Of its samples."""
        ends_us = [end_us for one in self.watches for end_us in (one.first_us, one.last_us) if end_us is not None]
        return Span(start_us=min(ends_us), end_us=max(ends_us)) if ends_us else None


@dataclass(frozen=True)
class Curves:
    """Thinned, with a row of NaN in every gap."""

    sensor: Sensor
    observed: pd.DataFrame  # time_us and value
    bad: pd.DataFrame  # the same, of the samples of bad quality
    judged: pd.DataFrame  # time_us, observed and expected


class Machines:
    """A machine's key is its asset's name. A watch that has no asset is a machine too: see `machine_key`."""

    def __init__(self, context: Context) -> None:
        self._context, self._fleet, self._charts = context, Fleet(context), Charts(context)
        self._again = context.recomputation

    def keys(self) -> list[str]:
        with self._context.read() as db:
            return machines.list_machines(db)

    def rows(self, wanted: FleetFilter, limit: int, offset: int = 0) -> tuple[list[MachineRow], dict[WatchState, int]]:
        """A page of the machines in the wanted states, worst first; and how many are in each state, wanted or not."""
        with self._context.read() as db:
            statuses, counts = machines.machine_statuses(db, wanted, limit, offset)
            open_ids = machines.open_incidents(db, [one.key for one in statuses])
            urgent = list(incidents.find_incidents(db, {ids[0] for ids in open_ids.values()}).values())
            own = alarms.alarms_in(db, [one.id for one in urgent if one.origin != "gateway"])
            telling = [_telling(one, [alarm for alarm in own if alarm.incident == one.id]) for one in urgent]
            sensors = sensors_of(db, machines.statuses_named(db, {alarm.channel for alarm in telling}))
            courses = {one.incident.id: one for one in _courses(db, self._again, urgent, telling, sensors)}
        ids = [open_ids.get(one.key, []) for one in statuses]
        return [MachineRow(s, courses[n[0]] if n else None, len(n)) for s, n in zip(statuses, ids, strict=True)], counts

    def machine(self, key: str) -> Machine:
        """As it stands now, with its most urgent open incident."""
        watches = self._watches(key)
        key = machine_key(watches[0].asset, watches[0].name)
        with self._context.read() as db:
            open_ids = machines.open_incidents(db, [key]).get(key, [])
            incident = incidents_numbered(db, open_ids[:1])[0] if open_ids else None
            return _machine(db, self._again, key, watches, incident, open_ids, None)

    def incident(self, incident_id: int) -> Machine:
        """Its machine, with the sensors as they stand in this incident. For a gateway's fault, its first machine."""
        with self._context.read() as db:
            (incident,) = incidents_numbered(db, [incident_id])
        key = machine_key(incident.lead.asset, incident.lead.watch)
        watches, end_us = self._watches(key), incident.cleared_us
        over = None if end_us is None else Span(start_us=min(incident.changed_us, end_us), end_us=end_us)
        with self._context.read() as db:
            return _machine(
                db, self._again, key, watches, incident, machines.open_incidents(db, [key]).get(key, []), over
            )

    def most_urgent_incident(self, key: str) -> int | None:
        """Else its latest."""
        with self._context.read() as db:
            ids = machines.open_incidents(db, [key]).get(key) or machines.incidents_within(db, key, _ALWAYS, 1)
        return next(iter(ids), None)

    def incidents(
        self, key: str, span: Span, limit: int = MOST_INCIDENTS, known: Sequence[Incident] = ()
    ) -> list[Incident]:
        """Those that overlap the span, newest first. The `known` ones are not read again."""
        found = {one.id: one for one in known}
        with self._context.read() as db:
            ids = machines.incidents_within(db, key, span, limit)
            found |= incidents.find_incidents(db, set(ids) - found.keys())
        return [found[one] for one in ids]

    def notices(self, asset: str, span: Span) -> list[StoredNotice]:
        """Those that overlap the span, newest first. A stop has the cause `stopped`."""
        with self._context.read() as db:
            return machines.notices_within(db, asset, span, MOST_NOTICES)

    def curves(self, sensors: Sequence[Sensor], span: Span, points: int = POINTS) -> list[Curves]:
        signals = self._charts.signals([one.channel for one in sensors], span, points)
        wanted, fewer = [one.status.id for one in sensors if one.level is None], points // 2  # each keeps more rows
        with self._context.read() as db:
            detail = self._charts.detail(db, "expectations", wanted, span, fewer)
            stored = series.own_expectations(db, wanted, span, fewer, detail)
        owner, drawn = stored.pop("watch"), []
        for one in sensors:
            good, bad = signals[one.channel]
            judged = break_at_gaps(stored[owner == one.status.id], 2 * series.bucket_us(span, fewer))
            if one.level is not None:
                judged = good.rename(columns={"value": "observed"}).assign(expected=one.level)
            drawn.append(Curves(one, good, bad, judged))
        return drawn

    def relation(self, sensor: Sensor, span: Span) -> Relation | None:
        """The sensor against its main driver. None if it is expected from no other."""
        with self._context.read() as db:
            return relation_of(db, sensor, span)

    def _watches(self, key: str) -> list[WatchStatus]:
        """A watch that has no asset is found by its name too."""
        own = [one for one in self._fleet.watches(FleetFilter(asset=key)) if one.asset == key and key]
        own = own or [one for one in self._fleet.watches(FleetFilter(name=key.removeprefix("/"))) if not one.asset]
        if not own:
            raise NotFoundError(f'there is no asset named "{key}"')
        return own


def _machine(
    db: Db,
    again: Recomputation,
    key: str,
    watches: list[WatchStatus],
    incident: Incident | None,
    open_ids: list[int],
    over: Span | None,
) -> Machine:
    own = alarms.alarms_in(db, [incident.id]) if incident else []
    # A watch over several channels may read those of other assets.
    names = {one.name for one in watches}
    others = {channel for one in watches for channel in one.config.channels} - names
    sensors = compared(db, again, sensors_of(db, [*watches, *machines.statuses_named(db, others)]), own, over)
    course = _courses(db, again, [incident], [_telling(incident, own)], sensors)[0] if incident else None
    ordered = in_order_of_moving(sensors, incident.suspect if incident else None)
    return Machine(key, watches[0].asset, watches, ordered, course, open_ids)


def _telling(incident: Incident, own: Sequence[Alarm]) -> Alarm:
    """The alarm whose figures the incident's sentence gives."""
    view = incident.view if incident.as_given else None
    fitting = [alarm for alarm in own if view and (alarm.channel, alarm.kind) == (view.channel, view.kind)]
    return most_telling(fitting) if fitting else incident.lead


def _courses(
    db: Db, again: Recomputation, found: Sequence[Incident], telling: Sequence[Alarm], sensors: Sequence[Sensor]
) -> list[Course]:
    by_channel, courses, stretches = {one.channel: one for one in sensors}, [], {}
    for incident, alarm in zip(found, telling, strict=True):
        sensor = by_channel.get(alarm.channel)
        courses.append(Course(incident, alarm, departure := departure_of(alarm, sensor)))
        if sensor and departure and incident.active and (end_us := sensor.status.last_us) is not None:
            lead_us = max(end_us - incident.changed_us, 0) * _PARTS_BEFORE // (_PARTS - _PARTS_BEFORE)
            stretches[len(courses) - 1] = sensor.stretch(incident.changed_us - lead_us, end_us, departure.expected)
    typical = typical_departures(db, again, list(stretches.values()), _PARTS, long_list=len(stretches) > _FEW)
    for place, parts in zip(stretches, typical, strict=True):
        courses[place] = _with_trend(courses[place], parts)
    return courses


def _with_trend(course: Course, parts: pd.DataFrame) -> Course:
    assert course.departure
    is_noise, size = course.alarm.kind == NOISE.name, course.departure.size
    residuals = parts["size" if is_noise else "residual"].to_numpy()
    trend = None if is_noise and size < 0 else trend_of(residuals[parts["part"] >= _PARTS_BEFORE], size)
    return replace(course, trend=trend, residuals=residuals)
