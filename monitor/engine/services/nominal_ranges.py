"""The stored samples in ranges that a user takes for healthy, and the alarms that say otherwise."""

from collections.abc import Iterable
from datetime import tzinfo

import numpy as np

from monitor.alarms.finding import finding
from monitor.alarms.kinds import kinds_with
from monitor.core.errors import InputError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.engine.context import channels_named
from monitor.store import alarms, models, samples
from monitor.store.alarms import AlarmFilter
from monitor.store.database import Db
from monitor.watch.selection import Selection, Span

WARNED_ALARMS = 5


def selected(db: Db, names: tuple[str, ...], selection: Selection, limit: int, held: bool = True) -> ReadingsByChannel:
    """With `held`, all but the first channel also bring their sample before each range, which may still hold."""
    channels = channels_named(db, names)
    if not (spans := selection.spans()):
        raise InputError("the excluded ranges cover all of the included ones")
    check_nominal_size(db, channels.values(), spans, limit)
    members, before_us = [channel.id for channel in channels.values()], spans[0].start_us - 1
    after_us = samples.starting_cursors(db, members, before_us) if held else dict.fromkeys(members, before_us)
    parts: dict[int, list[Readings]] = {channel: [] for channel in after_us}
    for chunk in samples.read_in_chunks(db, after_us, spans[-1].end_us):
        for channel_id, readings in chunk.items():
            parts[channel_id].append(selection.pick(readings, held=held and channel_id != members[0]))
    return {name: Readings.joined(parts[channel.id]) for name, channel in channels.items()}


def stored_nominal(db: Db, key: int, version: int, names: tuple[str, ...]) -> ReadingsByChannel:
    """The data that a version of a watch's or an asset's model was fitted on."""
    stored = models.nominal_samples(db, key, version)
    return {name: stored.get(channel.id, Readings.empty()) for name, channel in channels_named(db, names).items()}


def extended(
    db: Db, nominal: ReadingsByChannel, selection: Selection, adding: Span, limit: int, held: bool = True
) -> tuple[ReadingsByChannel, Selection]:
    """A model's nominal data and range with a stretch more. Its own samples may have left the history long ago."""
    more = selected(db, tuple(nominal), Selection(include=(adding,)), limit, held)
    whole = {}
    for name, own in nominal.items():
        both = Readings.joined([own, more[name]])
        whole[name] = both[np.unique(both.time_us, return_index=True)[1]]
        if (count := len(whole[name])) > limit:
            raise InputError(f'that makes {count:,} samples of "{name}"; the limit (largest_nominal) is {limit:,}')
    return whole, Selection(include=tuple(Selection(include=(*selection.spans(), adding)).spans()))


def alarms_within(db: Db, among: AlarmFilter, selection: Selection, zone: tzinfo) -> tuple[str, ...]:
    """Warnings of the alarms that a fit on `selection` would take for normal."""
    if not (spans := selection.spans()):
        return ()
    wanted = among.changed(kinds=kinds_with(spoils_nominal=True), start_us=spans[0].start_us)
    inside = [
        alarm
        for alarm in alarms.list_alarms(db, wanted, "newest")
        if alarm.verdict != "false-alarm"
        and any(alarm.changed_us <= s.end_us and s.start_us < (alarm.cleared_us or samples.LATEST_US) for s in spans)
    ]
    warnings = [
        f"The range holds alarm {alarm.id}{'' if among.watch else f' of {alarm.watch}'} ({finding(alarm, zone)}). "
        "The model will take that for normal."
        for alarm in inside[:WARNED_ALARMS]
    ]
    if len(inside) > WARNED_ALARMS:
        warnings.append(f"It holds {len(inside) - WARNED_ALARMS:,} more.")
    return tuple(warnings)


def check_nominal_size(db: Db, channels: Iterable[samples.Channel], spans: list[Span], limit: int) -> None:
    for channel in channels:
        if (count := count_within(db, channel.id, spans)) > limit:
            raise InputError(
                f'the range holds {count:,} samples of "{channel.name}"; the limit (largest_nominal) is {limit:,}'
            )


def count_within(db: Db, channel: int, spans: list[Span]) -> int:
    return sum(samples.count_between(db, channel, span.start_us, span.end_us) for span in spans)
