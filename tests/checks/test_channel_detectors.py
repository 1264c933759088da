"""Each fast detector against a slow, plain form of the same approximation, which uses no table."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from monitor.checks.shift.detector import DETECTOR_OUTPUT, SEARCH
from monitor.checks.shift.table import DETECTORS
from monitor.nominal.level.compiled import MODEL, SAMPLE, compile_model
from testbed.noises import NINE
from tests.watch.streams import fit

NOISES = ("Gaussian", "outliers", "bimodal", "skewed")


class Setting:
    def __init__(self, noise):
        fitted = fit(NINE[noise](2000, np.random.default_rng(1)), tolerance=0, window=20)
        model, self.search = fitted.model.channel, fitted.model.search
        self.mixture, self.information = fitted.mixture.rescaled(1 / model.scale), model.information
        self.models, self.searches = np.zeros(1, MODEL), np.zeros(1, SEARCH)
        compile_model(self.models[0], model, fitted.mixture, 0)
        self.search.compile(self.searches[0], self.models[0])
        self.grid = self.searches["cells"][0, : self.searches["count"][0]] / 40
        self.nodes = np.arange(-1024, 1024) / 40
        self.logs = self.mixture.logpdf(self.nodes)

    def run(self, name, values, cuts=()):
        detector, samples, outputs = (
            DETECTORS[name],
            np.zeros(len(values), SAMPLE),
            np.zeros(len(values), DETECTOR_OUTPUT),
        )
        samples["time_us"], samples["level"], samples["innovation"] = np.arange(len(values)), values, values
        state, edges = np.zeros(1, detector.state), [0, *sorted(cuts), len(values)]
        for span in itertools.pairwise(edges):
            detector.run(self.models, self.searches, state, np.array([[0, *span]]), samples, outputs)
        return outputs

    def log_density(self, values):
        return np.interp(values, self.nodes, self.logs)

    def pull(self, value):
        cell = math.floor(value * 40) + 1024
        return (self.logs[cell] - self.logs[cell + 1]) * 40

    def ratio(self, values, shift):
        shifted = self.log_density(values - shift)
        if shift**2 * self.information >= 4:
            shifted = np.maximum(shifted, floor(values - shift))
        return np.minimum(shifted - self.log_density(values), self.search.cap)


setting_for = cache(Setting)


def floor(residual):
    return math.log(0.02) + norm.logpdf(residual, scale=1.5)


def slow_search(setting, values, onsets_at):
    """Tries every shift of the grid with every onset allowed."""
    ratios = np.array([setting.ratio(values, shift) for shift in setting.grid])
    return [
        max((ratios[:, onset : row + 1].sum(axis=1).max(), onset) for onset in onsets_at(row))
        for row in range(len(values))
    ]


def slow_sequential_em(setting, values):
    candidates, leader, results = {}, None, []
    for row, value in enumerate(values):
        fresh = min((row + 1 & -(row + 1)).bit_length() - 1, 11)
        if fresh == leader:
            fresh = 0 if fresh else 1
        for k, (total, estimate, onset) in candidates.items():
            shift = math.copysign(max(abs(estimate), setting.search.smallest_shift), estimate)
            target = shift + setting.pull(value - shift) / setting.information
            estimate += (target - estimate) / (row - onset + 2)
            candidates[k] = total + setting.ratio(value, shift), np.clip(estimate, -12, 12), onset
        astray = abs(value) > 4 or floor(value) > setting.log_density(value)
        candidates[fresh] = 0, np.clip(value if astray else setting.pull(value) / setting.information / 2, -12, 12), row
        best = max(candidates, key=lambda k: candidates[k][0])
        leader = best if candidates[best][0] > 0 else None
        results.append((candidates[best][0], candidates[best][2]))
    return results


TWINS = {
    "glr": lambda setting, values: slow_search(setting, values, lambda row: [max(0, row - 19)]),
    "change-time": lambda setting, values: slow_search(setting, values, lambda row: range(row + 1)),
    "sequential-em": slow_sequential_em,
}


def stream(noise, seed, step):
    values = NINE[noise](90, np.random.default_rng(seed))
    values[55:] += step
    return values.clip(-12, 12)


@pytest.mark.parametrize("name", DETECTORS)
@settings(max_examples=15)
@given(st.sampled_from(NOISES), st.integers(0, 1000), st.sampled_from([0, 0.5, -1, 3, -7, 30]))
def test_agrees_with_its_slow_twin(name, noise, seed, step):
    setting, values = setting_for(noise), stream(noise, seed, step)
    outputs = setting.run(name, values)
    statistic, onset = np.array(TWINS[name](setting, values)).T
    # The kernels' table is in single precision.
    np.testing.assert_allclose(outputs["statistic"], np.maximum(statistic, 0), atol=2e-3)
    telling = statistic > 0.1
    np.testing.assert_array_equal(outputs["onset_us"][telling], onset[telling])
    for row, output in enumerate(outputs):
        assert output["age"] == row + 1 - output["onset_us"]
        assert output["level"] == pytest.approx(values[output["onset_us"] : row + 1].mean(), abs=1e-5)


@pytest.mark.parametrize("name", DETECTORS)
@given(st.sampled_from(NOISES), st.integers(0, 1000), st.lists(st.integers(0, 90), max_size=8))
def test_cuts_change_nothing(name, noise, seed, cuts):
    setting, values = setting_for(noise), stream(noise, seed, 2)
    assert setting.run(name, values, cuts).tobytes() == setting.run(name, values).tobytes()


@pytest.mark.parametrize("noise", NOISES)
def test_the_table_is_close_to_the_density(noise):
    setting, values = setting_for(noise), NINE[noise](5000, np.random.default_rng(2)).clip(-12, 12)
    assert np.abs(setting.log_density(values) - setting.mixture.logpdf(values)).max() < 0.02
