import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from monitor import InputError, Mixture, fit_density
from monitor.core.records import Record
from monitor.density.mixture import StoredMixture

PLANE = Mixture([0.3, 0.7], [[0, 0], [1.5, 1]], [[[1, 0.5], [0.5, 2]], [[0.3, -0.1], [-0.1, 0.2]]])


def test_logpdf_agrees_with_scipy_even_far_out():
    points = np.array([[0, 0], [1, 2], [-3, 1], [400, -300]])
    parts = [
        stats.multivariate_normal(m, c).logpdf(points) for m, c in zip(PLANE.means, PLANE.covariances, strict=True)
    ]
    assert_allclose(PLANE.logpdf(points), np.logaddexp(np.log(0.3) + parts[0], np.log(0.7) + parts[1]))


def test_logpdf_takes_the_natural_shapes():
    line = Mixture([1], [[0]], [[[1]]])
    assert [np.shape(line.logpdf(x)) for x in (0, [0, 1], [[0], [1]], [])] == [(), (2,), (2,), (0,)]
    assert np.shape(PLANE.logpdf([0, 0])) == ()
    assert line.logpdf(np.inf) == -np.inf
    assert np.isnan(line.logpdf(np.nan))
    with pytest.raises(InputError, match=r"shape \(n, 2\)"):
        PLANE.logpdf([1, 2, 3])


def test_samples_have_the_stated_moments():
    drawn = PLANE.sample(100_000, np.random.default_rng(0))
    assert_allclose(drawn.mean(axis=0), PLANE.mean, atol=0.02)
    assert_allclose(np.cov(drawn.T), PLANE.covariance, atol=0.02)


@pytest.mark.parametrize(
    ("weights", "means", "sds"),
    [([0.9, 0.1], [0, 0], [1, 10**0.5]), ([0.5, 0.5], [-1, 1], [0.5, 0.5]), ([0.999, 0.001], [0, 1], [1, 0.002])],
)
def test_fisher_information_agrees_with_adaptive_quadrature(weights, means, sds):
    weights, means, sds = map(np.array, (weights, means, sds))

    def integrand(y):
        parts = weights * stats.norm.pdf(y, means, sds)
        return (parts @ ((y - means) / sds**2)) ** 2 / parts.sum()

    edges = np.unique(means + sds * np.array([[-8], [-2], [2], [8]]))
    expected = integrate.quad(integrand, edges[0], edges[-1], points=edges[1:-1], limit=200)[0]
    assert Mixture(weights, means, sds**2).fisher_information()[0, 0] == pytest.approx(expected, rel=1e-6)
    far_and_small = Mixture(weights, 1e6 + 1e-3 * means, 1e-6 * sds**2)
    assert far_and_small.fisher_information()[0, 0] == pytest.approx(1e6 * expected, rel=1e-5)


@pytest.mark.parametrize("mixture", [PLANE, fit_density(PLANE.sample(200, np.random.default_rng(0)), "kde")])
def test_fisher_information_in_two_dimensions_agrees_with_finite_differences(mixture):
    axis, step = np.linspace(-8, 8, 321, retstep=True)
    logs = mixture.logpdf(np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1))
    slopes = np.array(np.gradient(logs, step))
    expected = np.einsum("ixy,jxy,xy->ij", slopes, slopes, np.exp(logs)) * step**2
    assert_allclose(mixture.fisher_information(), expected, atol=0.01 * expected.max())


def test_a_record_stores_a_mixture_exactly():
    class Holder(Record):
        mixture: StoredMixture

    holder = Holder(mixture=PLANE.rescaled(np.pi, 1 / 3))
    assert Holder.model_validate_json(holder.model_dump_json()) == holder
    assert holder.mixture != PLANE


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (([0.5, 0.6], [0, 1], [1, 1]), "sum to 1"),
        (([1.5, -0.5], [0, 1], [1, 1]), "negative"),
        (([1], [0], [0]), "positive definite"),
        (([1], [[0, 0]], [[[1, 0.5], [0, 1]]]), "symmetric"),
        (([1], [[0, 0]], [1]), "must have shapes"),
        (([], [], []), "must have shapes"),
        (([1], [np.nan], [1]), "finite"),
        ((["one"], [0], [1]), "only numbers"),
    ],
)
def test_a_malformed_mixture_is_refused(parts, message):
    with pytest.raises(InputError, match=message):
        Mixture(*parts)
