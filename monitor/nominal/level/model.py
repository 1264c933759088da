"""The nominal model of one channel: a centre, a whitening filter and the density of what that leaves."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.readings import Readings
from monitor.core.records import Record
from monitor.density.fit import SD_PER_RESOLUTION, fit_density
from monitor.density.mixture import Mixture
from monitor.density.samples import constant_sd
from monitor.nominal.cleaning import effective_resolution, find_excursions, pull_in
from monitor.nominal.level.guard import LARGEST_INNOVATION, NARROWEST_SD, fit_guarded
from monitor.nominal.level.whitening import apply_filter, fit_filter, samples_since_gap
from monitor.nominal.sensor.angles import wrapped

_FAR_SD = 8.0
_BURST_SD = 4.0
_RAW_SD = 1e12  # a limit that keeps sums of squares finite


class ChannelModel(Record):
    """A level is (value − centre) / scale, and so is every number here that names no unit."""

    samples: int
    centre: float  # in the channel's unit
    scale: float  # the innovations' sd, in the channel's unit
    coefficients: tuple[float, ...]  # of the filter, latest lag first
    level_sd: float
    information: float  # Fisher's, of one innovation
    relative_accuracy: float  # information times variance: 1 for Gaussian noise, else more
    far_level: float  # well beyond any nominal one
    lag_one: float = 0.0  # the correlation of neighbouring levels
    turn: float | None = None  # of an angle, in the channel's unit
    unjudged: tuple[float, float] | None = None  # values from one to the other are skipped; in the channel's unit

    @property
    def lags(self) -> Floats:
        """`coefficients` as the matrices of a group of one."""
        return np.array(self.coefficients).reshape(-1, 1, 1)

    @property
    def gain(self) -> float:
        """What a lasting bias of 1 adds to each innovation."""
        return 1 - math.fsum(self.coefficients)

    @property
    def gain_error(self) -> float:
        """The standard error of `gain`, as a share of it."""
        delay = math.fsum(lag * coefficient for lag, coefficient in enumerate(self.coefficients, 1))
        return math.sqrt(max(len(self.coefficients) + 2 * delay / self.gain, 0.0) / self.samples)

    def innovations(self, readings: Readings, gap_us: int) -> Floats:
        """In the channel's unit."""
        good = readings[readings.good]
        if self.unjudged:
            good = good[(good.value < self.unjudged[0]) | (good.value > self.unjudged[1])]
        deviation = wrapped(good.value - self.centre, self.turn) if self.turn else good.value - self.centre
        return apply_filter(deviation, samples_since_gap(good.time_us, gap_us), np.array(self.coefficients))


@dataclass(frozen=True)
class ChannelFit:
    """A model, with what it made of the nominal data."""

    model: ChannelModel
    mixture: Mixture  # of the innovations, in their sd
    level: Floats  # with lone wild values pulled in
    innovations: Floats
    floor_sd: float
    step_sd: float  # what the resolution of the sensor amounts to
    left_out: int  # samples in excursions
    raw_level: Floats  # of the same samples as `level`, with none pulled in

    @property
    def level_with_bursts(self) -> Floats:
        """With a wild value pulled in only if neither neighbour is far out too."""
        wild = np.pad(np.abs(self.raw_level) > _BURST_SD * self.model.level_sd, 1)
        return np.where(wild[:-2] | wild[2:], self.raw_level, self.level)


def fit_channel_model(time_us: Ints, values: Floats, gap_us: int, kind: str, *, guarded: bool = True) -> ChannelFit:
    """Unguarded, the values are taken as independent and the density is left as it was fitted."""
    tamed, left_out = values, 0
    if guarded:
        kept = ~find_excursions(pull_in(values))
        time_us, values, left_out = time_us[kept], values[kept], int((~kept).sum())
        tamed = pull_in(values)
    median = float(np.median(tamed))
    centre = median + float(np.mean(tamed - median))
    deviation = tamed - centre
    history = samples_since_gap(time_us, gap_us)
    coefficients = fit_filter(deviation, history) if guarded else np.empty(0)
    residuals = apply_filter(deviation, history, coefficients)
    step_sd = SD_PER_RESOLUTION * effective_resolution(tamed)
    scale = max(float(residuals.std()), step_sd, 1e-6 * float(deviation.std())) or constant_sd(centre)
    floor_sd = 1.0 if not deviation.any() else max(step_sd / scale, NARROWEST_SD)
    level, innovations = deviation / scale, residuals / scale
    if guarded:
        if not len(coefficients):  # nothing to disturb, so the density may learn how wild the outliers are
            innovations = (values - centre) / scale
        innovations = innovations.clip(-LARGEST_INNOVATION, LARGEST_INNOVATION)
        mixture = fit_guarded(innovations, kind, floor_sd)
    else:
        mixture = fit_density(innovations, kind)
    information = float(mixture.fisher_information()[0, 0])
    level_sd = max(float(level.std()), 1.0)
    model = ChannelModel(
        samples=len(values),
        centre=centre,
        scale=scale,
        coefficients=tuple(coefficients.tolist()),
        level_sd=level_sd,
        information=information,
        relative_accuracy=max(1.0, information * float(residuals.var()) / scale**2),
        far_level=max(_FAR_SD * level_sd, 2 * float(np.abs(level).max())),
        lag_one=float(level[1:] @ level[:-1] / (level @ level or 1.0)),
    )
    raw_level = (values - centre).clip(-_RAW_SD * scale, _RAW_SD * scale) / scale
    return ChannelFit(model, mixture, level, innovations, floor_sd, step_sd / scale, left_out, raw_level)
