"""What goes into the outbox: a message for each alarm, or one when an incident opens, gets clearly worse and ends.

A route that has heard of something that a replay then withdraws is told that too.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from monitor.alarms.alarm import PRIORITIES, Alarm
from monitor.alarms.finding import finding
from monitor.alarms.incident import Incident
from monitor.alarms.news import Event, Told, escalation, growth, has_grown, size_of, still_known
from monitor.alarms.routes import Per, Route
from monitor.engine.live.channels import LiveChannels
from monitor.engine.notify.urls import is_ping
from monitor.engine.settings import Settings
from monitor.store import alarms, incidents, outbox
from monitor.store.database import Db
from monitor.store.outbox import Notification

_FOUND_LATE = "\nIt was found late, in samples that came after newer ones."
_WITHDRAWN = "\nIt is not found now that its time has been judged again, and stays in the history as withdrawn."


def route_modes(db: Db, routes: Iterable[Route]) -> dict[str, Per]:
    """By name, what each route gets a message for."""
    older = outbox.older_routes(db)
    return {route.name: route.per or ("alarm" if route.name in older else "incident") for route in routes}


@dataclass(frozen=True)
class _Ending:
    """An incident whose alarms have cleared is over once either time has come with no further alarm."""

    due_us: int  # by the clock
    until_us: float  # by the samples of
    channel: int


@dataclass(frozen=True)
class _Case:
    """One incident as it concerns one route."""

    route: Route
    incident: Incident
    known: list[Alarm]  # those of its alarms that the route has been told of
    fresh: list[Alarm]  # those that the route takes, and that call for a person for the first time
    told: dict[int, Told]  # by alarm
    unsent: list[Notification]  # openings that no attempt has been made to deliver
    heard: bool  # whether any message about it may have reached the route
    over: bool

    @property
    def heard_by_its_id(self) -> bool:
        """Not so if the route knows these alarms only as those of another incident."""
        return any(one.incident == self.incident.id for one in self.told.values())


class LiveNotifications:
    def __init__(self, db: Db, live_channels: LiveChannels, settings: Settings) -> None:
        self._channels = live_channels
        self._settings = settings
        routes = settings.notify
        outbox.settle_older_routes(db, [one.name for one in routes], [one.name for one in routes if one.per])
        routes = tuple(route for route in routes if not is_ping(route))
        modes = route_modes(db, routes)
        self._per_alarm = [route for route in routes if modes[route.name] == "alarm"]
        self._per_incident = [route for route in routes if modes[route.name] == "incident"]
        self._last_id = 0
        self._told: dict[int, dict[str, Told]] = {}  # by alarm and route
        for told in outbox.load_told(db):
            self._told.setdefault(told.alarm, {})[told.route] = told
        self._unreviewed = outbox.told_incidents(db)
        self._endings: dict[int, _Ending] = {}  # by incident
        self._remodelled: set[str] = set()  # watches
        self._queued: list[Notification] = []
        self._withdrawn: list[int] = []
        self._newly_told: list[Told] = []
        self._taken_back: Sequence[Alarm] = ()
        self._emptied: set[int] = set()  # incidents

    def note_new_model(self, watch: str) -> None:
        """What a new model makes of a known incident is not news."""
        self._remodelled.add(watch)

    def withdraw(self, db: Db, withdrawn: Sequence[Alarm]) -> None:
        """Call it once these alarms are out of the store, and before the rest are sorted into incidents again."""
        if withdrawn:
            keys = {alarm.incident for alarm in withdrawn if alarm.incident}
            self._taken_back, self._emptied = withdrawn, keys - incidents.with_alarms(db, keys)

    def queue(
        self, db: Db, fresh: Sequence[Alarm], changed: Collection[Alarm], regrouped: set[int], now_us: int
    ) -> None:
        """`fresh` are the alarms that call for a person for the first time. They and all others are stored by now."""
        if fresh or self._taken_back:
            self._read_last_id(db)
        if self._taken_back:
            self._tell_withdrawals(db, {alarm.id for alarm in fresh}, now_us)
        for alarm in fresh:
            for route in self._per_alarm:
                if route.takes(alarm):
                    self._announce_alarm(route, alarm, now_us)
        if self._per_incident or self._told:
            self._review(db, fresh, changed, regrouped, now_us)
        outbox.withdraw(db, self._withdrawn)
        outbox.save_notifications(db, self._queued)
        outbox.save_told(db, [told for told in self._newly_told if told.alarm in self._told])
        self._queued, self._withdrawn, self._newly_told, self._remodelled = [], [], [], set()

    def _read_last_id(self, db: Db) -> None:
        """The monitor's own troubles take ids too. One that was withdrawn is not given again."""
        self._last_id = max(self._last_id, outbox.last_notification_id(db))

    def _tell_withdrawals(self, db: Db, fresh_ids: set[int], now_us: int) -> None:
        withdrawn, self._taken_back = self._taken_back, ()
        told = {alarm.id: self._told.pop(alarm.id, {}) for alarm in withdrawn}
        outbox.forget_told(db, list(told))
        of_alarm, by_incident = outbox.routes_told(db, "alarm", told.keys()), defaultdict(list)
        for alarm in withdrawn:
            by_incident[alarm.incident or 0].append(alarm)
            for route in sorted(of_alarm.get(alarm.id, ())):
                self._announce_withdrawal(route, alarm, None, now_us)
        remaining = defaultdict(list)
        for alarm in alarms.alarms_in(db, by_incident):
            remaining[alarm.incident].append(alarm)
        of_incident = outbox.routes_told(db, "incident", self._emptied)
        for key, own in by_incident.items():
            known = {route: one for alarm in own for route, one in told[alarm.id].items()}
            if key in self._emptied and key not in remaining:
                for route in sorted({*known, *of_incident.get(key, ())}):
                    self._announce_withdrawal(route, own[0], key, now_us)
            # The incident goes on, and a route that knew it only by a withdrawn alarm must still hear of its end.
            elif heir := next((alarm for alarm in remaining[key] if alarm.id not in fresh_ids), None):
                new = known.keys() - self._told.get(heir.id, {}).keys()
                self._remember(replace(known[route], alarm=heir.id, size=size_of(heir)) for route in new)
                self._unreviewed.add(key)
        outbox.save_told(db, self._newly_told)
        self._newly_told = []

    def _review(
        self, db: Db, fresh: Sequence[Alarm], changed: Collection[Alarm], regrouped: set[int], now_us: int
    ) -> None:
        if not (due := self._due(db, fresh, changed, regrouped, now_us)):
            return
        self._read_last_id(db)
        found, members = incidents.find_incidents(db, due), defaultdict(list)
        for alarm in alarms.alarms_in(db, found):
            members[alarm.incident].append(alarm)
        over = self._over(db, due, found.values(), now_us)
        untried = outbox.untried_openings(db)
        standing = incidents.with_alarms(db, {one.incident for one in untried if one.incident})
        openings = {(one.route, one.incident): one for one in untried}
        fresh_ids = {alarm.id for alarm in fresh}
        for key, incident in found.items():
            for route in self._per_incident:
                told = {a.id: own for a in members[key] if (own := self._told.get(a.id, {}).get(route.name))}
                new = [alarm for alarm in members[key] if alarm.id in fresh_ids and route.takes(alarm)]
                if told or new:
                    # Its opening, and those of incidents that have become part of it, may not have gone yet.
                    earlier = {one.incident for one in told.values()}
                    own_ids = sorted(old for old in earlier if old == key or old not in standing)
                    unsent = [openings.pop((route.name, old)) for old in own_ids if (route.name, old) in openings]
                    heard = len(unsent) < len(earlier)
                    known = [alarm for alarm in members[key] if alarm.id in told]
                    self._tell(_Case(route, incident, known, new, told, unsent, heard, key in over), now_us)
        outbox.forget_told(db, [alarm.id for key in over for alarm in members[key] if self._told.pop(alarm.id, None)])

    def _due(
        self, db: Db, fresh: Sequence[Alarm], changed: Collection[Alarm], regrouped: set[int], now_us: int
    ) -> set[int]:
        """The incidents that a route may have to be told of. Most transactions have none, and need no query."""
        due = {key for key, ending in self._endings.items() if self._has_come(ending, now_us)}
        due |= {alarm.incident for alarm in changed if alarm.incident and self._may_be_worse(alarm, now_us)}
        due |= {alarm.incident for alarm in fresh if alarm.incident}
        cleared = {alarm.incident for alarm in changed if not alarm.active and alarm.id in self._told}
        if self._told and (touched := {key for key in (*cleared, *regrouped, *self._unreviewed) if key} - due):
            due |= touched & (self._endings.keys() | incidents.ended(db, touched & outbox.told_incidents(db)))
        self._unreviewed = set()
        return due

    def _may_be_worse(self, alarm: Alarm, now_us: int) -> bool:
        if not (told := self._told.get(alarm.id)):
            return False
        grown = (has_grown(alarm, told[route.name], now_us) for route in self._per_incident if route.name in told)
        return alarm.watch in self._remodelled or any(grown)

    def _has_come(self, ending: _Ending, now_us: int) -> bool:
        return now_us >= ending.due_us or self._channels.last_us[ending.channel] > ending.until_us

    def _over(self, db: Db, due: set[int], found: Collection[Incident], now_us: int) -> set[int]:
        """Those that have cleared, and that no alarm can now follow closely. A model has waited for that itself."""
        earlier = {key: self._endings.pop(key) for key in due if key in self._endings}
        over = {one.id for one in found if not one.active and one.as_given}
        cleared = [one.id for one in found if not one.active and not one.as_given]
        members = sorted(incidents.members_of(db, cleared), key=lambda one: one.until_us) if cleared else []
        for key, last in {one.incident or 0: one for one in members}.items():
            ending = earlier.get(key)
            if ending is None or ending.until_us != last.until_us:
                ending = _Ending(now_us + last.wait_us, last.until_us, self._channels.ids[last.channel])
            if self._has_come(ending, now_us):
                over.add(key)
            else:
                self._endings[key] = ending
        return over

    def _tell(self, case: _Case, now_us: int) -> None:
        told = self._baselines(case, now_us)
        why = self._why_worse(case, told, now_us) if case.known else None
        if not case.heard and (case.fresh or len(case.unsent) > 1):
            self._open(case, reword=why is None, now_us=now_us)
        elif why and not case.over and not case.heard_by_its_id:
            self._open(case, reword=False, now_us=now_us)
        elif case.over:
            if not all(alarm.suppressed for alarm in (*case.known, *case.fresh)):
                self._queued.append(self._message(case, "ended", now_us))
            return
        elif why:
            self._queued.append(self._message(case, "worse", now_us, why))
        else:
            self._remember(one for key, one in told.items() if one != case.told.get(key))
            return
        key, name = case.incident.id, case.route.name
        self._remember(Told(name, alarm.id, key, now_us, size_of(alarm)) for alarm in (*case.known, *case.fresh))

    def _baselines(self, case: _Case, now_us: int) -> dict[int, Told]:
        """What the route is taken to know of each alarm if it gets no message now."""
        told = dict(case.told)
        for alarm in case.known:
            if alarm.watch in self._remodelled:
                told[alarm.id] = replace(told[alarm.id], size=size_of(alarm))
        # An alarm that follows one of its kind is measured against that one, so that growth in steps adds up.
        sizes = {(alarm.watch, alarm.channel, alarm.kind): told[alarm.id].size for alarm in case.known}
        last = max(told.values(), key=lambda one: one.told_us, default=None)
        for alarm in case.fresh:
            size = sizes.get((alarm.watch, alarm.channel, alarm.kind)) or size_of(alarm)
            heard_of, told_us = (last.incident, last.told_us) if last else (case.incident.id, now_us)
            told[alarm.id] = Told(case.route.name, alarm.id, heard_of, told_us, size)
        return told

    def _why_worse(self, case: _Case, told: dict[int, Told], now_us: int) -> str | None:
        known = still_known(case.known, case.fresh) if case.fresh else case.known
        if case.incident.origin == "gateway":  # its channels alarm one after another, though they failed together
            unheard = case.fresh and not case.heard_by_its_id
            return "it has spread to other assets" if unheard else escalation(known, case.fresh)
        remodelled = any(alarm.watch in self._remodelled for alarm in (*case.known, *case.fresh))
        return escalation(known, case.fresh) or (None if remodelled else growth(known, case.fresh, told, now_us))

    def _open(self, case: _Case, reword: bool, now_us: int) -> None:
        """One opening takes the place of those that have not gone yet.

        The notifier may be sending one of those at this moment. So what must not be lost goes under a new id.
        """
        opening = self._message(case, "opened", now_us)
        replaced = sorted(one.id for one in case.unsent)
        if replaced:
            queued_us = min(one.queued_us for one in case.unsent)
            opening = replace(opening, id=replaced.pop() if reword else opening.id, queued_us=queued_us)
        self._withdrawn += replaced
        self._queued.append(opening)

    def _remember(self, told: Iterable[Told]) -> None:
        for one in told:
            self._told.setdefault(one.alarm, {})[one.route] = one
            self._newly_told.append(one)

    def _message(self, case: _Case, event: Event, now_us: int, why: str = "") -> Notification:
        incident, self._last_id = case.incident, self._last_id + 1
        priority = max((alarm.priority for alarm in (*case.known, *case.fresh)), key=PRIORITIES.index)
        title = f"{incident.subject}: incident {incident.id} "
        if event == "ended":
            title += "has ended"
        else:
            what = "is worse" if event == "worse" else "opened and ended" if case.over else "opened"
            title += f"{what}, {priority} priority"
        late = incident.found_late if event == "opened" else event == "worse" and any(a.found_late for a in case.fresh)
        title += ", found late" * late
        body = f"Worse: {why}.\n" * bool(why) + incident.finding(self._settings.zone) + _FOUND_LATE * late
        body += self._link(f"incident?id={incident.id}")
        return Notification(
            self._last_id, case.route.name, None, incident.id, event, title, body, now_us, priority=priority
        )

    def _announce_alarm(self, route: Route, alarm: Alarm, now_us: int) -> None:
        self._last_id += 1
        title = f"{alarm.watch}: {alarm.kind} alarm, {alarm.priority} priority" + ", found late" * alarm.found_late
        body = self._about(alarm, _FOUND_LATE * alarm.found_late)
        self._queued.append(
            Notification(self._last_id, route.name, alarm.id, None, None, title, body, now_us, priority=alarm.priority)
        )

    def _announce_withdrawal(self, route: str, alarm: Alarm, incident: int | None, now_us: int) -> None:
        """Of the alarm, or of the incident that it was the first of."""
        if any(one.name == route for one in self._settings.notify):
            self._last_id += 1
            what = (
                f"{alarm.asset or alarm.watch}: incident {incident}"
                if incident
                else f"{alarm.watch}: {alarm.kind} alarm"
            )
            text = f"{what} is withdrawn", self._about(alarm, _WITHDRAWN)
            subject = None if incident else alarm.id, incident
            self._queued.append(Notification(self._last_id, route, *subject, "withdrawn", *text, now_us))

    def _about(self, alarm: Alarm, remark: str) -> str:
        return f"{alarm.watch}: {finding(alarm, self._settings.zone)}{remark}{self._link(f'alarms?alarm={alarm.id}')}"

    def _link(self, page: str) -> str:
        url = self._settings.public_url
        return f"\n{url.rstrip('/')}/{page}" if url else ""
