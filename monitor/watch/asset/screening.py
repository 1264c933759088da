"""From the values that sensors send to those that the model takes.

Samples that come faster than the nominal ones are thinned, a counter becomes its rate, an angle is taken about its
centre, and an error code is no value.
"""

from collections.abc import Mapping

import numpy as np

from monitor.core.arrays import Floats, Ints, Rows, kernel
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.nominal.sensor.angles import unwrapped
from monitor.nominal.sensor.pace import FASTER, PACE_FIELDS, PACE_STATE_FIELDS, is_due, note_time
from monitor.watch.asset.model import Profile

_COUNT = np.dtype([("seen", "<i8"), ("time_us", "<i8"), ("value", "<f8"), ("fallen", "<i8")])


def counter_rates(readings: Readings, reset_step: float) -> Readings:
    good = readings[readings.good].packed()
    rates = _rates(np.zeros(1, _COUNT), good.time_us, good.value, reset_step)
    return Readings(good.time_us, rates, np.isfinite(rates))[np.isfinite(rates)]


class Screen:
    """Values have a column for each channel. NaN is no sample, and infinity one of bad quality."""

    def __init__(self, profiles: Mapping[int, Profile], channels: int) -> None:
        self._profiles = profiles
        self._counters = [n for n, profile in profiles.items() if profile.role == "counter"]
        self._paces = np.zeros(channels, PACE_FIELDS)
        for n, profile in profiles.items():
            self._paces[n] = profile.habits.pace.compile()
        self.state: dict[str, Rows] = {
            "counts": np.zeros(len(self._counters), _COUNT),
            "paces": np.zeros(channels, PACE_STATE_FIELDS),
        }

    def measured(self, time_us: Ints, values: Floats) -> tuple[Floats, Rows]:
        """The values thinned, with rates per second for counters; and whether each came FASTER or SLOWER."""
        values = np.array(values, np.float64, order="C")
        paces = _thin(self._paces, self.state["paces"], time_us, values)
        for place, n in enumerate(self._counters):
            state = self.state["counts"][place : place + 1]
            values[:, n] = _rates(state, time_us, values[:, n].copy(), self._profiles[n].reset_step)
        return values, paces

    def sound(self, measured: Floats) -> Floats:
        """A copy with NaN for each bad sample and error code, and angles about their centre."""
        values = np.where(np.isinf(measured), np.nan, measured)
        for n, profile in self._profiles.items():
            if codes := profile.habits.error_codes:
                values[np.isin(values[:, n], codes), n] = np.nan
            if turn := profile.habits.turn:
                values[:, n] = unwrapped(values[:, n], profile.centre, turn)
        return values


@kernel
def _thin(paces: Rows, states: Rows, time_us: Ints, values: Floats) -> Rows:
    changes = np.zeros(values.shape, np.int8)
    for row in range(len(time_us)):
        for n in range(len(paces)):
            if not np.isnan(values[row, n]):
                changes[row, n] = note_time(paces[n], states[n], time_us[row])
                if changes[row, n] == FASTER and not is_due(paces[n], states[n], time_us[row]):
                    values[row, n] = np.nan
    return changes


@kernel
def _rates(states: Rows, time_us: Ints, values: Floats, reset_step: float) -> Floats:
    """There is no rate across a fall, nor after it until the counter has moved: it may only have dropped out."""
    state, rates = states[0], values.copy()
    for row in range(len(values)):
        if not np.isfinite(values[row]):
            continue
        step, rates[row] = values[row] - state.value, np.nan
        if state.seen and reset_step and step / reset_step >= 1:
            state.fallen = 1
        elif state.fallen:
            state.fallen = step == 0
        elif state.seen:
            rates[row] = step * SECOND_US / (time_us[row] - state.time_us)
        state.seen, state.time_us, state.value = 1, time_us[row], values[row]
    return rates
