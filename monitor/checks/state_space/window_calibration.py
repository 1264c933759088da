"""Makes the window tests' χ² law hold for a model that is only roughly right.

A real plant's innovations are coloured, wander and have heavy tails. So each test is run over held-out nominal data,
and its statistic is divided by how much larger than χ² it came out there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from monitor.checks.state_space.window_glr import DIRECTION, FIRST, LASTING, LENGTH, STOP, WindowLadder
from monitor.core.arrays import Floats
from monitor.core.records import Record, StoredArray
from monitor.statespace.directions import Directions

_MOST_WINDOWS = 20_000
_WINDOWS_IN_NOMINAL = 16
_WANDER_SPREADS = 5.0
_BEYOND_ERRORS = 3.0


class Calibration(Record):
    inflation: StoredArray  # for each test, at least 1: the variance to allow for, over the model's
    wander_gates: StoredArray  # for each test: the fault that it would estimate if the level wandered far
    noise: float  # the variance of the standardised innovations; 1 for a true model
    wander: StoredArray  # (outputs, outputs): the covariance of their level, beyond what that noise explains


@dataclass(frozen=True)
class CalibratedLadder:
    """Sizes are in the unit of each test's or direction's fault."""

    directions: Directions
    ladder: WindowLadder
    calibration: Calibration
    size_sd: Floats  # for each test, the standard error of its estimate
    gates: Floats  # for each test, the size that its estimate must exceed
    tolerances: Floats  # for each direction, the size below which nothing alarms

    @staticmethod
    def of(
        directions: Directions,
        ladder: WindowLadder,
        calibration: Calibration,
        tolerance: float | tuple[float, ...] | None,
    ) -> "CalibratedLadder":
        """`tolerance` bounds the effect on each output. One number serves them all, each in its own unit.

        None stands for `auto`, which lets through only what the nominal wander cannot explain.
        """
        scale = calibration.noise if ladder.unknown_scale else 1.0
        size_sd = np.sqrt(ladder.per_test(ladder.sizes**2) * calibration.inflation * scale)
        direction = ladder.tests[:, DIRECTION]
        if tolerance is None:
            gates = calibration.wander_gates
            tolerances = np.zeros(len(directions))
            for test in np.argsort(-size_sd, kind="stable"):  # each direction ends up with its keenest test's
                tolerances[direction[test]] = gates[test]
        else:
            allowed = np.broadcast_to(tolerance, directions.system.outputs)
            tolerances = allowed[directions.main_output] / np.maximum(np.abs(directions.main_effect), 1e-150)
            gates = tolerances[direction] + _BEYOND_ERRORS * size_sd * (tolerances[direction] > 0)
        return CalibratedLadder(directions, ladder, calibration, size_sd, gates, tolerances)

    @cached_property
    def reached(self) -> Floats:
        """For each test, how far a unit fault has moved its main output by the window's end."""
        direction, length, lasting = self.ladder.tests[:, [DIRECTION, LENGTH, LASTING]].T
        responses = self.directions.step_responses(self.ladder.longest.length)
        so_far = responses[length - 1, self.directions.main_output[direction], direction]
        settled = lasting | (self.directions.system.radius > 1.001)
        return np.asarray(np.where(settled, self.directions.main_effect[direction], so_far))

    def scan(self, innovations: Floats, first: int, threshold: float, out: Floats) -> tuple[int, bool]:
        """See `WindowLadder.scan`."""
        return self.ladder.scan(innovations, first, self.calibration.inflation, self.gates, threshold, out)

    def smallest(self, threshold: float) -> Floats:
        """For each test, the fault that it finds half the time."""
        return np.asarray(np.maximum(self.gates, np.sqrt(2 * threshold) * self.size_sd))


def calibrate(ladder: WindowLadder, innovations: Floats, extrapolated: Floats) -> Calibration:
    """Both are standardised innovations of the nominal data, with NaN where they are missing.

    `innovations` are held out in the ordinary way, and `extrapolated` from further off. The long windows of a slow
    plant suffer most from extrapolation, as its gains are the hardest part to learn; so the second has a say in
    proportion to a window's length.
    """
    near, far = (np.nan_to_num(each[np.isfinite(each).any(axis=1)]) for each in (innovations, extrapolated))
    noise = max(float(np.nanmean(innovations**2)), 1e-12)
    count, outputs = near.shape
    span = int(np.clip(count // _WINDOWS_IN_NOMINAL, 4, 512))
    spread = max((_spread_of_levels(rows, span) for rows in (near, far)), key=np.trace)
    excess, axes = np.linalg.eigh(spread - noise / span * np.eye(outputs))
    inflation = _inflation(ladder, near)
    if extrapolated is not innovations:
        say = ladder.tests[:, LENGTH] / ladder.longest.length
        inflation *= np.maximum(_inflation(ladder, far) / inflation, 1.0) ** say
    # How each test's estimate answers to a constant level in the innovations.
    leak = ladder.per_test(ladder.filters.reshape(len(ladder.sizes), -1, outputs).sum(axis=1).T * ladder.sizes).T
    levels = _spread_of_levels(near, span)
    return Calibration(
        inflation=inflation,
        wander_gates=_WANDER_SPREADS * np.sqrt(np.einsum("ti,ij,tj->t", leak, levels, leak).clip(0)),
        noise=noise,
        wander=(axes * (excess.clip(0) + noise / count)) @ axes.T,
    )


def _spread_of_levels(rows: Floats, span: int) -> Floats:
    """The mean square of the moving average."""
    totals = np.cumsum(np.pad(rows, ((1, 0), (0, 0))), axis=0)
    levels = (totals[span:] - totals[:-span]) / span
    return levels.T @ levels / len(levels)


def _inflation(ladder: WindowLadder, rows: Floats) -> Floats:
    count, outputs = rows.shape
    inflation = np.ones(len(ladder.tests))
    for test, (length, first, stop) in enumerate(ladder.tests[:, [LENGTH, FIRST, STOP]]):
        width, dof = length * outputs, stop - first
        # A window longer than the nominal data is filled by repeating that.
        series = np.resize(rows, max(count, 2 * length) * outputs)
        windows = sliding_window_view(series, width)[:: outputs * (1 + count // _MOST_WINDOWS)]
        components = np.einsum("wi,fi->wf", windows, ladder.filters[first:stop, -width:])
        explained = (components**2).sum(axis=1)
        if ladder.unknown_scale:
            share = explained / np.maximum(np.einsum("wi,wi->w", windows, windows), 1e-300)
            explained = -(width - dof / 2 - 1) * np.log(np.maximum(1 - share, 1e-300))
        independent = max(_independent_windows(components[:, 0]) * dof, 1.0)
        # One standard error is added, since too little inflation costs far more than too much.
        typical = explained.mean() / dof * (1 + np.sqrt(2 / independent))
        heavy_tail = explained.max() / scipy.special.chdtri(dof, 0.1 / len(windows))
        inflation[test] = max(1.0, typical, heavy_tail)
    return inflation


def _independent_windows(series: Floats) -> float:
    """How many independent values would estimate the mean square as well as these correlated ones (Bartlett)."""
    power = np.abs(np.fft.rfft(series, 2 * len(series))) ** 2
    correlation = np.fft.irfft(power)[: len(series) // 4 + 1]
    if not correlation[0] > 0:
        return float(len(series))
    return len(series) / float(2 * np.sum((correlation / correlation[0]) ** 2) - 1)
