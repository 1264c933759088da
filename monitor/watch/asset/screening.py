"""From the values that sensors send to those that the model takes.

Samples that come faster than the nominal ones are thinned, a counter becomes its rate, an angle is taken about its
centre, and an error code is no value.
"""

import numpy as np

from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.nominal.sensor.error_codes import MOST_CODES
from monitor.nominal.sensor.pace import FASTER, PACE_FIELDS, PACE_STATE_FIELDS, is_due, note_time
from monitor.watch.asset.model import AssetWatch, Profile
from monitor.watch.asset.rows import AssetRows, AssetTables

CODES = [("code_count", "i8"), ("codes", "f8", MOST_CODES)]

_CHANNEL = np.dtype([*PACE_FIELDS, ("counts", "i8"), ("reset_step", "f8"), ("turn", "f8"), ("centre", "f8"), *CODES])
_COUNT = np.dtype([("seen", "<i8"), ("time_us", "<i8"), ("value", "<f8"), ("fallen", "<i8")])


def compile_codes(profile: Profile | None) -> tuple[int, tuple[float, ...]]:
    """The fields of CODES."""
    codes = profile.habits.error_codes if profile else ()
    return len(codes), codes + (np.nan,) * (MOST_CODES - len(codes))


def counter_rates(readings: Readings, reset_step: float) -> Readings:
    good = readings[readings.good].packed()
    rates = _rates(np.zeros(1, _COUNT), good.time_us, good.value, reset_step)
    return Readings(good.time_us, rates, np.isfinite(rates))[np.isfinite(rates)]


class Screen(AssetTables):
    def __init__(self) -> None:
        super().__init__({"channels": _CHANNEL}, {"paces": PACE_STATE_FIELDS, "counts": _COUNT})

    def add(self, key: int, watch: AssetWatch) -> None:
        channels = np.zeros(len(watch.watches), _CHANNEL)
        for n, own in watch.model.profiles.items():
            kind = own.role == "counter", own.reset_step, own.habits.turn or 0.0, own.centre
            channels[n] = (*own.habits.pace.compile(), *kind, *compile_codes(own))
        self.put(key, channels=channels, paces=len(channels), counts=len(channels))

    def advance(self, rows: AssetRows, cells: Floats) -> tuple[Floats, Floats, Rows]:
        """Three arrays like `cells`.

        The *measured* values are thinned, with rates per second for counters. The *sound* ones also have NaN for each
        bad sample and error code, and angles about their centre. The last says whether each came FASTER or SLOWER.
        """
        channels, paces, counts = self.records("channels", "paces", "counts")
        return _advance(rows.series(self.tables["channels"]), channels, paces, counts, rows.time_us, cells)


@inlined
def is_code(channel: Row, value: float) -> bool:
    found = False
    for k in range(channel.code_count):
        found |= value == channel.codes[k]
    return found


@kernel
def _advance(
    series: Ints, channels: Rows, paces: Rows, counts: Rows, time_us: Ints, cells: Floats
) -> tuple[Floats, Floats, Rows]:
    measured, sound, changes = np.full(len(cells), np.nan), np.full(len(cells), np.nan), np.zeros(len(cells), np.int8)
    for slot, cell, row, rows, _ in series:
        channel, pace = channels[slot], paces[slot]
        for k in range(rows):
            value, now_us = cells[cell + k], time_us[row + k]
            if np.isnan(value):
                continue
            changes[cell + k] = note_time(channel, pace, now_us)
            if changes[cell + k] == FASTER and not is_due(channel, pace, now_us):
                continue
            if channel.counts and np.isfinite(value):
                value = _rate(counts[slot], now_us, value, channel.reset_step)
            measured[cell + k] = value
            if np.isfinite(value) and not is_code(channel, value):
                turns = np.floor((value - channel.centre) / channel.turn + 0.5) if channel.turn else 0.0
                sound[cell + k] = value - channel.turn * turns
    return measured, sound, changes


@kernel
def _rates(states: Rows, time_us: Ints, values: Floats, reset_step: float) -> Floats:
    rates = np.empty(len(values))
    for row in range(len(values)):
        rates[row] = _rate(states[0], time_us[row], values[row], reset_step)
    return rates


@inlined
def _rate(state: Row, time_us: int, value: float, reset_step: float) -> float:
    """There is no rate across a fall, nor after it until the counter has moved: it may only have dropped out."""
    step, rate = value - state.value, np.nan
    if state.seen and reset_step and step / reset_step >= 1:
        state.fallen = 1
    elif state.fallen:
        state.fallen = step == 0
    elif state.seen:
        rate = step * SECOND_US / (time_us - state.time_us)
    state.seen, state.time_us, state.value = 1, time_us, value
    return rate
