"""The guarded density, and the table of its logarithm that the kernels read. All in innovation sd."""

import math

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, inlined, kernel
from monitor.core.errors import InputError
from monitor.density.components import NEGLIGIBLE
from monitor.density.fit import fit_density
from monitor.density.mixture import Mixture

TABLE_SIZE = 2048
CELLS_PER_SD = 40
LARGEST_SHIFT = 12.0
# Innovations are limited to the largest shift, which therefore explains a step of any greater size.
LARGEST_INNOVATION = LARGEST_SHIFT
NARROWEST_SD = 2 / CELLS_PER_SD

_GUARD_SD = 5.0
_OUTLYING_SD = 5.0
_NODES = (np.arange(TABLE_SIZE) - TABLE_SIZE // 2) / CELLS_PER_SD

Table = NDArray[np.float32]


def fit_guarded(innovations: Floats, kind: str, floor_sd: float) -> Mixture:
    """A density with one wide component more, for the surprises that so few samples cannot rule out."""
    fitted = fit_density(innovations, kind, floor_sd=floor_sd)
    share = 2 / len(innovations)
    # A few outliers show that such samples occur, not where. A spike on each would hide a shift to that very value.
    distances = np.abs(fitted.means[:, 0])
    least = np.where(distances > _OUTLYING_SD, distances / 4, 0)
    return Mixture(
        np.r_[(1 - share) * fitted.weights, share],
        np.r_[fitted.means[:, 0], fitted.mean],
        np.r_[np.maximum(fitted.covariances[:, 0, 0], least**2), _GUARD_SD**2],
    )


def tabulate(mixture: Mixture, scale: float, table: Table) -> None:
    """Writes the log density at each node. `scale` is the innovations' sd, in the unit of the mixture."""
    parts = mixture.weights, mixture.means.ravel(), mixture.covariances.ravel()
    _tabulate(*parts, 1 / scale, _NODES, np.zeros(TABLE_SIZE), np.full(TABLE_SIZE, -np.inf), table)
    if not math.isfinite(table[0]):
        raise InputError("the model's density does not fit its scale")


@kernel
def _tabulate(
    weights: Floats, means: Floats, variances: Floats, factor: float,
    nodes: Floats, totals: Floats, tops: Floats, table: Table,
) -> None:  # fmt: skip
    """As `Mixture.logpdf`, but with no needless exponential, since a start does this for every watch."""
    for summing in range(2):
        for k in range(len(weights)):
            mean, sd = means[k] * factor, math.sqrt(variances[k] * (factor * factor))
            peak, whitener = np.log(weights[k]) - np.log(sd) - math.log(2 * math.pi) / 2, 1 / sd
            for n in range(len(nodes)):
                white = whitener * (nodes[n] - mean)
                term = peak - 0.5 * (white * white)
                if not summing:
                    tops[n] = max(tops[n], term)
                elif term - tops[n] > NEGLIGIBLE:
                    totals[n] += math.exp(term - tops[n]) if term < tops[n] else 1.0
    for n in range(len(nodes)):
        table[n] = tops[n] if totals[n] == 1 else tops[n] + np.log(totals[n])


@inlined
def locate(innovation: float) -> tuple[int, float]:
    """The table's cell that holds `innovation`, and how far into it that lies."""
    position = innovation * CELLS_PER_SD + TABLE_SIZE // 2
    cell = int(position)
    return cell, position - cell


@inlined
def look_up(table: Table, cell: int, fraction: float) -> tuple[float, float]:
    """log p₀, and its derivative with respect to a shift of the density.

    The derivative is the E-step's sum of each component's residual, weighted by responsibility and precision.
    """
    # An unsigned index spares the check for a negative one.
    left = float(table[np.uint64(cell)])
    rise = float(table[np.uint64(cell + 1)]) - left
    return left + fraction * rise, -rise * CELLS_PER_SD
