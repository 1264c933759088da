"""Checks an outlook by simulation: the watch itself, and one ideal test, on noise drawn from the watch's model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.checks.state_space.episodes import WindowAlarms
from monitor.core.arrays import Floats, Ints
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.density.glr_test import chi2_threshold
from monitor.nominal.group.filter import colour
from monitor.offline.detectability import DirectionOutlook, LevelOutlook, Outlook
from monitor.watch.check.group import GroupDetection
from monitor.watch.check.shift import OneSeries

_WATCH_TRIALS = 40
_TEST_TRIALS = 200
_TEST_WORK = 3e7  # densities of one component, for one bias
_LEAD_IN = 150
_LONGEST_WAIT = 3000


@dataclass(frozen=True)
class Trials:
    biases: Floats
    samples: int
    delays: Floats  # (biases, trials): shifted samples up to the watch's alarm; infinite if none came within `waits`
    waits: Ints
    statistics: Floats  # (biases, trials): the ideal test's log-ratio on `samples` samples
    healthy: Floats  # the same with no shift
    chi2: float

    @property
    def beta(self) -> Floats:
        return np.asarray((self.statistics < self.chi2).mean(axis=1))

    def missed(self, samples: Floats) -> Floats:
        """(biases, samples): the share of trials with no alarm yet; NaN where they were not run that long."""
        share = (self.delays[:, :, None] > samples).mean(axis=1)
        return np.where((samples <= self.waits[:, None]) | (share == 0), share, np.nan)

    @property
    def mean_delay(self) -> Floats:
        return np.asarray(self.delays.mean(axis=1))

    def roc(self, row: int, alphas: Floats) -> Floats:
        return np.asarray((self.statistics[row][:, None] > np.quantile(self.healthy, 1 - alphas)).mean(axis=0))


def run_trials(
    outlook: Outlook,
    biases: Sequence[float],
    samples: int,
    rng: np.random.Generator,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Trials:
    delays, waits, statistics = [], [], []
    for done, bias in enumerate(biases):
        waits.append(int(max(samples, min(5 * outlook.delay(bias) + 20, _LONGEST_WAIT))))
        delays.append([_delay(outlook, bias, waits[-1], rng) for _ in range(_WATCH_TRIALS)])
        statistics.append(_ideal_statistics(outlook, bias, samples, rng))
        on_progress((done + 1) / (len(biases) + 1))
    healthy = np.concatenate([_ideal_statistics(outlook, 0.0, samples, rng) for _ in range(3)])
    on_progress(1.0)
    chi2 = chi2_threshold(outlook.fitted.config.alpha)
    return Trials(np.array(biases), samples, np.array(delays), np.array(waits), np.array(statistics), healthy, chi2)


def _ideal_statistics(outlook: Outlook, bias: float, samples: int, rng: np.random.Generator) -> Floats:
    """The GLR for the size of a known signature, maximised over a grid about its least-squares estimate."""
    mixture, signature = outlook.fitted.mixture, outlook.signature(samples)
    weights = np.linalg.solve(mixture.covariance, signature.T).T
    information = float((weights * signature).sum())
    points = min(int(12 * np.sqrt(outlook.gain_over_gaussian(samples))), 60) * 2 + 1
    trials = int(np.clip(_TEST_WORK / (points * signature.size * len(mixture.weights)), 20, _TEST_TRIALS))
    statistics = np.zeros(trials)
    for trial in range(trials if information else 0):
        innovations = mixture.sample(samples, rng) + bias * signature
        estimate = ((innovations - mixture.mean) * weights).sum() / information
        sizes = np.r_[0.0, estimate + np.linspace(-4, 4, points) / np.sqrt(information)]
        fits = mixture.logpdf(innovations - sizes[:, None, None] * signature).sum(axis=1)
        statistics[trial] = fits.max() - fits[0]
    return statistics


def _delay(outlook: Outlook, bias: float, wait: int, rng: np.random.Generator) -> float:
    """A trial in which a false alarm comes before the shift is run again, a few times at most."""
    period_us = max(round(outlook.fitted.period_s * SECOND_US), 1)
    time_us = period_us * np.arange(1, _LEAD_IN + wait + 1)
    shift = np.where(np.arange(len(time_us)) >= _LEAD_IN, bias, 0.0)
    for _ in range(5):
        noise = outlook.fitted.mixture.sample(len(time_us), rng)
        if isinstance(outlook, DirectionOutlook):
            raised_us = _state_space_alarms(outlook, time_us, noise, shift)
        else:
            assert isinstance(outlook, LevelOutlook)
            raised_us = _level_alarms(outlook, time_us, noise, shift)
        if all(each > _LEAD_IN * period_us for each in raised_us):
            break
    return min((each / period_us - _LEAD_IN for each in raised_us if each > _LEAD_IN * period_us), default=np.inf)


def _level_alarms(outlook: LevelOutlook, time_us: Ints, noise: Floats, shift: Floats) -> list[int]:
    series = outlook.series
    if series.kind == "single":
        values = series.channel.centre + colour(series.channel.lags, noise)[:, 0] + shift
        readings = Readings(time_us, values, np.ones(len(values), np.bool_))
        result = OneSeries(0, outlook.fitted, all_detectors=False).advance(readings)
    else:
        group = series.group
        values = group.centres + group.scales * colour(group.lags, noise / group.scales)
        values[:, outlook.index] += shift
        result = GroupDetection(0, outlook.fitted, all_detectors=False).advance(time_us, values, None)
    return [episode.raised_us for episode in result.episodes]


def _state_space_alarms(outlook: DirectionOutlook, time_us: Ints, noise: Floats, shift: Floats) -> list[int]:
    """The inputs rest at the operating point, which is no loss as the model is linear."""
    directions, column = outlook.tests.directions, slice(outlook.index, outlook.index + 1)
    system = directions.system
    Bu = np.hstack([system.steady.gain, directions.Bf[:, column]])
    Du = np.hstack([np.eye(system.outputs), directions.Df[:, column]])
    y = system.with_inputs(Bu, Du).response(np.column_stack([noise - outlook.fitted.mixture.mean, shift]))
    alarms, u = WindowAlarms(outlook.tests, outlook.threshold), np.zeros((len(y), system.inputs))
    for start in range(0, len(y), 256):
        part = slice(start, start + 256)
        if raised := alarms.advance(time_us[part], y[part], u[part]).alarms:
            return [alarm.raised_us for _, alarm in raised]
    return []
