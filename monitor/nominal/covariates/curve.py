"""What covariates such as load or ambient temperature explain of a channel: its level, and its noise."""

import numpy as np

from monitor.core.arrays import Bools, Floats
from monitor.core.records import Record, StoredArray
from monitor.density.samples import SD_PER_MAD, constant_sd, resolution, robust_sd
from monitor.nominal.cleaning import pull_in
from monitor.nominal.covariates.splines import design, evaluate, fit_smooth, raised, roughness

_MARGIN = 0.1  # of a covariate's nominal span: how far from any nominal value the curve is still trusted
MOST_SPANS = 6  # of a coverage, whose spans lie more than two margins apart
_MOST_ROWS = 20_000
_HUBER_SD, _BISQUARE_SD = 1.5, 6.0
_UNEVEN_NOISE = 1.5
_MOST_WEIGHT = 3.0


class Coverage(Record):
    """The values that one covariate took in the nominal data."""

    spans: tuple[tuple[float, float], ...]  # from and to; several where it skipped a wide range
    margin: float

    def covers(self, values: Floats) -> Bools:
        inside = [(values >= low - self.margin) & (values <= high + self.margin) for low, high in self.spans]
        return np.asarray(np.any(inside, axis=0))

    def place(self, values: Floats) -> Floats:
        low, high = self.spans[0][0] - self.margin, self.spans[-1][1] + self.margin
        return np.clip((values - low) / (high - low), 0, 1)

    def __str__(self) -> str:
        return " or ".join(f"{low:.4g} to {high:.4g}" if low < high else f"{low:.4g}" for low, high in self.spans)


class Curve(Record):
    """One channel as a function of the covariates. Coefficients are those of `splines.design`."""

    centre: float
    level: StoredArray
    log_weight: StoredArray | None  # None where the noise is even
    weight_limits: tuple[float, float] = (1.0, 1.0)
    mean_residual: float = 0.0  # not 0 where the noise is skewed, as the curve follows the bulk

    def weight(self, basis: Floats) -> Floats:
        """What evens out the residuals' noise. Its nominal mean is 1, so a bias keeps about its size."""
        if self.log_weight is None:
            return np.ones(len(basis))
        return np.exp(evaluate(basis, self.log_weight)).clip(*self.weight_limits)


def learn_coverage(values: Floats) -> Coverage:
    ordered = np.sort(values)
    spared = len(values) // 200
    low, high = ordered[spared], ordered[-1 - spared]
    # A wild value of a covariate must not stretch its range.
    ordered = ordered[(ordered >= low - (high - low)) & (ordered <= high + (high - low))]
    margin = _MARGIN * float(np.ptp(ordered)) or constant_sd(float(low))
    parts = np.split(ordered, np.flatnonzero(np.diff(ordered) > 2 * margin) + 1)
    return Coverage(spans=tuple((float(part[0]), float(part[-1])) for part in parts), margin=margin)


def basis_at(coverages: tuple[Coverage, ...], covariates: Floats) -> Floats:
    return design(np.column_stack([c.place(values) for c, values in zip(coverages, covariates.T, strict=True)]))


def fit_curve(coverages: tuple[Coverage, ...], covariates: Floats, values: Floats) -> Curve:
    """Reweighted fits that weigh each sample by the noise where it lies, and in the end ignore those far off."""
    stride = -(-len(values) // _MOST_ROWS)
    basis, penalty = basis_at(coverages, covariates[::stride]), roughness(len(coverages))
    centre = float(np.median(values))
    target = values[::stride] - centre
    least_sd = max(resolution(values) / 3, 1e-6 * robust_sd(values)) or constant_sd(centre)
    residuals, noise_sd = target, np.full(len(target), max(robust_sd(target), least_sd))
    for turn in range(8):
        distance = np.abs(residuals) / noise_sd
        if turn < 5:
            trust = _HUBER_SD / np.maximum(distance, _HUBER_SD)
        else:
            trust = np.maximum(1 - (distance / _BISQUARE_SD) ** 2, 0) ** 2
        level = fit_smooth(basis, penalty, target, trust / noise_sd**2)
        residuals = target - basis @ level
        log_weight, limits = _fit_weight(basis, penalty, residuals, least_sd)
        curve = Curve(centre=centre, level=level, log_weight=log_weight, weight_limits=limits)
        weight = curve.weight(basis)
        noise_sd = max(SD_PER_MAD * float(np.median(np.abs(residuals * weight))), least_sd) / weight
    return curve.changed(mean_residual=pull_in(residuals).mean())


def _fit_weight(
    basis: Floats, penalty: Floats, residuals: Floats, least_sd: float
) -> tuple[Floats | None, tuple[float, float]]:
    typical = max(float(np.median(np.abs(residuals))), least_sd)
    # The offset keeps the logarithm of a residual near 0 from outweighing the rest.
    sizes = -np.log(np.minimum(np.abs(residuals) / typical, 100) + 0.1)
    log_weight = fit_smooth(basis, 100 * penalty, sizes, np.ones(len(sizes)))
    weight = np.exp(basis @ log_weight)
    low, middle, high = np.quantile(weight, [0.05, 0.5, 0.95])
    if high < low * (_UNEVEN_NOISE + 10 / np.sqrt(len(sizes))):
        return None, (1.0, 1.0)
    # Where the noise all but vanishes, as at a turbine's rated power, the curve's own error does not.
    limits = np.array([weight.min(), min(weight.max(), _MOST_WEIGHT * middle)])
    mean = weight.clip(*limits).mean()
    return raised(log_weight, -np.log(mean)), (limits[0] / mean, limits[1] / mean)
