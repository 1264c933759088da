"""Fit a watch to one channel's own readings, of which error codes, stops and an earlier level are left out."""

import math

import numpy as np

from monitor.checks.shift.rules import UNHEARD_OF_SD
from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.density.samples import LARGEST_VALUE
from monitor.nominal.report import Finding
from monitor.nominal.sensor.angles import turn_of, unwrapped
from monitor.nominal.sensor.findings import habit_findings, later_level_finding, rest_finding
from monitor.nominal.sensor.pace import Pace
from monitor.nominal.sensor.profile import SensorProfile, learn_sensor_profile, learn_series_profile, without_codes
from monitor.nominal.trends import GROSS_CHANGE_SD, later_level_start
from monitor.watch.config import WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES, check_count, fit_single
from monitor.watch.fitted import FittedWatch, SingleModel


def fit_level(config: WatchConfig, nominal: Readings) -> FittedWatch:
    check_count(config, int(nominal.good.sum()))
    habits = _habits(config, nominal)
    findings = habit_findings(habits, nominal)
    good = nominal[without_codes(nominal, habits.error_codes).good]
    unjudged = None
    if (rest := habits.rest_value) is not None:
        running = good[good.value != rest]
        if len(running) >= FEWEST_SAMPLES:
            good, unjudged = running, (rest, rest)
            findings.append(rest_finding((rest,), 1 - len(running) / len(nominal)))
        else:
            good, unjudged = good[good.value == rest], _range_seen(running.value, rest)
            findings.append(_seldom_running_finding(rest, len(running), unjudged))
    if habits.turn:
        good = Readings(good.time_us, unwrapped(good.value, habits.middle, habits.turn), good.good)
    values = good.value.clip(-LARGEST_VALUE, LARGEST_VALUE)
    if config.method == "guarded" and (start := later_level_start(values, GROSS_CHANGE_SD)):
        findings.append(later_level_finding(values, start))
        good = good[start:]
    fitted = fit_single(config, good, habits=habits, allow_swings=True)
    assert isinstance(fitted.model, SingleModel)
    channel = fitted.model.channel.changed(turn=habits.turn, unjudged=unjudged)
    if config.method == "guarded":
        # A sensor that jumps back to the healthy level and freezes there must not clear an alarm.
        reach = UNHEARD_OF_SD * channel.level_sd * channel.scale
        habits = habits.changed(middle=channel.centre, reach=reach, longest_step=math.inf)
    report = fitted.report.changed(findings=(*findings, *fitted.report.findings))
    return fitted.model_copy(update={"model": fitted.model.changed(channel=channel, habits=habits), "report": report})


def _habits(config: WatchConfig, nominal: Readings) -> SensorProfile:
    angle = config.angle_of(config.channels[0])
    habits = learn_sensor_profile(nominal, angle)
    if config.method == "guarded":
        return habits
    # The paper's method takes every sample as it comes.
    turn = turn_of(nominal.value[nominal.good], angle) if angle else None
    return learn_series_profile(nominal).changed(pace=Pace(), turn=turn, middle=habits.middle, reach=habits.reach)


def _range_seen(running: Floats, rest: float) -> tuple[float, float]:
    """The range of the running values, widened by half the way to the rest value: so few show little of it."""
    margin = float(np.abs(running - rest).min()) / 2
    return float(running.min()) - margin, float(running.max()) + margin


def _seldom_running_finding(rest: float, count: int, unjudged: tuple[float, float]) -> Finding:
    text = (
        f"It reads exactly {rest:.12g}, as in a stop, in all but {count} nominal samples, which are too few to fit. "
        f"Values from {unjudged[0]:.3g} to {unjudged[1]:.3g} are taken for running and are not judged. Refit on a "
        "range in which the machine runs."
    )
    return Finding(topic="rest", level="untrusted", text=text)
