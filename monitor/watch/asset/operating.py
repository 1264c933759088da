"""Whether the machine is stopped, and for how long it has run."""

from collections.abc import Mapping, Sequence

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Rows, kernel
from monitor.core.readings import Readings
from monitor.nominal.stretches import stretches
from monitor.watch.asset.model import AssetWatch, Profile, StopRule
from monitor.watch.asset.rows import AssetRows, AssetTables

STOPPED = -1
LONG_AGO_US = 2**60

_NEAR_ZERO = 0.04  # of a channel's high running value: room for the noise and offset of a sensor at rest
_FEWEST_STOPPED, _MOST_STOPPED = 0.005, 0.97  # of the rows: fewer are dropouts, and more leave no running to learn
_SHORTEST_STOP = 4  # rows, for the longest; a signal that merely crosses 0 stays no longer
_AGREES = 0.97  # of the stopped rows: the rest are a sensor's lag at the edges of a stop
_NOISE_ROOM = 2.0  # times that quantile is 4.3 sd of Gaussian noise
_MOST_ROWS = 20_000

_WITNESS = np.dtype([("channel", "i8"), ("low", "f8"), ("high", "f8"), ("max_age_us", "i8"), ("follows", "i8")])
_HEARD = np.dtype([("seen", "<i8"), ("time_us", "<i8"), ("inside", "<i8")])
_MACHINE = np.dtype([("stopped", "<i8"), ("has_started", "<i8"), ("started_us", "<i8")])


def learn_stop_rule(profiles: Mapping[int, Profile], series: Mapping[int, Readings], time_us: Ints) -> StopRule:
    """Looks for a channel that rests near 0 at times, while most others lie outside what they read otherwise."""
    time_us = time_us[:: -(-len(time_us) // _MOST_ROWS)]
    channels = [n for n, profile in profiles.items() if profile.role not in ("constant", "angle")]
    if len(channels) < 2:
        return StopRule()
    values = np.array([_held(series[n], profiles[n], time_us) for n in channels])
    within = _NEAR_ZERO * np.array([np.quantile(np.abs(series[n].value), 0.98) for n in channels])
    known, resting = ~np.isnan(values), np.abs(values) <= within[:, None]
    witnesses, best = np.zeros(len(channels), np.bool_), 0.0
    for n, channel in enumerate(channels):
        if profiles[channel].role == "state" or not _rests(values[n, known[n]], resting[n, known[n]]):
            continue
        off, on = resting[n], known[n] & ~resting[n]
        changed = sum(_differs(own[off & there], own[on & there]) for own, there in zip(values, known, strict=True))
        agree = _agree(known, resting, off, on)
        if changed >= max(2, len(channels) / 2) and (merit := changed + 2 * agree.sum() + on.mean()) > best:
            best, witnesses = merit, agree
    if not best:
        return StopRule()
    # A noisy sensor rests in only a part of each stop, so the others have a say in when the stops were.
    off = 2 * resting[witnesses].sum(0) > known[witnesses].sum(0)
    if not (agree := witnesses & _agree(known, resting, off, ~off)).any():
        return StopRule()
    noise = [np.quantile(np.abs(values[n, off & known[n]]), _AGREES) for n in np.flatnonzero(agree)]
    within = np.maximum(within[agree], _NOISE_ROOM * np.array(noise))
    return StopRule(channels=tuple(np.array(channels)[agree].tolist()), within=tuple(within.tolist()))


def _agree(known: Bools, resting: Bools, off: Bools, on: Bools) -> Bools:
    """Which channels rest in nearly all the `off` rows, and in few of the `on` rows."""
    at_rest, in_motion = (resting[:, rows].sum(1) / np.maximum(known[:, rows].sum(1), 1) for rows in (off, on))
    return np.asarray((at_rest > _AGREES) & (in_motion < 0.5))


def _held(series: Readings, profile: Profile, time_us: Ints) -> Floats:
    latest = series.time_us.searchsorted(time_us, "right") - 1
    recent = (latest >= 0) & (time_us - series.time_us[latest] <= profile.basis.max_age_us)
    return np.where(recent, series.value[latest], np.nan)


def _differs(off: Floats, on: Floats) -> bool:
    return bool(len(off) and len(on) and not np.quantile(on, 0.1) <= np.median(off) <= np.quantile(on, 0.9))


def implied_stop_rule(driver: int, profile: Profile, followers: Sequence[int]) -> StopRule:
    """For nominal data without a stop: the main driver falls to 0 from well above, and the machine follows it."""
    within = _NEAR_ZERO * profile.high
    if profile.role != "driver" or profile.low < 2 * within or within <= 0 or not followers:
        return StopRule()
    return StopRule(channels=(driver,), within=(within,), followers=tuple(followers))


def _rests(values: Floats, resting: Bools) -> bool:
    if not _FEWEST_STOPPED < resting.mean() < _MOST_STOPPED:
        return False
    one_sided = abs(np.sign(values[~resting]).mean()) > 0.9
    # At rest the values pile up. Those of a load that is merely low at times do not.
    near = np.abs(values[~resting]) < 2 * np.abs(values[resting]).max()
    return bool(one_sided and near.sum() < resting.sum() / 3 and stretches(resting)[1].max() >= _SHORTEST_STOP)


class OperatingStates(AssetTables):
    """Whether each machine runs. One that is running at its first row is taken to have run for long."""

    def __init__(self) -> None:
        super().__init__({"witnesses": _WITNESS, "channels": np.bool_}, {"heard": _HEARD, "machines": _MACHINE})

    def add(self, key: int, watch: AssetWatch) -> None:
        witnesses = _witnesses(watch.model.stop_rule, watch.model.profiles)
        self.put(key, witnesses=witnesses, heard=len(witnesses), channels=len(watch.watches), machines=1)

    def advance(self, rows: AssetRows, sound: Floats) -> Ints:
        """At each row, for how long its machine has run, or STOPPED."""
        witnesses, heard, machines = self.records("witnesses", "heard", "machines")
        runs = self.runs(rows.keys, "witnesses", "channels", "machines")
        return _advance_all(runs, witnesses, heard, machines, rows.starts, rows.time_us, sound)


def running_for_us(
    rule: StopRule, profiles: Mapping[int, Profile], series: Mapping[int, Readings], time_us: Ints
) -> Ints:
    """The same for one machine's sound samples, whose times are all among `time_us`."""
    witnesses = _witnesses(rule, profiles)
    values, running_us = np.full((len(witnesses), len(time_us)), np.nan), np.empty(len(time_us), np.int64)
    for own, channel in zip(values, witnesses["channel"].tolist(), strict=True):
        if channel in series:
            own[time_us.searchsorted(series[channel].time_us)] = series[channel].value
    witnesses["channel"] = range(len(witnesses))
    _advance(witnesses, np.zeros(len(witnesses), _HEARD), np.zeros(1, _MACHINE), np.array(time_us), values, running_us)
    return running_us


def _witnesses(rule: StopRule, profiles: Mapping[int, Profile]) -> Rows:
    resting = [(n, -within, within, False) for n, within in zip(rule.channels, rule.within, strict=True)]
    following = [(n, profiles[n].low, profiles[n].high, True) for n in rule.followers]
    return np.array(
        [(n, low, high, profiles[n].basis.max_age_us, follows) for n, low, high, follows in resting + following],
        _WITNESS,
    )


@kernel
def _advance_all(
    runs: Ints, witnesses: Rows, heard: Rows, machines: Rows, starts: Ints, time_us: Ints, sound: Floats
) -> Ints:
    running_us, cell = np.empty(len(time_us), np.int64), 0
    for n in range(len(runs)):
        own, rows = slice(runs[n, 0, 0], runs[n, 0, 1]), slice(starts[n], starts[n + 1])
        shape = runs[n, 1, 1] - runs[n, 1, 0], starts[n + 1] - starts[n]
        values = sound[cell : cell + shape[0] * shape[1]].reshape(shape)
        _advance(witnesses[own], heard[own], machines[runs[n, 2, 0] :], time_us[rows], values, running_us[rows])
        cell += values.size
    return running_us


@kernel
def _advance(witnesses: Rows, heard: Rows, machines: Rows, time_us: Ints, values: Floats, running_us: Ints) -> None:
    machine = machines[0]
    for row in range(len(time_us)):
        resting = moving = departed = stayed = 0
        for n in range(len(witnesses)):
            witness, latest = witnesses[n], heard[n]
            value = values[witness.channel, row]
            if not np.isnan(value):
                latest.seen, latest.time_us, latest.inside = 1, time_us[row], witness.low <= value <= witness.high
            if not latest.seen or time_us[row] - latest.time_us > witness.max_age_us:
                continue
            if witness.follows:
                stayed, departed = stayed + latest.inside, departed + 1 - latest.inside
            else:
                resting, moving = resting + latest.inside, moving + 1 - latest.inside
        # One sensor that fails to 0 must not blind the rest, so all must agree.
        stopped = resting > 0 and moving == 0 and (departed >= stayed or machine.stopped == 1)
        if machine.stopped and not stopped:
            machine.has_started, machine.started_us = 1, time_us[row]
        machine.stopped = stopped
        running_us[row] = (
            STOPPED if stopped else time_us[row] - machine.started_us if machine.has_started else LONG_AGO_US
        )
