"""Turning what a user gave into matrices, with errors that name the matrix and the cause."""

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.density.samples import as_numbers


def matrix(name: str, given: ArrayLike, rows: int | None = None, columns: int | None = None, why: str = "") -> Floats:
    """A number is a 1×1 matrix. A flat list is a column if the shape asks for one, and otherwise a row."""
    array = as_numbers(name, given)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if array.size == rows and columns in (None, 1) else (1, -1))
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions; a matrix has two")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not a finite number")
    if rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        if rows is None or columns is None:
            wanted = f"have {counted(rows, 'row') if rows is not None else counted(columns or 0, 'column')}"
        else:
            wanted = f"be {rows}×{columns}"
        raise InputError(
            f"{name} has the wrong shape: it is {array.shape[0]}×{array.shape[1]} and must {wanted}, {why}"
        )
    return array


def covariance(name: str, array: Floats, singular: bool = False) -> Floats:
    """`array`, exactly symmetric. It is judged as a correlation matrix, so that units do not matter."""
    sd = np.sqrt(np.abs(np.diag(array)))
    sd[sd == 0] = 1.0
    scaled = array / np.outer(sd, sd)
    if not np.allclose(scaled, scaled.T, atol=1e-8):
        raise InputError(f"{name} is not symmetric, so it is not a covariance")
    if len(array) and np.linalg.eigvalsh(scaled)[0] <= (-1e-8 if singular else 1e-14):
        kind = "positive definite or semidefinite" if singular else "positive definite"
        raise InputError(f"{name} is not {kind}: its smallest eigenvalue is {np.linalg.eigvalsh(array)[0]:.3g}")
    return (array + array.T) / 2


def series(name: str, given: ArrayLike, columns: int, noun: str) -> Floats:
    """Samples in rows. A flat list will do for one column."""
    array = as_numbers(name, given)
    if array.ndim == 1 and columns == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(
            f"{name} has the wrong shape {array.shape}: the model has {counted(columns, noun)}, "
            f"so give a row for each sample and {counted(columns, 'column')}"
        )
    return array
