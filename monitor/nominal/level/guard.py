"""The guarded density, and the table of its logarithm that the kernels read. All in innovation sd."""

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, inlined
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


def tabulate(mixture: Mixture) -> Table:
    return mixture.logpdf(_NODES).astype(np.float32)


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
