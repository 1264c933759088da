"""Fit a density of any kind."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.gmm import fit_gaussian, fit_gmm
from monitor.density.kde import fit_kde
from monitor.density.mixture import Mixture
from monitor.density.samples import as_rows, constant_sd, resolution

DensityKind = Literal["gaussian", "gmm", "kde", "gce"]

# Gaussians of this sd, one resolution step apart, sum to a density with no ripple to speak of.
SD_PER_RESOLUTION = 0.6


def _fit_gce(rows: Floats, floors: Floats) -> Mixture:
    from monitor.density.gce import fit_gce  # scipy.optimize takes long to load

    return fit_gce(rows, floors)


_FITS: dict[str, Callable[[Floats, Floats], Mixture]] = {
    "gaussian": fit_gaussian,
    "gmm": fit_gmm,
    "kde": fit_kde,
    "gce": _fit_gce,
}


def fit_density(values: ArrayLike, kind: str = "gmm", *, floor_sd: ArrayLike | None = None) -> Mixture:
    """The density of `values`, which have shape (n,) or (n, d). The same values always give the same mixture.

    `kind` is "gaussian", "gmm" (components counted by BIC), "kde" or "gce" (a sparse KDE).
    No component is narrower than `floor_sd`: one number, or one for each column. By default "gmm" and "gce", which
    would otherwise put a spike on each level of a quantised sensor, keep above 0.6 of its resolution.

    >>> rng = np.random.default_rng(0)
    >>> fit_density(rng.choice([-1, 1], 1000) + rng.normal(0, 0.25, 1000))
    Mixture(K=2, d=1)
    """
    if kind not in get_args(DensityKind):
        raise InputError(f'"{kind}" is not a kind of density; choose one of {", ".join(_FITS)}')
    rows = as_rows(values, at_least=2)
    centre = np.median(rows, axis=0)
    scale = (rows - centre).std(axis=0, ddof=1)
    constant = scale == 0
    floors = _floors(rows, kind, floor_sd)
    for column in np.flatnonzero(constant):
        scale[column] = floors[column] = floors[column] or constant_sd(centre[column])
    fit = fit_gaussian if constant.all() else _FITS[kind]
    return fit((rows - centre) / scale, floors / scale).rescaled(scale, centre)


def _floors(rows: Floats, kind: str, floor_sd: ArrayLike | None) -> Floats:
    if floor_sd is None:
        return np.array(
            [SD_PER_RESOLUTION * resolution(column) if kind in ("gmm", "gce") else 0 for column in rows.T], np.float64
        )
    floors = as_rows(np.ravel(floor_sd), at_least=1).ravel()
    if len(floors) not in (1, rows.shape[1]) or floors.min() < 0:
        raise InputError("floor_sd must be one number, or one for each column, and not negative")
    return np.broadcast_to(floors, rows.shape[1]).copy()
