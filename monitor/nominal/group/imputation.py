"""Stand-ins for the members of a group that have no value."""

import numpy as np

from monitor.core.arrays import Bools, Floats


def impute(rows: Floats, absent: Bools, covariance: Floats) -> Floats:
    """Sets each absent entry to its mean given the rest of its row, if rows have this covariance about 0.

    A row's Mahalanobis distance is then that of its present entries alone.
    """
    if not absent.any():
        return rows
    filled = rows.copy()
    for pattern in np.unique(absent[absent.any(axis=1)], axis=0):
        alike = np.flatnonzero((absent == pattern).all(axis=1))
        weights = np.linalg.solve(covariance[np.ix_(~pattern, ~pattern)], covariance[np.ix_(~pattern, pattern)])
        # Summed in a fixed order, since a matrix product rounds differently for different counts of rows.
        parts = (rows[alike, member, None] * own for member, own in zip(np.flatnonzero(~pattern), weights, strict=True))
        filled[np.ix_(alike, pattern)] = sum(parts)
    return filled
