"""Which of a new watch's first samples become its nominal data."""

from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.nominal.sensor.rest import find_rest_value
from monitor.nominal.trends import find_ramp, find_warm_up, is_counter
from monitor.watch.align.aligner import align
from monitor.watch.align.alignment import learn_alignment
from monitor.watch.config import WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES

# Learning ends at the latest after this many times the wanted samples, whatever they look like.
_PATIENCE = 4
_SHORTEST_FLAT = 20
_HABITUAL_FLATS = 4  # so many flat stretches are the channel's way, and stay in


@dataclass(frozen=True)
class Learning:
    nominal: ReadingsByChannel | None  # None while more samples are needed
    end_us: int | None  # the watch starts with the first sample after this
    usable: int
    retry_at: int  # ask again when the first channel has this many samples
    note: str  # what was left out, or what learning waits for; empty if there is nothing to say


@dataclass(frozen=True)
class _Choice:
    """Among the first so many usable rows."""

    kept: Bools
    missing: int  # how many more rows to wait for
    note: str


def choose_nominal(config: WatchConfig, readings: ReadingsByChannel, wanted: int) -> Learning:
    """The first `wanted` usable samples, less a warm-up and any flat stretch in a channel that otherwise moves.

    The data is judged only at counts of samples that follow from the data before them, so the choice is the same
    however the samples were cut into batches.
    """
    pace = readings.get(config.channels[0], Readings.empty())
    time_us, values = _usable_rows(config, readings, wanted)
    count, choice = wanted, _Choice(np.zeros(0, np.bool_), wanted, "")
    while count <= len(time_us):
        choice = _choose(values[:count], wanted, has_level=not (config.covariates or config.is_state_space))
        if not choice.missing:
            nominal = _cut(config, readings, time_us[:count], choice.kept)
            return Learning(nominal, int(time_us[count - 1]), int(choice.kept.sum()), len(pace), choice.note)
        count = min(count + choice.missing, _PATIENCE * wanted)
    missing = count - len(time_us)
    note = choice.note
    if len(config.members) > 1:
        # A machine that stands still for long must not be looked at again after every few samples.
        missing = max(missing, (len(pace) - len(time_us)) // 100)
        if not note and len(time_us) < pace.good.sum() / 2:
            note = "Only samples count for which every channel has a value and the run conditions hold."
    return Learning(None, None, max(wanted - count + len(time_us), 0), len(pace) + missing, note)


def _usable_rows(config: WatchConfig, readings: ReadingsByChannel, wanted: int) -> tuple[Ints, Floats]:
    pace = readings.get(config.channels[0], Readings.empty())
    if not config.is_derived or not len(pace):
        return pace.time_us[pace.good], pace.value[pace.good, None]
    early_us = pace.time_us[:wanted][-1]
    early = {name: member[member.time_us <= early_us] for name, member in readings.items()}
    rows = align(config, learn_alignment(config, early), readings, finished=False)
    return rows.time_us[rows.usable], rows.values[rows.usable, : len(config.channels)]


def _choose(values: Floats, wanted: int, has_level: bool) -> _Choice:
    last_chance = len(values) >= _PATIENCE * wanted
    flat = np.any([_flat_stretches(column) for column in values.T], axis=0)
    moving = np.flatnonzero(~flat)
    note = f"{flat.sum():,} samples in flat stretches are left out." if flat.any() else ""
    if len(moving) < wanted and not last_chance:
        return _Choice(~flat, max(wanted - len(moving), wanted // 50), note)
    if len(moving) < min(FEWEST_SAMPLES, wanted):
        moving, note = np.arange(len(values)), "The channel was flat nearly all the time."
    chosen = moving[-wanted:]
    unsettled = max(_unsettled(column) for column in values[chosen].T) if has_level else 0
    kept = np.zeros(len(values), np.bool_)
    kept[chosen] = True
    if unsettled and not last_chance:
        return _Choice(kept, max(unsettled, wanted // 10), "Waiting for the level to settle, as after a warm-up.")
    if unsettled:
        note = f"The level did not settle in {len(values):,} samples, so the latest are taken. {note}"
    elif chosen[0] > moving[0] + wanted // 50:
        note = f"The first {chosen[0]:,} samples are left out as a warm-up. {note}"
    return _Choice(kept, 0, note.strip())


def _flat_stretches(values: Floats) -> Bools:
    """Runs of one value that are far longer than this channel's others."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    if lengths.max() < _SHORTEST_FLAT or len(np.unique(values[starts])) < 5:
        return np.zeros(len(values), np.bool_)
    usual = np.quantile(lengths, 0.75, method="lower")
    # A coarse sensor on a slow signal rests on one level for long, now and then.
    flat = lengths >= _SHORTEST_FLAT * (1 if usual == 1 else 2 * usual)
    stops = flat & (values[starts] == find_rest_value(values))
    flat &= ~stops | (stops.sum() < 2)  # the fit must see stops that recur, to know them again
    return np.repeat(flat & (flat.sum() < _HABITUAL_FLATS), lengths)


def _unsettled(values: Floats) -> int:
    """How many of the first samples belong to a warm-up."""
    if is_counter(values):
        rises = [np.maximum(np.diff(half), 0).sum() for half in np.array_split(values, 2)]
        # A counter will never settle. A smooth warm-up only rises too, but ever more slowly.
        if rises[1] > 0.8 * rises[0]:
            return 0
    if find_ramp(values):
        return len(values) // 2
    warm_up = find_warm_up(values)
    return warm_up.position if warm_up else 0


def _cut(config: WatchConfig, readings: ReadingsByChannel, time_us: Ints, kept: Bools) -> ReadingsByChannel:
    """Each sample of the first channel goes with the next usable row, so that lead-ins and bad samples stay in."""
    nominal = {name: readings[name][readings[name].time_us <= time_us[-1]] for name in config.members}
    pace = nominal[config.channels[0]]
    nominal[config.channels[0]] = pace = pace[kept[np.searchsorted(time_us, pace.time_us)]]
    for name in config.members[1:]:
        first = max(int(np.searchsorted(nominal[name].time_us, pace.time_us[0], side="right")) - 1, 0)
        nominal[name] = nominal[name][first:]
    return nominal
