"""What a fitted watch can hope to see: how small a shift, how soon, and how surely.

Two things are told apart. One ideal test, on a known stretch of samples and at the χ² threshold, gives the papers' β.
The watch itself tests at every sample, so it has a higher threshold, and a tolerance too.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from monitor.checks.shift.levels import LEVELS_KEPT
from monitor.checks.shift.rules import UNHEARD_OF_SD
from monitor.checks.state_space.window_calibration import CalibratedLadder
from monitor.checks.state_space.window_glr import DIRECTION, LASTING, LENGTH
from monitor.checks.thresholds import CAPS_IN_THRESHOLD
from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.glr_test import chi2_threshold, miss_probability
from monitor.nominal.level.guard import LARGEST_SHIFT
from monitor.offline.detection_limits import needed_noncentrality, relative_accuracy
from monitor.statespace.options import WindowMethod
from monitor.statespace.window import WindowTest
from monitor.watch.expect.state_space_model import StateSpaceModel, options_of
from monitor.watch.fitted import FittedWatch, GroupSeriesModel, SingleModel

MOST_SAMPLES = 10_000
RARELY = 0.05  # the miss probability at which a shift counts as caught

_COUNTS = np.unique(np.rint(np.geomspace(1, MOST_SAMPLES, 160)))
_DRAWS = 2000
_COMPARED_TESTS: dict[str, tuple[WindowMethod, bool]] = {
    "kalman": ("kalman", False),
    "kalman, robust": ("kalman", True),
    "window or parity": ("parity", False),
}
_COMPARED_LENGTHS = (4, 8, 16, 32, 64, 128, 256)


class Outlook(ABC):
    """The prospects of one kind of shift: of one channel, or in one fault direction."""

    def __init__(self, fitted: FittedWatch, index: int, name: str, channel: str | None) -> None:
        self.fitted, self.index, self.name = fitted, index, name
        self.channel = channel  # in whose unit the bias is, if in any's

    @abstractmethod
    def signature(self, samples: int) -> Floats:
        """(samples, channels): what a bias of 1 adds to the innovations."""

    @abstractmethod
    def miss(self, bias: float, samples: Floats) -> Floats:
        """The chance that the watch has raised no alarm after so many samples."""

    @property
    @abstractmethod
    def smallest(self) -> float:
        """About the least that the watch notices, given time. Infinite if it is blind to this."""

    @property
    def relative_accuracy(self) -> float:
        return relative_accuracy(self.fitted.mixture)

    def noncentrality(self, bias: float | Floats, samples: int | Floats, gaussian: bool = False) -> Floats:
        """λ of the ideal test; with `gaussian`, of the test that knows only the noise's covariance."""
        information = self._information[int(gaussian)]
        return np.asarray(np.square(bias) * information[np.asarray(samples, np.int64) - 1])

    @cached_property
    def _information(self) -> list[Floats]:
        mixture, signature = self.fitted.mixture, self.signature(MOST_SAMPLES)
        precisions = mixture.fisher_information(), np.linalg.inv(mixture.covariance)
        return [np.cumsum((signature @ precision * signature).sum(axis=1)) for precision in precisions]

    def beta(self, bias: float | Floats, samples: int | Floats, gaussian: bool = False) -> Floats:
        """The chance that one ideal test misses the shift."""
        threshold = chi2_threshold(self.fitted.config.alpha)
        return miss_probability(threshold, 1, self.noncentrality(bias, samples, gaussian))

    def gain_over_gaussian(self, samples: int) -> float:
        """How many times the samples a Gaussian model needs, to do as well as the ideal test."""
        gaussian = float(self.noncentrality(1.0, samples, gaussian=True))
        return max(float(self.noncentrality(1.0, samples)) / gaussian, 1.0) if gaussian else 1.0

    def delay(self, bias: float) -> float:
        """The mean count of shifted samples up to the alarm. Infinite if it may well never come."""
        missed = self.miss(bias, _COUNTS)
        if missed[-1] > RARELY:
            return float("inf")
        return 1 + float(np.interp(np.arange(1, MOST_SAMPLES), _COUNTS, missed).sum())

    def surely_caught(self, samples: int) -> float:
        """The smallest bias that the watch rarely misses within so many samples. Infinite if there is none."""
        low, high, count = self.smallest / 4, self.smallest * 4096, np.array([float(samples)])
        if not np.isfinite(high) or self.miss(high, count)[0] > RARELY:
            return float("inf")
        for _ in range(14):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if self.miss(middle, count)[0] > RARELY else (low, middle)
        return float(high)


class LevelOutlook(Outlook):
    """What can be detected of a lasting shift in one channel of a plain, derived or group watch."""

    def __init__(self, fitted: FittedWatch, index: int, series: SingleModel | GroupSeriesModel) -> None:
        name = fitted.config.channels[index]
        super().__init__(fitted, index, name, name)
        self.series = series
        threshold, self._shift = fitted.alarming.value, fitted.gain[:, index]
        self._shift_sd = float(np.sqrt(self._shift @ np.linalg.solve(fitted.mixture.covariance, self._shift)))
        if series.kind == "single":
            scale, rules = series.channel.scale, series.rules
            self._tolerance, self._window = fitted.tolerance, rules.window
            self._level_sd, self._long_run_sd = scale * rules.level_sd, scale * rules.long_run_sd
            self._cap, self._smallest = series.search.cap, fitted.report.smallest_bias
            self._sought = series.search.smallest_shift * scale / abs(series.channel.gain)
        else:
            group, scale = series.group, series.group.scales[index]

            def alone(covariance: Floats) -> float:
                return float(scale / np.sqrt(np.linalg.inv(covariance)[index, index]))

            self._level_sd, self._long_run_sd = alone(group.level_covariance), alone(group.long_run_covariance)
            if series.tolerances is None:
                radius = fitted.tolerance / group.scales[0] * np.sqrt(np.linalg.inv(group.wander_covariance)[0, 0])
                self._tolerance, self._window = radius * alone(group.wander_covariance), group.window
            else:
                self._tolerance, self._window = float(series.tolerances[index] * scale), 0
            self._cap, self._sought = threshold / CAPS_IN_THRESHOLD, 0.0
            self._smallest = max(self._tolerance, 2 * np.sqrt(threshold / group.samples) / self._shift_sd)
        if fitted.config.method == "paper":
            self._cap, self._sought = np.inf, 0.0
        self._draws = fitted.mixture.sample(_DRAWS, np.random.default_rng(0))

    @property
    def smallest(self) -> float:
        return self._smallest

    def signature(self, samples: int) -> Floats:
        return np.tile(self._shift, (samples, 1))

    def miss(self, bias: float, samples: Floats) -> Floats:
        """An alarm needs both the evidence and a level beyond the tolerance, and the two come nearly together."""
        return np.maximum(self._short_of_threshold(abs(bias), samples), self._within_tolerance(abs(bias), samples))

    def _short_of_threshold(self, bias: float, samples: Floats) -> Floats:
        """The delay of a CUSUM of capped log-ratios, taken as log-normal with the mean of Siegmund's formula."""
        mixture, largest = self.fitted.mixture, LARGEST_SHIFT / self._shift_sd
        shifted = self._draws + min(bias, largest) * self._shift
        sought = min(max(bias, self._sought), largest) * self._shift
        steps = np.minimum(mixture.logpdf(shifted - sought) - mixture.logpdf(shifted), self._cap)
        drift, spread = float(steps.mean()), float(steps.std()) + 1e-9
        height = self.fitted.alarming.value + 1.166 * spread - min(max(drift, 0), spread) / 2
        odds = max(2 * drift * height / spread**2, -50.0)
        mean = (height / spread) ** 2 * (2 * (np.expm1(-odds) + odds) / odds**2 if abs(odds) > 1e-4 else 1.0)
        # Without a drift the delay's variance is 2/3 of its squared mean, and with a strong one 2/odds of it.
        log_variance = np.log1p(1 / (max(odds / 2, 0.0) + 1.5))
        return np.asarray(special.ndtr((np.log(mean / samples) - log_variance / 2) / np.sqrt(log_variance)))

    def _within_tolerance(self, bias: float, samples: Floats) -> Floats:
        """Follows the episode rules. The margin is a little under theirs, as they try many means and this one."""
        if not self._tolerance:
            return np.zeros(len(samples))
        longest = self._window or LEVELS_KEPT
        count = np.minimum(samples, longest)
        error = np.minimum(self._level_sd, self._long_run_sd / np.sqrt(count))
        if self._window:
            farthest = max(self._tolerance, UNHEARD_OF_SD * self._level_sd)
            needed = np.minimum(self._tolerance * np.sqrt(longest / count), farthest)
        else:
            needed = self._tolerance + 3.5 * (1 - count / longest) * error
        return np.asarray(special.ndtr((needed - bias) / error) ** np.maximum(3 * samples / longest - 2, 1))


@dataclass(frozen=True)
class Comparison:
    """The fault that one test at the χ² threshold rarely misses; infinite where it is blind or the window too short."""

    lengths: tuple[int, ...]
    tests: tuple[str, ...]
    sizes: Floats  # (tests, lengths, directions)


class DirectionOutlook(Outlook):
    """What can be detected of a sudden fault in one direction of a state-space watch, under its window tests."""

    def __init__(self, fitted: FittedWatch, index: int, tests: CalibratedLadder) -> None:
        channel = None if options_of(fitted.config).directions else fitted.config.members[index]
        super().__init__(fitted, index, tests.directions.names[index], channel)
        self.tests, self.threshold = tests, fitted.thresholds[0].value
        self._own = tests.ladder.tests[:, DIRECTION] == index

    @property
    def smallest(self) -> float:
        return float(self.tests.smallest(self.threshold)[self._own].min(initial=np.inf))

    def signature(self, samples: int) -> Floats:
        directions = self.tests.directions
        settling = directions.step_signatures(min(samples, 1000))[:, :, self.index]
        return np.pad(settling, ((0, samples - len(settling)), (0, 0)), "edge") @ directions.system.steady.root.T

    def miss(self, bias: float, samples: Floats) -> Floats:
        """Each window's best chance comes as its start passes the onset; after that only the lasting test is left."""
        tests, outputs = self.tests, self.tests.directions.system.outputs
        ladder, window = tests.ladder, tests.ladder.longest.length
        if not self._own.any():
            return np.ones(len(samples))
        # The calibration raises the bar, but the model's own noise is what the estimate varies by.
        error = np.sqrt(ladder.per_test(ladder.sizes**2) * tests.calibration.noise)[self._own]
        steps = tests.directions.step_signatures(window)[:, :, self.index].ravel()
        stream = np.r_[np.zeros((window - 1) * outputs), steps]
        windows = np.lib.stride_tricks.sliding_window_view(stream, window * outputs)[::outputs]
        expected = np.abs(ladder.per_test(windows @ ladder.filters.T * ladder.sizes)[:, self._own] * bias)
        needed = tests.smallest(self.threshold)[self._own]
        missed = np.minimum.accumulate(special.ndtr((needed - expected) / error).min(axis=1))
        missed[:2] = 1.0
        lasting = ladder.tests[self._own, LASTING] == 1
        later = special.ndtr((needed - abs(bias)) / error)[lasting].prod()
        early = missed[np.minimum(samples, window).astype(np.int64) - 1]
        return np.asarray(early * later ** np.maximum(samples / window - 1, 0))

    def comparison(self) -> Comparison:
        """For all the watch's directions."""
        directions, window = self.tests.directions, int(self.tests.ladder.tests[:, LENGTH].max())
        lengths = tuple(sorted({*_COMPARED_LENGTHS, window}))
        needed = needed_noncentrality(chi2_threshold(self.fitted.config.alpha), 1, RARELY)
        information = np.zeros((len(_COMPARED_TESTS), len(lengths), len(directions)))
        for (method, robust), by_length in zip(_COMPARED_TESTS.values(), information, strict=True):
            for length, by_direction in zip(lengths, by_length, strict=True):
                try:
                    test = WindowTest(directions.system, length, directions.Bf, directions.Df, method, robust)
                except InputError:
                    continue  # too short for this test
                by_direction[:] = [test.whole_noncentrality(unit, d) for d, unit in enumerate(np.eye(len(directions)))]
        with np.errstate(divide="ignore"):
            sizes = np.sqrt(needed * self.tests.calibration.noise / information)
        return Comparison(lengths, tuple(_COMPARED_TESTS), sizes)


def outlooks(fitted: FittedWatch) -> list[Outlook]:
    """One for each channel, or for each fault direction of a state-space watch."""
    model = fitted.model
    if isinstance(model, StateSpaceModel):
        tests = model.tests(fitted.config)
        return [DirectionOutlook(fitted, index, tests) for index in range(len(tests.directions))]
    series = model.series if model.kind == "derived" else model
    return [LevelOutlook(fitted, index, series) for index in range(len(fitted.config.channels))]
