import numpy as np
from numpy.testing import assert_allclose

from monitor.nominal.group.model import GroupFilter, apply_group_filter, fit_group_model

MATRIX = np.array([[0.5, 0.4], [0.0, 0.7]])
ROW = np.arange(4000)


def coupled(seed):
    levels = np.random.default_rng(seed).normal(size=(len(ROW), 2))
    for row in ROW[1:]:
        levels[row] += MATRIX @ levels[row - 1]
    return levels


MODEL = fit_group_model(ROW, coupled(0), 10, "gaussian", None).model


def test_the_coupling_between_channels_is_found():
    assert_allclose(MODEL.lags * MODEL.scales[:, None] / MODEL.scales, [MATRIX], atol=0.04)


def test_independent_rows_get_no_filter():
    white = np.random.default_rng(0).normal(size=(len(ROW), 3))
    assert len(fit_group_model(ROW, white, 10, "gaussian", None).model.lags) == 0


def test_the_kernel_agrees_with_the_plain_filter_and_refills_after_a_gap():
    levels = MODEL.levels(coupled(1))
    expected = np.r_[np.full((1, 2), np.nan), apply_group_filter(MODEL.lags, levels)]
    expected[2000] = np.nan
    assert_allclose(GroupFilter(MODEL).advance(ROW + 1000 * (ROW >= 2000), levels), expected, atol=1e-12)


def test_a_spike_does_not_echo():
    levels = MODEL.levels(coupled(1))
    levels[100, 1] = 1000
    wild = np.abs(GroupFilter(MODEL).advance(ROW, levels)).max(axis=1) > 3.5
    assert np.flatnonzero(wild[:200]).tolist() == [100]
