"""Bringing a batch's values into their channels' units."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.units import conversion, is_same_unit
from monitor.engine.live.channels import LiveChannels
from monitor.sources.batch import Batch
from monitor.store import samples, units
from monitor.store.database import Db


def in_channel_units(db: Db, live_channels: LiveChannels, batch: Batch) -> tuple[Floats, dict[int, str]]:
    """The values; and by row, why one cannot be converted. A sample that names no unit has that of its batch."""
    foreign = {
        (name, unit)
        for name, unit in {*batch.units.items(), *((name, unit) for (name, _), unit in batch.other_units.items())}
        if unit and name in live_channels.ids and (own := live_channels.units[live_channels.ids[name]])
        if unit != own and not is_same_unit(unit, own)
    }
    if not foreign:
        return batch.value, {}
    value = batch.value.copy()
    refusals: dict[int, str] = {}
    sent = units.sent_units(db, [live_channels.ids[name] for name, _ in foreign])
    for (name, unit), rows in _rows_by_unit(batch, foreign).items():
        own = live_channels.units[channel := live_channels.ids[name]]
        if sent.get(channel) == units.UNKNOWN:
            units.save_sent_unit(db, channel, unit)
            sent[channel] = unit
        if channel in sent and is_same_unit(unit, sent[channel]):
            continue
        if found := conversion(unit, own) or (conversion(unit, sent[channel]) if channel in sent else None):
            with np.errstate(over="ignore"):
                value[rows] = found.apply(value[rows])
            rows, reason = (
                rows[batch.good[rows] & np.isinf(value[rows])],
                f"the value is too large to be given in {own}",
            )
        else:
            reason = (
                f'"{name}" is in {own}, and {unit} cannot be converted to that; '
                f"to take the values as they are, set the channel's unit to {unit}"
            )
        refusals |= dict.fromkeys(rows.tolist(), reason)
    return value, refusals


def conversion_notes(db: Db, given: Mapping[str, str]) -> list[str]:
    """For an import that gave its channels in these units."""
    stored = samples.find_channels(db, given).values()
    sent = units.sent_units(db, [one.id for one in stored])
    return [
        f'The values of "{one.name}" were converted from {unit} to {one.unit}.'
        for one in stored
        if conversion(unit := given[one.name], one.unit)
        if not any(is_same_unit(unit, own) for own in (one.unit, sent.get(one.id, one.unit)))
    ]


def _rows_by_unit(batch: Batch, wanted: set[tuple[str, str]]) -> dict[tuple[str, str], Ints]:
    order = np.argsort(batch.channel, kind="stable")
    bounds = np.searchsorted(batch.channel[order], np.arange(len(batch.names) + 1))
    names, mixed = {name for name, _ in wanted}, {name for name, _ in batch.other_units}
    found: defaultdict[tuple[str, str], list[Ints]] = defaultdict(list)
    for position, name in enumerate(batch.names):
        if name in names:
            own = order[bounds[position] : bounds[position + 1]]
            for rows in own[:, None] if name in mixed else [own] * bool(len(own)):
                unit = batch.other_units.get((name, int(batch.time_us[rows[0]])), batch.units[name])
                found[name, unit].append(rows)
    return {key: np.concatenate(parts) for key, parts in found.items() if key in wanted}
