"""The group kernels against slow, plain forms of the same statistics. They agree to 1e-9."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from monitor import glr_test
from monitor.checks.group.detectors import GROUP_DETECTORS, GroupDetector, GroupSearch
from monitor.checks.group.evidence import learn_evidence
from monitor.checks.group.kernels import GroupOutputs
from monitor.nominal.group.model import fit_group_model

ROWS, WINDOW, NOMINAL = 150, 20, 2000


def two_modes(rng, size):
    return rng.choice([-1, 1], (size, 1)) + rng.normal(0, 0.25, (size, 2))


@pytest.fixture(scope="module")
def search():
    fit = fit_group_model(np.arange(NOMINAL), two_modes(np.random.default_rng(0), NOMINAL), 10, "gmm", None)
    return GroupSearch(fit.mixture, learn_evidence(fit, "gmm")[0], NOMINAL, WINDOW)


def compiled(name, search, innovations, cuts=()):
    """Saved and restored at each cut."""
    out, state = GroupOutputs.empty(*innovations.shape), None
    for rows in np.split(np.arange(len(innovations)), sorted(cuts)):
        part = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)
        detector = GroupDetector(name, search, state)
        evidence = search.evidence.of(search.mixture, innovations[part])
        detector.run(rows, innovations[part], evidence, innovations[part], out.part(part))
        state = detector.save()
    return out


def log_density_and_gradient(mixture, y):
    parts = list(zip(mixture.weights, mixture.means, mixture.covariances, strict=True))
    terms = np.array([w * stats.multivariate_normal.pdf(y, m, c) for w, m, c in parts])
    return np.log(terms.sum()), terms @ [np.linalg.solve(c, y - m) for _, m, c in parts] / terms.sum()


def plain_views(search, innovations):
    gradients = [log_density_and_gradient(search.mixture, y)[1] for y in innovations]
    for view, seen in zip(search.evidence.views, (innovations, gradients), strict=True):
        white = np.array(seen) @ view.whitener.T
        yield white * np.minimum(1, view.radius / np.linalg.norm(white, axis=1, keepdims=True)) - view.offset


def plain_maximum(search, innovations, onsets_at):
    views = list(plain_views(search, innovations))

    def ratio(onset, row):
        age = row - onset + 1
        return max(np.sum(u[onset : row + 1].sum(axis=0) ** 2) for u in views) / (2 * age * (1 + age / NOMINAL))

    return [max((ratio(onset, row), onset) for onset in onsets_at(row)) for row in range(len(innovations))]


def dyadic_onsets(row):
    return {(row // 2**k - back) * 2**k for k in range(10) for back in range(4) if row // 2**k >= back}


def plain_sequential_em(search, innovations):
    em_constants, candidates, leader, results = search.em_constants(), {}, 0, []
    for row, y in enumerate(innovations):
        healthy, gradient = log_density_and_gradient(search.mixture, y)
        fresh = min(((row + 1) & -(row + 1)).bit_length() - 1, 11)
        if fresh == leader and candidates.get(fresh, {"sum": 0})["sum"] > 0:
            fresh = int(fresh == 0)
        candidates.pop(fresh, None)
        for candidate in candidates.values():
            shifted, pull = log_density_and_gradient(search.mixture, y - candidate["shift"])
            candidate["sum"] += min(shifted - healthy, em_constants.cap) - em_constants.allowance
            candidate["shift"] += (
                em_constants.inverse_information @ pull / (row - candidate["onset"] + 1 + em_constants.caution)
            )
        far = np.linalg.norm(em_constants.whitener @ y) > 1.5 * em_constants.radius
        shift = y.copy() if far else em_constants.inverse_information @ gradient / (1 + em_constants.caution)
        candidates[fresh] = {"sum": 0.0, "shift": shift, "onset": row}
        leader = max(candidates, key=lambda k: candidates[k]["sum"])
        results.append((candidates[leader]["sum"], candidates[leader]["onset"]))
    return results


TWINS = {
    "glr": lambda search, y: plain_maximum(search, y, lambda row: [max(row - WINDOW + 1, 0)]),
    "change-time": lambda search, y: plain_maximum(search, y, dyadic_onsets),
    "sequential-em": plain_sequential_em,
}


def shifted_stream(seed):
    innovations = two_modes(np.random.default_rng(seed), ROWS)
    innovations[90:] += [0.3, -0.1]
    innovations[40] += [6, 0]
    return innovations


@pytest.mark.parametrize("name", GROUP_DETECTORS)
def test_a_kernel_agrees_with_its_twin(name, search):
    innovations = shifted_stream(1)
    statistic, onset = np.array(TWINS[name](search, innovations)).T
    out = compiled(name, search, innovations)
    assert_allclose(out.statistic, statistic, atol=1e-9)
    assert_array_equal(out.onset_us, onset)
    assert_allclose(out.level, [innovations[int(t) : row + 1].mean(axis=0) for row, t in enumerate(onset)], atol=1e-9)
    assert statistic[-1] > 10


@pytest.mark.parametrize("name", GROUP_DETECTORS)
@given(seed=st.integers(0, 100), cuts=st.lists(st.integers(0, ROWS), max_size=8))
def test_cuts_and_restarts_change_nothing(name, search, seed, cuts):
    innovations = shifted_stream(seed)
    for whole, cut in zip(compiled(name, search, innovations), compiled(name, search, innovations, cuts), strict=True):
        assert_array_equal(whole, cut)


def test_the_score_form_lies_near_the_exact_likelihood_ratio(search):
    rng = np.random.default_rng(2)
    batches = [two_modes(rng, WINDOW) + np.array([0.2, 0.1]) for _ in range(40)]
    ratios = [compiled("glr", search, y).statistic[-1] / glr_test(search.mixture, y).statistic for y in batches]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
