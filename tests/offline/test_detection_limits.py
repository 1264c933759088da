import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import chi2, ncx2

import monitor
from monitor import InputError, Mixture, detection_probability, relative_accuracy, state_space_noncentrality
from monitor.statespace.stacked import observability
from tests.statespace.plants import EXAMPLE, toeplitz

OUTLIERS = Mixture([0.9, 0.1], [0, 0], [1 / 1.9, 10 / 1.9])
GAUSSIAN = Mixture([1], [0], [1])


def test_reference_values_for_the_outlier_noise():
    assert OUTLIERS.covariances[0, 0, 0] == pytest.approx(0.5263, abs=5e-5)
    assert OUTLIERS.covariance[0, 0] == pytest.approx(1)
    assert relative_accuracy(OUTLIERS) == pytest.approx(1.5092, abs=5e-5)
    assert detection_probability(monitor.bias_noncentrality(GAUSSIAN, 1, 5)) == pytest.approx(0.367, abs=5e-4)
    assert detection_probability(monitor.bias_noncentrality(OUTLIERS, 1, 5)) == pytest.approx(0.568, abs=5e-4)


def test_a_simulated_glr_comes_near_the_bound():
    trials, shifts = 20_000, np.linspace(-3, 3, 61)
    noise = OUTLIERS.sample(5 * trials, np.random.default_rng(0)).reshape(trials, 5)
    fits = np.array([OUTLIERS.logpdf(noise - shift).sum(axis=1) for shift in shifts])
    healthy, shifted = (fits.max(axis=0) - OUTLIERS.logpdf(noise + bias).sum(axis=1) for bias in (0, 1))
    assert (healthy > chi2.isf(0.01, 1) / 2).mean() == pytest.approx(0.0116, abs=0.002)
    assert (shifted > chi2.isf(0.01, 1) / 2).mean() == pytest.approx(0.557, abs=0.012)
    ours = [monitor.glr_test(OUTLIERS, row + 1).statistic for row in noise[:50]]
    assert ours == pytest.approx(shifted[:50], abs=0.02)


def test_a_gaussian_has_relative_accuracy_one_in_any_unit_and_dimension():
    assert relative_accuracy(Mixture([1], [[3, 4]], [[[1e-6, 1e-4], [1e-4, 5]]])) == pytest.approx(1)
    assert relative_accuracy(OUTLIERS.rescaled(1e-5, 7)) == pytest.approx(1.5092, abs=1e-4)


def test_detection_probability_is_the_noncentral_chi_square_tail():
    noncentralities = np.array([0, 0.5, 20, 1e12])
    expected = [0.001, *ncx2.sf(chi2.isf(0.001, 3), 3, [0.5, 20]), 1]
    assert detection_probability(noncentralities, alpha=0.001, dof=3) == pytest.approx(expected)
    assert monitor.roc(5.0, [0.01, 0.5]) == pytest.approx(ncx2.sf(chi2.isf([0.01, 0.5], 1), 1, 5))


def test_the_wald_test_of_a_regression_has_its_rate_and_power():
    rng = np.random.default_rng(0)
    regressors, change = rng.normal(size=(100, 2)), np.array([0.2, -0.1])
    noises = OUTLIERS.sample(100 * 500, rng).reshape(500, 100)
    healthy, faulty = (
        [monitor.wald_test(OUTLIERS, noise + regressors @ theta, regressors, alpha=0.05) for noise in noises]
        for theta in (0 * change, change)
    )
    power = detection_probability(monitor.regression_noncentrality(OUTLIERS, regressors, change), 0.05, dof=2)
    gaussian = detection_probability(monitor.regression_noncentrality(GAUSSIAN, regressors, change), 0.05, dof=2)
    assert np.mean([test.changed for test in healthy]) == pytest.approx(0.05, abs=0.02)
    assert np.mean([test.changed for test in faulty]) == pytest.approx(power, abs=0.045)
    assert power > gaussian + 0.15
    assert np.var([test.estimate for test in faulty], axis=0) == pytest.approx(np.diag(faulty[0].covariance), rel=0.15)


def test_the_wald_test_of_a_gaussian_bias_is_the_z_test():
    test = monitor.wald_test(GAUSSIAN, [1.0, 2.0, 3.0, 2.0])
    assert (test.estimate[0], test.statistic, test.changed) == (pytest.approx(2), pytest.approx(16), True)


def test_each_noise_is_divided_by_its_own_relative_accuracy():
    s, shift = EXAMPLE, np.tile([1.0, -2.0], 10)
    O, Hv = observability(s.A, s.C, 10), toeplitz(s.A, s.Bv, s.C, np.zeros((2, 3)), 10)
    S = Hv @ Hv.T / 2 + np.eye(20) / 1.5092
    psis = {"process": 2, "measurement": OUTLIERS}
    estimated = shift @ np.linalg.solve(S + O @ s.steady.P @ O.T / 1.2, shift)
    assert state_space_noncentrality(s, 10, [1, -2], state=1.2, **psis) == pytest.approx(estimated, rel=1e-4)
    away = null_space(O.T).T
    parity = away @ shift @ np.linalg.solve(away @ S @ away.T, away @ shift)
    assert state_space_noncentrality(s, 10, [1, -2], form="parity", **psis) == pytest.approx(parity, rel=1e-4)


@pytest.mark.parametrize(("form", "gaussian"), [("estimated", 0.0751264), ("parity", 0.00129732)])
def test_a_common_relative_accuracy_factors_out(form, gaussian):
    found = state_space_noncentrality(EXAMPLE, 10, [1, 0], form=form, process=3, measurement=3)
    assert found == pytest.approx(3 * gaussian, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detection_probability(-1.0), "zero or more"),
        (lambda: detection_probability(1.0, alpha=0), "alpha"),
        (lambda: detection_probability(1.0, dof=0), "dof"),
        (lambda: relative_accuracy([1, 2]), "must be a Mixture"),
        (lambda: monitor.wald_test(GAUSSIAN, [1, 2], np.ones((2, 2))), "linearly dependent"),
        (lambda: state_space_noncentrality(EXAMPLE, 10, [1, 0], process=0.5), "1 or more"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
