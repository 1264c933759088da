"""Learn the profile of each sensor of a watch over several, from the rows in which the machine ran."""

import math

import numpy as np

from monitor.core.readings import Readings, ReadingsByChannel
from monitor.nominal.sensor.profile import NEVER, SensorProfile, learn_sensor_profile, learn_series_profile
from monitor.watch.align.aligner import align
from monitor.watch.align.alignment import Alignment, alone
from monitor.watch.align.rows import WatchRows
from monitor.watch.config import WatchConfig


def learn_member_profile(
    config: WatchConfig, alignment: Alignment, nominal: ReadingsByChannel, name: str
) -> SensorProfile:
    readings = nominal[name]
    running = _while_running(align(*alone(config, alignment, name), nominal)) if config.run_while else readings
    # A slow channel may have no two samples of its own within the running time.
    if running.good.sum() < 2:
        return SensorProfile(period_s=0, longest_gap_s=0, repeats=NEVER, stuck_after=NEVER, bad_after=NEVER)
    habits, timing = learn_sensor_profile(running, config.angle_of(name)), learn_series_profile(readings)
    habits = habits.changed(period_s=timing.period_s, longest_gap_s=timing.longest_gap_s, pace=timing.pace)
    habits = habits.changed(error_codes=alignment.error_codes.get(name, ()))
    if len(config.channels) == 1 and not config.covariates and not config.is_state_space:
        habits = habits.changed(longest_step=math.inf)  # with one healthy level, only the distance from it counts
    # A counter that stands still has a rate of 0, and that is a measurement.
    return habits.changed(repeats=NEVER, stuck_after=NEVER) if config.rate else habits


def _while_running(rows: WatchRows) -> Readings:
    values = rows.values[rows.running, 0]
    return Readings(rows.time_us[rows.running], values, np.isfinite(values))
