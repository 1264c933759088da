"""The kernel density estimate, with Silverman's bandwidth. It takes standardised rows."""

import numpy as np

from monitor.core.arrays import Floats
from monitor.density.cells import Cells, cells_by_splitting
from monitor.density.mixture import Mixture

MOST_KERNELS = 5000


def silverman_sd(size: int, dimension: int) -> float:
    """The kernel's width for data of unit variance."""
    return float((4 / ((dimension + 2) * size)) ** (1 / (dimension + 4)))


def fit_kde(rows: Floats, floors: Floats, most_kernels: int = MOST_KERNELS) -> Mixture:
    """A kernel on each sample. Beyond `most_kernels`, neighbours merge into one of the same mean and variance."""
    size, dimension = rows.shape
    width = silverman_sd(size, dimension)
    cells = Cells.of_each(rows) if size <= most_kernels else cells_by_splitting(rows, most_kernels, width / 8)
    variances = np.maximum(width * rows.std(axis=0, ddof=1), floors) ** 2 + cells.variances
    return Mixture(cells.counts / size, cells.means, variances[:, :, None] * np.eye(dimension))
