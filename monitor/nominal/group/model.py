"""The nominal model of several channels together: centres, a whitening filter and the density of what that leaves."""

from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.records import Record, StoredArray
from monitor.density.fit import SD_PER_RESOLUTION, fit_density
from monitor.density.mixture import Mixture
from monitor.density.samples import constant_sd
from monitor.nominal.cleaning import effective_resolution, pull_in
from monitor.nominal.group.filter import fit_group_filter, whiten_group
from monitor.nominal.group.scatter import at_least, at_most, common_axes, whitener_of
from monitor.nominal.level.tolerance import measure_wander, moving_mean, wander_window
from monitor.nominal.level.whitening import samples_since_gap

WANDER_SD = 4.5  # the `auto` tolerance, in one dimension

_GUARD_SD = 5.0
_WILD_SD = 8.0
_LARGEST_LEVEL = 1e9  # beyond this, one sample would cost a running sum the digits of the others
_NARROWEST_SD = 1e-4  # of a level: what is left to a channel that the others explain wholly


class GroupModel(Record):
    """A level is (value − centre) / scale, and so is every number here that names no unit."""

    samples: int
    centres: StoredArray  # in the channels' units
    scales: StoredArray  # likewise
    matrices: StoredArray  # of the filter, latest lag first
    far_levels: StoredArray
    gap_us: int
    window: int  # samples in the means whose wander sets the `auto` tolerance
    innovation_covariance: StoredArray
    level_covariance: StoredArray
    long_run_covariance: StoredArray  # of a long mean of levels, times its length
    wander_covariance: StoredArray  # of a mean over `window` samples

    @property
    def dimension(self) -> int:
        return len(self.centres)

    @property
    def lags(self) -> Floats:
        """`matrices` with three axes even if there are none."""
        return self.matrices.reshape(-1, self.dimension, self.dimension)

    @property
    def gain(self) -> Floats:
        """A lasting bias Δ shifts the innovations by gain @ Δ."""
        return np.asarray(np.eye(self.dimension) - self.lags.sum(axis=0))

    def levels(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(((values - self.centres) / self.scales).clip(-_LARGEST_LEVEL, _LARGEST_LEVEL))


class GroupFilter:
    """Whitens a group's levels as they come."""

    def __init__(self, model: GroupModel, state: bytes | None = None) -> None:
        wild = _WILD_SD + model.dimension**0.5
        self._constants = (model.lags, whitener_of(model.innovation_covariance), model.far_levels, wild, model.gap_us)
        layout = np.dtype([("lags", "<f8", (len(model.lags) + 1, model.dimension)), ("clock", "<i8", 3)])
        self._state = np.frombuffer(state or bytes(layout.itemsize), layout).copy()

    def advance(self, time_us: Ints, levels: Floats) -> Floats:
        """The innovations; NaN in rows that fill the filter."""
        state = self._state[0]
        return whiten_group(*self._constants, state["lags"], state["clock"], np.ascontiguousarray(time_us), levels)

    def save(self) -> bytes:
        return self._state.tobytes()


@dataclass(frozen=True)
class GroupFit:
    """A model, with what it made of the nominal data."""

    model: GroupModel
    mixture: Mixture  # of the innovations
    innovations: Floats
    floor_sd: Floats


def fit_group_model(time_us: Ints, values: Floats, gap_us: int, kind: str, biases: Floats | None) -> GroupFit:
    """If `values` were reweighted, means of the levels will be taken over `biases` instead."""
    tamed = np.column_stack([pull_in(column) for column in values.T])
    medians = np.median(tamed, axis=0)
    centres = medians + (tamed - medians).mean(axis=0)
    step_sd = SD_PER_RESOLUTION * np.array([effective_resolution(column) for column in tamed.T])
    scales = np.maximum((tamed - centres).std(axis=0), step_sd)
    constant = np.ptp(tamed, axis=0) == 0
    scales[constant] = [constant_sd(centre) for centre in centres[constant]]
    floor_sd = np.where(constant, 1.0, np.maximum(step_sd / scales, _NARROWEST_SD))
    levels, history = (tamed - centres) / scales, samples_since_gap(time_us, gap_us)
    matrices = fit_group_filter(levels, history)
    innovations = apply_group_filter(matrices, levels)[history[len(matrices) :] >= len(matrices)]
    innovation_covariance = at_least(np.cov(innovations.T), np.diag(floor_sd**2))
    far_levels = np.maximum(_WILD_SD, 2 * np.abs(levels).max(axis=0))
    if biases is not None:
        levels = np.column_stack([pull_in(column) for column in biases.T]) / scales
    level_covariance = at_least(np.cov(levels.T), innovation_covariance)
    undo = np.linalg.inv(np.eye(len(centres)) - matrices.sum(axis=0))
    long_run = undo @ innovation_covariance @ undo.T
    window = wander_window(len(levels))
    # Some sixteen windows show the wander in only so many directions; the filter fills in the others.
    modelled = at_least(at_most(long_run / window, level_covariance), innovation_covariance / window**2)
    wander = at_least(np.cov([moving_mean(column, window) for column in levels.T]), modelled)
    model = GroupModel(
        samples=len(values),
        centres=centres,
        scales=scales,
        matrices=matrices,
        far_levels=far_levels,
        gap_us=gap_us,
        window=window,
        innovation_covariance=innovation_covariance,
        level_covariance=level_covariance,
        long_run_covariance=at_least(long_run, wander * window),
        wander_covariance=_with_doubt(wander, level_covariance, levels),
    )
    return GroupFit(model, fit_guarded_group(innovations, kind, floor_sd), innovations, floor_sd)


def _with_doubt(wander: Floats, level_covariance: Floats, levels: Floats) -> Floats:
    """Widened along each axis to the tolerance that a single channel would get, which grows if the wander is slow."""
    ratios, axes = common_axes(wander, level_covariance)
    tolerances = np.array([measure_wander(along).tolerance for along in np.linalg.solve(axes, levels.T)])
    root = axes * np.maximum(np.sqrt(ratios), tolerances / WANDER_SD)
    return np.asarray(root @ root.T)


def apply_group_filter(matrices: Floats, levels: Floats) -> Floats:
    """The innovations of all but the first rows, with no care for gaps or spikes."""
    order = len(matrices)
    innovations = levels[order:].copy()
    for lag, matrix in enumerate(matrices, 1):
        innovations -= levels[order - lag :][: len(innovations)] @ matrix.T
    return innovations


def fit_guarded_group(innovations: Floats, kind: str, floor_sd: Floats) -> Mixture:
    """A density with one wide component more, for the surprises that so few samples cannot rule out."""
    fitted, share = fit_density(innovations, kind, floor_sd=floor_sd), 2 / len(innovations)
    return Mixture(
        np.r_[(1 - share) * fitted.weights, share],
        np.concatenate([fitted.means, [fitted.mean]]),
        np.concatenate([fitted.covariances, [_GUARD_SD**2 * fitted.covariance]]),
    )
