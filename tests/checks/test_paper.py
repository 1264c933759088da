"""The paper's method against its formulas, and the fast forms against it."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import ncx2, norm

import monitor
from monitor.watch.check.shift_scores import miss_probability
from testbed.noises import NINE
from tests.watch.streams import detect

WINDOW = 12


def run(noise, detector, **settings):
    """With a threshold that is never reached, so that nothing restarts."""
    rng = np.random.default_rng(3)
    nominal, data = NINE[noise](300, rng), NINE[noise](40, rng)
    data[25:] += 0.8
    found = detect(nominal, data, method="paper", detector=detector, window=WINDOW, threshold=1e6, **settings)
    watch = found.watches["a"]
    return found.scores, watch.mixture.rescaled(1, watch.bands[0].level), data


def onsets(row):
    return range(max(0, row - WINDOW + 1), row + 1)


@pytest.mark.parametrize("noise", ["Gaussian", "outliers", "AR(0.9)"])
def test_glr_is_the_batch_test_on_the_window(noise):
    scores, mixture, data = run(noise, "glr")
    for row in range(4, len(data)):
        test = monitor.glr_test(mixture, data[onsets(row)[0] : row + 1])
        assert scores["statistic"][row] == pytest.approx(test.statistic, abs=1e-4)
        assert scores["bias"][row] == pytest.approx(test.bias[0], abs=1e-3)
        assert scores["beta"][row] == pytest.approx(test.beta, abs=2e-3)


@pytest.mark.parametrize("noise", ["Gaussian", "outliers"])
def test_change_time_is_the_best_batch_test_over_all_onsets(noise):
    scores, mixture, data = run(noise, "change-time")
    for row in range(0, len(data), 3):
        statistic, onset = max((monitor.glr_test(mixture, data[t : row + 1]).statistic, t) for t in onsets(row))
        assert scores["statistic"][row] == pytest.approx(statistic, abs=1e-4)
        assert scores["changed_at"][row] == onset


def test_sequential_em_follows_the_recursion_and_rescores_each_segment():
    scores, mixture, data = run("bimodal", "sequential-em", density="kde")
    means, sd = mixture.means[:, 0], np.sqrt(mixture.covariances[0, 0, 0])

    def statistic(segment):
        bias = 0.0
        for n, value in enumerate(segment, 1):
            shares = softmax(np.log(mixture.weights) + norm.logpdf(value - bias, means, sd))
            bias = 0.6 / n * shares @ (value - means) + (1 - 0.6 / n) * bias
        return (mixture.logpdf(segment - bias) - mixture.logpdf(segment)).sum()

    for row in (0, 10, 30, 39):
        assert scores["statistic"][row] == pytest.approx(max(0, *(statistic(data[t : row + 1]) for t in onsets(row))))


def test_one_setting_gives_no_whitening_no_tolerance_and_the_chi2_threshold():
    values = NINE["AR(0.9)"](1100, np.random.default_rng(0))
    found = detect(values[:1000], values[1000:], method="paper", density="gaussian")
    watch = found.watches["a"]
    assert (watch.gain[0, 0], watch.tolerance) == (1, 0)
    assert [threshold.value for threshold in watch.thresholds] == pytest.approx([3.3174] * 3, abs=1e-4)
    assert next(f for f in watch.report.findings if f.topic == "threshold").level == "warning"


def test_the_rate_to_expect_allows_for_the_correlation_that_it_ignores():
    # Such a watch is in alarm most of the time, in long episodes, so one fit's count says little.
    expected = counted = 0
    for seed in range(4):
        values = NINE["AR(0.9)"](4000, np.random.default_rng(seed))
        found = detect(values[:1000], values[1000:], method="paper", density="gaussian", window=25)
        expected += 3000 / found.watches["a"].alarming.false_alarm_every
        counted += len(found.alarms)
    assert 0.5 < counted / expected < 2


@pytest.mark.parametrize(("detector", "least_share"), [("change-time", 0.93), ("glr", 0.93), ("sequential-em", 0.7)])
def test_fast_forms_lie_near_the_exact_maximum(detector, least_share):
    shares = []
    for seed in range(20):
        values = NINE["Gaussian"](5060, np.random.default_rng(seed))
        values[-30:] += 1.5
        found = detect(
            values[:5000], values[5000:], detector=detector, tolerance=0, window=30, false_alarm_every=10**18
        )
        data = (values[5000:] - values[:5000].mean()) / values[:5000].std()
        shares.append(found.scores["statistic"].iloc[-1] / max(data[t:].sum() ** 2 / (120 - 2 * t) for t in range(60)))
    assert least_share < np.median(shares) < 1.02


def test_beta_is_the_non_central_chi2():
    values = NINE["outliers"](1100, np.random.default_rng(0))
    found = detect(values[:1000], values[1000:] + 0.3)
    scores, information = found.scores, found.watches["a"].mixture.fisher_information()[0, 0]
    noncentrality = (scores.index - scores["changed_at"] + 1) * scores["bias"] ** 2 * information
    np.testing.assert_allclose(scores["beta"], ncx2.cdf(2 * 3.3174483, 1, noncentrality), atol=1e-5)


@pytest.mark.parametrize("chi2", [0.01, 3.3174483, 50.0])
def test_the_tabled_beta_keeps_its_digits_far_into_the_tail(chi2):
    shifts = np.linspace(0, 20, 3001)
    tabled = [miss_probability(chi2, shift, 1.0, 1) for shift in shifts]
    line = np.sqrt(2 * chi2)
    np.testing.assert_allclose(tabled, norm.cdf(line - shifts) - norm.cdf(-line - shifts), rtol=1e-8)
