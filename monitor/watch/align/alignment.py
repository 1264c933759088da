"""What the nominal data says about the timing and the special values of a watch's channels."""

import numpy as np
from pydantic import Field

from monitor.core.readings import Readings, ReadingsByChannel
from monitor.core.records import Record
from monitor.core.times import duration_us
from monitor.nominal.sensor.angles import circular_mean, turn_of
from monitor.nominal.sensor.error_codes import find_error_codes
from monitor.nominal.sensor.pace import Pace, learn_pace
from monitor.nominal.sensor.rates import learn_reset_step
from monitor.watch.config import WatchConfig

_FOREVER_US = 2**60


class Angle(Record):
    middle: float  # its values are brought within half a turn of this
    turn: float


class Alignment(Record):
    max_age_us: tuple[int, ...]  # for each of WatchConfig.members
    reset_steps: tuple[float, ...] = ()  # for each of WatchConfig.channels, when their rates are watched
    paces: tuple[Pace, ...] = ()  # likewise
    error_codes: dict[str, tuple[float, ...]] = Field(default_factory=dict)  # by channel or covariate
    angles: dict[str, Angle] = Field(default_factory=dict)  # by channel


def learn_alignment(config: WatchConfig, nominal: ReadingsByChannel) -> Alignment:
    """`auto` holds a sample for three of its channel's usual steps, or half as long again as its long ones."""
    measured = (*config.channels, *config.covariates, *config.inputs)
    good = {name: (readings := nominal.get(name, Readings.empty()))[readings.good] for name in config.members}
    sensed = (*config.channels, *config.covariates) if config.method == "guarded" else ()
    codes = {name: found for name in sensed if (found := find_error_codes(good[name].value))}
    values = {name: good[name].value[~np.isin(good[name].value, codes.get(name, ()))] for name in config.channels}
    turns = {name: turn_of(own, config.angle_of(name)) for name, own in values.items() if len(own)}
    angles = {name: Angle(middle=circular_mean(values[name], turn), turn=turn) for name, turn in turns.items() if turn}
    pace_us = good[config.channels[0]].time_us

    def max_age_us(name: str) -> int:
        if config.max_age != "auto" and name != config.channels[0]:
            return duration_us(config.max_age)
        steps_us = np.diff(good[name].time_us)
        # A state such as "running" is often sent only when it changes.
        if name not in measured or not len(steps_us):
            return _FOREVER_US
        # One that is sampled together with the first would soon disagree with it, so it may miss just one sample.
        if name != config.channels[0] and np.isin(pace_us, good[name].time_us).sum() > 0.9 * len(pace_us):
            return int(1.5 * np.median(steps_us))
        return int(max(3 * np.median(steps_us), 1.5 * np.quantile(steps_us, 0.98, method="lower")))

    return Alignment(
        max_age_us=tuple(map(max_age_us, config.members)),
        reset_steps=tuple(
            0.0 if name in angles else learn_reset_step(own) for name, own in values.items() if config.rate
        ),
        paces=tuple(
            learn_pace(good[name].time_us) if len(good[name]) > 1 else Pace() for name in config.channels if config.rate
        ),
        error_codes=codes,
        angles=angles,
    )


def alone(config: WatchConfig, alignment: Alignment, name: str) -> tuple[WatchConfig, Alignment]:
    """A watch on just that channel, under the same run conditions."""
    own = WatchConfig(channels=(name,), run_while=config.run_while, settle=config.settle, wait=config.wait)
    max_age_us = tuple(alignment.max_age_us[config.members.index(member)] for member in own.members)
    return own, Alignment(max_age_us=max_age_us, error_codes=alignment.error_codes)
