"""What kind of channel each one is, from its own nominal values."""

import math

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.density.samples import resolution, robust_sd
from monitor.nominal.cleaning import pull_in
from monitor.nominal.sensor.angles import circular_mean, unwrapped
from monitor.nominal.sensor.profile import NEVER, learn_sensor_profile, without_codes
from monitor.nominal.sensor.rates import learn_reset_step
from monitor.nominal.stretches import equal_runs
from monitor.nominal.trends import is_counter
from monitor.watch.asset.features import learn_basis
from monitor.watch.asset.model import Profile, Role
from monitor.watch.asset.screening import counter_rates
from monitor.watch.fit.series import FEWEST_SAMPLES

_MOST_STATES = 8  # chosen: three flags' worth; more whole numbers are a coarse measurement
_SHORTEST_DWELL = 10  # samples, on average; rounded noise changes sooner


def learn_profile(readings: Readings, role: Role | None) -> tuple[Profile, Readings] | None:
    """The profile, and the sound samples as the model will see them; None if those are too few."""
    if len(values := readings.value[readings.good]) < FEWEST_SAMPLES:
        return None
    reset_step = 0.0
    if role == "counter" or (role is None and _counts(values)):
        role, reset_step = "counter", learn_reset_step(values)
        readings = counter_rates(readings, reset_step)
        if len(readings) < FEWEST_SAMPLES:
            return None
    habits = learn_sensor_profile(readings, role == "angle")
    readings = without_codes(readings, habits.error_codes)
    time_us, values = readings.time_us[readings.good], readings.value[readings.good]
    if len(values) < FEWEST_SAMPLES:
        return None
    if role in ("signal", "state", "counter", "constant"):
        habits = habits.changed(turn=None)
    centre = circular_mean(values, habits.turn) if habits.turn else 0.0
    values = unwrapped(values, centre, habits.turn) if habits.turn else values
    role = role or ("angle" if habits.turn else _plain_role(values))
    if role == "state":  # which may stay put for as long as it likes
        habits = habits.changed(repeats=NEVER, stuck_after=NEVER)
    if len(np.unique(tamed := pull_in(values))) > 2:  # else it is a rare state, and no outlier
        values = tamed
    steps_us = np.diff(time_us)
    max_age_us = int(max(2.5 * np.median(steps_us), 1.5 * np.quantile(steps_us, 0.98, method="lower")))
    profile = Profile(
        role=role,
        habits=habits,
        basis=learn_basis(time_us, values, max_age_us),
        low=values.min(),
        high=values.max(),
        step=resolution(values),
        jitter=robust_sd(np.diff(values)) / math.sqrt(2),
        centre=centre,
        reset_step=reset_step,
    )
    return profile, Readings(time_us, values, np.ones(len(values), np.bool_))


def _counts(values: Floats) -> bool:
    """A slow signal that a historian has interpolated may only rise too, but by a tiny share of its level."""
    return is_counter(values) and np.ptp(values) > 1e-4 * np.abs(values).max()


def _plain_role(values: Floats) -> Role:
    levels = np.unique(values)
    if len(levels) == 1:
        return "constant"
    whole = len(levels) <= _MOST_STATES and (levels == levels.round()).all()
    dwells = len(values) >= _SHORTEST_DWELL * len(equal_runs(values)[0])
    return "state" if whole and (dwells or len(levels) == 2) else "signal"
