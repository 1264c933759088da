"""The watches and channels of a site: how they stand, and setting them up."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import tzinfo

from monitor.alarms.alarm import PRIORITIES, Priority
from monitor.alarms.finding import moment
from monitor.core.arrays import Floats
from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.plurals import counted
from monitor.core.times import SECOND_US
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, channels_named
from monitor.engine.live.alarms import OPEN
from monitor.engine.live.state import LiveState
from monitor.engine.services.alarm_actions import checked_note
from monitor.engine.services.nominal_ranges import check_nominal_size
from monitor.sources.batch import check_name
from monitor.sources.json_samples import LONGEST_UNIT
from monitor.store import alarms, fleet, models, passed_over, samples, series, unjudged
from monitor.store.database import Db
from monitor.store.fleet import FleetFilter, WatchState, WatchStatus
from monitor.store.passed_over import PassedOver
from monitor.store.samples import Channel
from monitor.store.units import note_relabelling
from monitor.store.unjudged import Unjudged
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Span

EVERY_WATCH = FleetFilter()


def with_waits(status: WatchStatus, zone: tzinfo) -> WatchStatus:
    """Its note then also says what it is still to judge."""
    said = []
    if status.waiting_from_us is not None:
        start = moment(status.waiting_from_us, zone)
        why = "that came late" if status.came_late else "of its history"
        waits = f"Still to be judged: {counted(status.waiting, 'sample')} {why}, from {start} on."
        said.append(waits if status.waiting else f"Its history from {start} on is being judged again.")
    if status.ahead_from_us is not None:
        start = moment(status.ahead_from_us, zone)
        said.append(f"Dated ahead of the clock: {counted(status.ahead, 'sample')}, to be judged from {start} on.")
    if not said:
        return status
    notes = [*said, status.note] if status.state == "waiting" else [status.note, *said]
    return replace(status, note=" ".join(notes).strip())


class Fleet:
    def __init__(self, context: Context) -> None:
        self._context = context

    def watches(
        self, wanted: FleetFilter = EVERY_WATCH, limit: int | None = None, offset: int = 0
    ) -> list[WatchStatus]:
        """Worst first."""
        with self._context.read() as db:
            zone = self._context.settings.zone
            return [with_waits(status, zone) for status in fleet.list_statuses(db, wanted, limit, offset)]

    def watch(self, name: str) -> WatchStatus:
        for status in self.watches(FleetFilter(name=name)):
            return status
        raise NotFoundError(f'there is no watch named "{name}"')

    def states(self) -> dict[str, WatchState]:
        """The state of every watch, by name."""
        with self._context.read() as db:
            return fleet.states_by_name(db)

    def counts(self, wanted: FleetFilter = EVERY_WATCH) -> dict[WatchState, int]:
        with self._context.read() as db:
            return fleet.count_states(db, wanted)

    def unjudged(self, asset: str | None = None, channels: Collection[str] | None = None) -> Unjudged:
        """What is not judged at present: in all, in `asset` and below it, or by the watches of `channels`."""
        with self._context.read() as db:
            return unjudged.count_unjudged(db, asset, channels)

    def unjudged_by_asset(self) -> dict[str, Unjudged]:
        """For every asset, without those below it. The watches that belong to none are under the empty name."""
        with self._context.read() as db:
            return unjudged.unjudged_by_asset(db)

    def unjudged_watches(self, limit: int) -> list[WatchStatus]:
        """Those that `unjudged` is about, worst first."""
        with self._context.read() as db:
            return [with_waits(status, self._context.settings.zone) for status in fleet.list_unjudged(db, limit)]

    def passed_over(self, channels: Collection[str], span: Span) -> PassedOver:
        """Which of these channels' samples in a stretch have not been judged. It reads them all."""
        with self._context.read() as db:
            return passed_over.count_passed_over(db, channels, span)

    def assets(self) -> list[str]:
        with self._context.read() as db:
            return fleet.list_assets(db)

    def channels(self, limit: int | None = None, offset: int = 0) -> list[Channel]:
        with self._context.read() as db:
            return samples.list_channels(db, limit, offset)

    def channel(self, name: str) -> Channel:
        with self._context.read() as db:
            return channels_named(db, (name,))[name]

    def sparklines(self, statuses: Sequence[WatchStatus], points: int = 120) -> dict[str, Floats]:
        """The latest values of each watch's first channel, by watch."""
        since_us = {}
        for status in statuses:
            if status.last_us is not None and status.first_us is not None:
                mean_period_us = (status.last_us - status.first_us) // max(status.samples - 1, 1)
                period_us = int(status.period_s * SECOND_US) if status.period_s else mean_period_us
                since_us[status.lead] = max(status.last_us - 2 * points * period_us, status.first_us)
        with self._context.read() as db:
            lines = series.sparklines(db, since_us, points)
        return {status.name: lines[status.lead] for status in statuses if status.lead in lines}

    @needs("configure", "create a watch")
    def create(self, name: str, config: WatchConfig, by: Actor, nominal: Span | None = None) -> None:
        """Add a watch. It learns from `nominal`, or else from the first usable samples, and judges all that follow."""
        check_name(name)
        if nominal:
            with self._context.read() as db:
                members = samples.find_channels(db, config.members).values()
                check_nominal_size(db, members, [nominal], self._context.settings.largest_nominal)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            if name in live.watches.ids:
                raise ConflictError(f'there is already a watch named "{name}"')
            chosen = {"learn_from_us": nominal.start_us, "learn_until_us": nominal.end_us} if nominal else {}
            live.watches.add(name, config, **chosen)
            live.alarms.log(now_us, by, "create watch", name)
            live.learn(db, now_us, inline=True)

        self._context.write(command)

    @needs("configure", "switch a watch on or off")
    def switch(self, name: str, on: bool, by: Actor, reason: str = "") -> None:
        """A watch that is off judges nothing, but its samples are stored. Switching on restarts a failed one."""
        reason = checked_note(reason)
        self._context.write(lambda live, db, now_us: switch_watch(live, db, now_us, name, on, by, reason))

    @needs("configure", "set a priority")
    def set_priority(self, name: str, priority: Priority, by: Actor, replacing: Priority | None = None) -> None:
        """Sets it on the watch and its open alarms. With `replacing`, refuses if it has changed from that."""
        if priority not in PRIORITIES:
            raise InputError(f'"{priority}" is not a priority; choose one of {", ".join(PRIORITIES)}')

        def command(live: LiveState, db: Db, now_us: int) -> None:
            watch = live.watches.named(name)
            if replacing is not None and watch.priority not in (replacing, priority):
                raise ConflictError(f'the priority of "{name}" has been set to {watch.priority} meanwhile')
            live.watches.update(watch, priority=priority)
            for alarm in alarms.list_alarms(db, OPEN.changed(watch=name), "oldest"):
                live.alarms.put(replace(alarm, priority=priority))
            live.alarms.log(now_us, by, f"priority: {priority}", name)

        self._context.write(command)

    @needs("configure", "set a unit")
    def set_unit(self, channel: str, unit: str, by: Actor) -> None:
        """Only the label changes; no value is converted. What comes in the unit that it had is still taken as it is."""
        if len(unit) > LONGEST_UNIT or not unit.isprintable():
            raise InputError(f"a unit is printable text of at most {LONGEST_UNIT} characters")

        def command(live: LiveState, db: Db, now_us: int) -> None:
            key = live.channels.id_of(channel)
            note_relabelling(db, key, live.channels.units[key], unit.strip())
            live.channels.set_unit(key, unit.strip())
            live.alarms.log(now_us, by, "set unit", channel, unit)

        self._context.write(command)


def switch_watch(live: LiveState, db: Db, now_us: int, name: str, on: bool, by: Actor, reason: str) -> None:
    watch = live.watches.named(name)
    if watch.phase in (("learning", "watching") if on else ("off",)):
        return
    live.alarms.log(now_us, by, "switch on" if on else "switch off", name, reason)
    last_us = int(live.channels.last_us[watch.lead])
    if not on:
        live.watches.halt(watch, phase="off", note=reason)
        for alarm in live.alarms.active(name):
            live.alarms.close(alarm, by, last_us, now_us)
            live.alarms.log(now_us, by, "clear", name, "the watch was switched off", alarm.id)
    elif model := watch.model and models.find_model(db, watch.id, watch.model):
        # What happened while it was off is not judged afterwards; what it missed by failing is.
        live.watches.update(watch, judged_us=last_us if watch.phase == "off" else watch.judged_us)
        live.starts.start(db, [model], now_us)
    else:
        live.watches.update(watch, phase="learning", note="", retry_at=0)
        live.learn(db, now_us, inline=True)
