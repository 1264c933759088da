"""What people do about alarms and incidents: acknowledge, judge, shelve, and take an asset out of service."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

from monitor.alarms.alarm import Alarm, Suppressed, Verdict
from monitor.alarms.incident import Incident, Shelf
from monitor.alarms.suppression import Suppression
from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.times import SECOND_US, parse_duration_s
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.engine.live.alarms import OPEN
from monitor.engine.live.state import LiveState
from monitor.store import alarms, incidents
from monitor.store.database import Db

LONGEST_NOTE = 10_000
LONGEST_SUPPRESSION_S = 366 * 86400


def checked_note(note: str, required: bool = False) -> str:
    if required and not note.strip():
        raise InputError("give a reason, so that the next person knows why")
    if len(note) > LONGEST_NOTE:
        raise InputError(f"the note has {len(note):,} characters; the limit is {LONGEST_NOTE:,}")
    if any(0xD800 <= ord(character) < 0xE000 for character in note):
        raise InputError("the note is not valid Unicode")
    return note.strip()


def alarms_numbered(db: Db, ids: Sequence[int]) -> list[Alarm]:
    found = alarms.find_alarms(db, ids)
    if missing := [alarm_id for alarm_id in ids if alarm_id not in found]:
        raise NotFoundError(f"there is no alarm {missing[0]}")
    return [found[alarm_id] for alarm_id in dict.fromkeys(ids)]


def incidents_numbered(db: Db, ids: Sequence[int]) -> list[Incident]:
    """For one that has become part of another, that other."""
    standing = incidents.with_alarms(db, [key for key in ids if 0 < key < 2**63])
    present = {key: key if key in standing else incidents.successor(db, key) or 0 for key in ids}
    found = incidents.find_incidents(db, present.values())
    if missing := [key for key in ids if present[key] not in found]:
        raise NotFoundError(f"there is no incident {missing[0]}")
    return [found[key] for key in dict.fromkeys(present.values())]


def _checked_comment(note: str) -> str:
    if not (note := checked_note(note)):
        raise InputError("the comment is empty")
    return note


def _check_verdict(verdict: str) -> None:
    if verdict not in get_args(Verdict):
        raise InputError(f'"{verdict}" is not a verdict; choose one of {", ".join(get_args(Verdict))}')


def _checked_duration_us(duration: str) -> int:
    if not 0 < (duration_s := parse_duration_s(duration)) <= LONGEST_SUPPRESSION_S:
        raise InputError(f'the duration "{duration}" must be more than zero and at most a year')
    return int(duration_s * SECOND_US)


class AlarmActions:
    def __init__(self, context: Context) -> None:
        self._context = context

    @needs("operate", "acknowledge an alarm")
    def acknowledge(self, ids: Sequence[int], by: Actor, note: str = "") -> list[Alarm]:
        """If somebody else was first, the credit stays theirs and the note is kept as a comment."""
        note = checked_note(note)

        return self._context.write(
            lambda live, db, now_us: _acknowledge(live, alarms_numbered(db, ids), by, note, now_us)
        )

    @needs("operate", "add a note to an alarm")
    def comment(self, alarm_id: int, by: Actor, note: str) -> None:
        note = _checked_comment(note)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            (alarm,) = alarms_numbered(db, [alarm_id])
            live.alarms.log(now_us, by, "comment", alarm.watch, note, alarm.id)

        self._context.write(command)

    @needs("operate", "give a verdict")
    def judge(
        self, alarm_id: int, verdict: Verdict, by: Actor, note: str = "", replacing: Verdict | None = None
    ) -> Alarm:
        """`replacing` is the verdict that the caller saw. One given since is not overwritten."""
        note = checked_note(note)
        _check_verdict(verdict)

        def command(live: LiveState, db: Db, now_us: int) -> Alarm:
            (alarm,) = alarms_numbered(db, [alarm_id])
            if alarm.verdict not in (None, replacing, verdict):
                raise ConflictError(f'alarm {alarm.id} has been judged "{alarm.verdict}" meanwhile; look at it again')
            live.alarms.put(judged := replace(alarm, verdict=verdict))
            live.alarms.log(now_us, by, f"verdict: {verdict}", alarm.watch, note, alarm.id)
            return judged

        return self._context.write(command)

    @needs("operate", "acknowledge an incident")
    def acknowledge_incidents(self, ids: Sequence[int], by: Actor, note: str = "") -> None:
        """Acknowledges all their alarms, as `acknowledge` does. If one id is unknown, none is acknowledged."""
        note = checked_note(note)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            own = alarms.alarms_in(db, [one.id for one in incidents_numbered(db, ids)])
            waiting = {alarm.incident for alarm in own if alarm.waits}
            # The note is written once: on the alarms that wait, or as a comment if none does.
            _acknowledge(live, [a for a in own if a.waits or a.incident not in waiting], by, note, now_us)

        self._context.write(command)

    @needs("operate", "add a note to an incident")
    def comment_on_incident(self, incident_id: int, by: Actor, note: str) -> None:
        """The note goes on each of its alarms."""
        note = _checked_comment(note)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            (found,) = incidents_numbered(db, [incident_id])
            for alarm in alarms.alarms_in(db, [found.id]):
                live.alarms.log(now_us, by, "comment", alarm.watch, note, alarm.id)

        self._context.write(command)

    @needs("operate", "give a verdict on an incident")
    def judge_incident(
        self, incident_id: int, verdict: Verdict, by: Actor, note: str = "", replacing: Verdict | None = None
    ) -> None:
        """Gives it to each of its alarms. `replacing` is the incident's verdict as the caller saw it."""
        note = checked_note(note)
        _check_verdict(verdict)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            (found,) = incidents_numbered(db, [incident_id])
            if found.verdict not in (None, replacing, verdict):
                raise ConflictError(
                    f'incident {found.id} has been judged "{found.verdict}" meanwhile; look at it again'
                )
            for alarm in alarms.alarms_in(db, [found.id]):
                live.alarms.put(replace(alarm, verdict=verdict))
                live.alarms.log(now_us, by, f"verdict: {verdict}", alarm.watch, note, alarm.id)

        self._context.write(command)

    @needs("operate", "shelve an incident")
    def shelve_incident(self, incident_id: int, by: Actor, reason: str, duration: str) -> Shelf:
        """Its alarms call nobody, nor do those that join it. One that is graver or more urgent ends the shelf."""
        reason, duration_us = checked_note(reason, required=True), _checked_duration_us(duration)

        def command(live: LiveState, db: Db, now_us: int) -> Shelf:
            (found,) = incidents_numbered(db, [incident_id])
            if earlier := live.alarms.shelves.get(found.id):
                raise ConflictError(f"incident {found.id} is already shelved, by {earlier.set_by}: {earlier.reason}")
            if found.state == "closed":
                raise ConflictError(f"incident {found.id} is closed, so there is nothing to shelve")
            shelf = Shelf.of(found.id, alarms.alarms_in(db, [found.id]), reason, now_us, now_us + duration_us, by.name)
            live.alarms.shelve(db, {**live.alarms.shelves, found.id: shelf})
            live.alarms.log(now_us, by, "shelve incident", found.subject, reason, found.lead.id)
            return shelf

        return self._context.write(command)

    @needs("operate", "unshelve an incident")
    def unshelve_incident(self, incident_id: int, by: Actor) -> None:
        def command(live: LiveState, db: Db, now_us: int) -> None:
            (found,) = incidents_numbered(db, [incident_id])
            if found.id not in live.alarms.shelves:
                raise ConflictError(f"incident {found.id} is not shelved")
            live.alarms.unshelve(db, {found.id}, now_us, by)

        self._context.write(command)

    def shelves(self) -> list[Shelf]:
        """Those of incidents."""
        with self._context.read() as db:
            return list(incidents.load_shelves(db).values())

    @needs("operate", "shelve a watch")
    def shelve(self, watch: str, by: Actor, reason: str, duration: str) -> Suppression:
        return self._suppress("shelved", watch, by, reason, duration)

    @needs("operate", "unshelve a watch")
    def unshelve(self, watch: str, by: Actor) -> None:
        self._lift("shelved", watch, by, "unshelve")

    @needs("operate", "take an asset out of service")
    def take_out_of_service(self, asset: str, by: Actor, reason: str, duration: str | None = None) -> Suppression:
        return self._suppress("out-of-service", asset, by, reason, duration)

    @needs("operate", "return an asset to service")
    def return_to_service(self, asset: str, by: Actor) -> None:
        self._lift("out-of-service", asset, by, "return to service")

    def suppressions(self) -> list[Suppression]:
        with self._context.read() as db:
            return list(alarms.load_suppressions(db).values())

    def _suppress(self, kind: Suppressed, name: str, by: Actor, reason: str, duration: str | None) -> Suppression:
        reason = checked_note(reason, required=True)
        duration_us = None if duration is None else _checked_duration_us(duration)

        def command(live: LiveState, db: Db, now_us: int) -> Suppression:
            if not (covered := _covered(live, kind, name)):
                raise NotFoundError(f'there is no asset named "{name}"')
            if earlier := live.alarms.suppressions.get((kind, name)):
                raise ConflictError(f'"{name}" is already {kind}, by {earlier.set_by}: {earlier.reason}')
            until_us = None if duration_us is None else now_us + duration_us
            suppression = Suppression(kind, name, reason, now_us, until_us, by.name)
            live.alarms.suppress(db, {**live.alarms.suppressions, (kind, name): suppression})
            _log(live, now_us, by, "shelve" if kind == "shelved" else "take out of service", name, reason, covered)
            return suppression

        return self._context.write(command)

    def _lift(self, kind: Suppressed, name: str, by: Actor, action: Literal["unshelve", "return to service"]) -> None:
        def command(live: LiveState, db: Db, now_us: int) -> None:
            if (kind, name) not in live.alarms.suppressions:
                own = alarms.list_alarms(db, OPEN.changed(watch=name), "newest") if kind == "shelved" else []
                for key in (alarm.incident for alarm in own if alarm.incident in live.alarms.shelves):
                    raise ConflictError(f'"{name}" is shelved as part of incident {key}; unshelve that incident')
                raise ConflictError(f'"{name}" is not {kind}')
            live.alarms.suppress(db, {key: one for key, one in live.alarms.suppressions.items() if key != (kind, name)})
            _log(live, now_us, by, action, name, "", _covered(live, kind, name))

        self._context.write(command)


def _acknowledge(live: LiveState, chosen: Sequence[Alarm], by: Actor, note: str, now_us: int) -> list[Alarm]:
    results = []
    for alarm in chosen:
        results.append(acknowledged := alarm.acknowledge(by.name, now_us))
        if acknowledged != alarm:
            live.alarms.put(acknowledged)
            live.alarms.log(now_us, by, "acknowledge", alarm.watch, note, alarm.id)
        elif note:
            live.alarms.log(now_us, by, "comment", alarm.watch, note, alarm.id)
    return results


def _covered(live: LiveState, kind: Suppressed, name: str) -> list[str]:
    if kind == "shelved":
        return [live.watches.named(name).name]
    return [watch for watch in live.watches.ids if watch.startswith(f"{name}/")]


def _log(live: LiveState, now_us: int, by: Actor, action: str, subject: str, note: str, covered: list[str]) -> None:
    """Once for each active alarm that it touches, as part of that alarm's evidence; once if there is none."""
    touched: list[int | None] = [alarm.id for watch in covered for alarm in live.alarms.active(watch)]
    for alarm_id in touched or [None]:
        live.alarms.log(now_us, by, action, subject, note, alarm_id)
