import numpy as np
import pytest
from numpy.testing import assert_allclose

from monitor.nominal.covariates.curve import basis_at, fit_curve, learn_coverage
from monitor.nominal.covariates.splines import evaluate

RNG = np.random.default_rng(0)
X, NOISE = RNG.uniform(0, 10, (3000, 2)), RNG.normal(size=3000)


def fitted(covariates, values):
    coverages = tuple(map(learn_coverage, covariates.T))
    curve, basis = fit_curve(coverages, covariates, values), basis_at(coverages, covariates)
    return curve.centre + evaluate(basis, curve.level), curve.weight(basis)


@pytest.mark.parametrize(
    ("columns", "truth"),
    [
        (1, 3 * X[:, 0]),
        (1, 50 * np.tanh(X[:, 0] - 5)),
        (1, 1e9 + 10 * np.sin(X[:, 0])),
        (2, X[:, 0] * X[:, 1] + 5 * np.cos(X[:, 1])),
    ],
    ids=["line", "saturation", "wave on a large level", "interaction"],
)
def test_a_smooth_function_is_recovered(columns, truth):
    expected, weight = fitted(X[:, :columns], truth + NOISE)
    assert np.sqrt(np.mean((expected - truth) ** 2)) < 0.15
    assert (weight == 1).all()


def test_a_tenth_of_the_samples_far_below_do_not_bend_the_curve():
    truth = X[:, 0] ** 2
    expected, _ = fitted(X[:, :1], np.where(X[:, 1] < 1, -50, truth + NOISE))
    assert np.abs(expected - truth).mean() < 0.1


def test_the_weights_even_out_noise_that_grows_with_the_covariate():
    noise = NOISE * (1 + X[:, 0] / 2)
    _, weight = fitted(X[:, :1], 20 * X[:, 0] + noise)
    spreads = [(noise * weight)[X[:, 0] // 2 == band].std() for band in range(5)]
    assert_allclose(spreads, np.mean(spreads), rtol=0.15)
    assert weight.mean() == pytest.approx(1)


def test_slow_noise_is_not_mistaken_for_the_effect_of_a_slow_covariate():
    row = np.arange(3000)
    wander = np.convolve(NOISE, np.ones(100) / 10, "same")
    expected, _ = fitted(np.sin(row / 250)[:, None], wander)
    assert expected.std() < 0.4 * wander.std()


def test_coverage_leaves_out_wide_holes_and_wild_values():
    coverage = learn_coverage(np.r_[np.linspace(0, 10, 500), np.linspace(90, 100, 500), 1e6])
    assert str(coverage) == "0 to 10 or 90 to 100"
    assert coverage.covers(np.array([-11, -9, 50, 105, 1e6, np.nan])).tolist() == [0, 1, 0, 1, 0, 0]
