"""What people do about alarms: acknowledge, judge, shelve, and take an asset out of service."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

from monitor.alarms.alarm import Alarm, Suppressed, Verdict
from monitor.alarms.suppression import Suppression
from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.times import SECOND_US, parse_duration_s
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.engine.live.state import LiveState
from monitor.store import alarms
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


class AlarmActions:
    def __init__(self, context: Context) -> None:
        self._context = context

    @needs("operate", "acknowledge an alarm")
    def acknowledge(self, ids: Sequence[int], by: Actor, note: str = "") -> list[Alarm]:
        """If somebody else was first, the credit stays theirs and the note is kept as a comment."""
        note = checked_note(note)

        def command(live: LiveState, db: Db, now_us: int) -> list[Alarm]:
            results = []
            for alarm in alarms_numbered(db, ids):
                results.append(acknowledged := alarm.acknowledge(by.name, now_us))
                if acknowledged != alarm:
                    live.alarms.put(acknowledged)
                    live.alarms.log(now_us, by, "acknowledge", alarm.watch, note, alarm.id)
                elif note:
                    live.alarms.log(now_us, by, "comment", alarm.watch, note, alarm.id)
            return results

        return self._context.write(command)

    @needs("operate", "add a note to an alarm")
    def comment(self, alarm_id: int, by: Actor, note: str) -> None:
        if not (note := checked_note(note)):
            raise InputError("the comment is empty")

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
        if verdict not in get_args(Verdict):
            raise InputError(f'"{verdict}" is not a verdict; choose one of {", ".join(get_args(Verdict))}')

        def command(live: LiveState, db: Db, now_us: int) -> Alarm:
            (alarm,) = alarms_numbered(db, [alarm_id])
            if alarm.verdict not in (None, replacing, verdict):
                raise ConflictError(f'alarm {alarm.id} has been judged "{alarm.verdict}" meanwhile; look at it again')
            live.alarms.put(judged := replace(alarm, verdict=verdict))
            live.alarms.log(now_us, by, f"verdict: {verdict}", alarm.watch, note, alarm.id)
            return judged

        return self._context.write(command)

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
        duration_s = None if duration is None else parse_duration_s(duration)
        if duration_s is not None and not 0 < duration_s <= LONGEST_SUPPRESSION_S:
            raise InputError(f'the duration "{duration}" must be more than zero and at most a year')

        def command(live: LiveState, db: Db, now_us: int) -> Suppression:
            if not (covered := _covered(live, kind, name)):
                raise NotFoundError(f'there is no asset named "{name}"')
            if earlier := live.alarms.suppressions.get((kind, name)):
                raise ConflictError(f'"{name}" is already {kind}, by {earlier.set_by}: {earlier.reason}')
            until_us = None if duration_s is None else now_us + int(duration_s * SECOND_US)
            suppression = Suppression(kind, name, reason, now_us, until_us, by.name)
            live.alarms.suppress(db, {**live.alarms.suppressions, (kind, name): suppression})
            _log(live, now_us, by, "shelve" if kind == "shelved" else "take out of service", name, reason, covered)
            return suppression

        return self._context.write(command)

    def _lift(self, kind: Suppressed, name: str, by: Actor, action: Literal["unshelve", "return to service"]) -> None:
        def command(live: LiveState, db: Db, now_us: int) -> None:
            if (kind, name) not in live.alarms.suppressions:
                raise ConflictError(f'"{name}" is not {kind}')
            live.alarms.suppress(db, {key: one for key, one in live.alarms.suppressions.items() if key != (kind, name)})
            _log(live, now_us, by, action, name, "", _covered(live, kind, name))

        self._context.write(command)


def _covered(live: LiveState, kind: Suppressed, name: str) -> list[str]:
    if kind == "shelved":
        return [live.watches.named(name).name]
    return [watch for watch in live.watches.ids if watch.startswith(f"{name}/")]


def _log(live: LiveState, now_us: int, by: Actor, action: str, subject: str, note: str, covered: list[str]) -> None:
    """Once for each active alarm that it touches, as part of that alarm's evidence; once if there is none."""
    touched: list[int | None] = [alarm.id for watch in covered for alarm in live.alarms.active(watch)]
    for alarm_id in touched or [None]:
        live.alarms.log(now_us, by, action, subject, note, alarm_id)
