"""Finds a state-space model for nominal data, and judges it on rows that its fit did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.samples import as_numbers
from monitor.statespace.estimators import Lagged
from monitor.statespace.model import StateSpace
from monitor.statespace.operating_point import LEAD_IN, Plant, fit_offsets, fit_percent, rows_since_break
from monitor.statespace.options import HIGHEST_ORDER, Identification

FOLDS = 4
FEWEST_ROWS = 50
_ROWS_PER_COEFFICIENT = 4
_MOST_LAGS = 30
_MOST_ARX_STATES = 40
# The order is chosen on the latest rows only, as more would change little but the wait.
_SEARCH_ROWS = 4000
_OUTLIER_SD = 6.0
_MOST_CALMED_STATES = 4
_CALMS = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)

Method = Literal["subspace", "arx"]


@dataclass(frozen=True)
class HeldOut:
    """Each row as seen by a model fitted without the block it lies in. NaN where there is nothing to say."""

    log_likelihood: Floats
    innovations: Floats  # standardised
    predicted: Floats  # one step ahead
    simulated: Floats  # from the inputs and the state at the block's start


@dataclass(frozen=True)
class Identified:
    plant: Plant  # fitted to all the rows
    method: Method
    order: int  # states for `subspace`, lags for `arx`
    held_out: HeldOut
    # Each half's innovations under a model of the other half. Blocks in the middle only test interpolation.
    extrapolated: Floats
    simulation_fit: Floats  # per cent, for each output: see `fit_percent`
    prediction_fit: Floats
    outputs: Floats  # as they were given, with NaN for the outliers that were left out


@dataclass(frozen=True)
class _Structure:
    method: Method
    order: int
    direct: bool  # whether an input acts on the outputs within the same sample
    lags: int
    # If not 0, the estimated process noise is multiplied by this, and made independent of the measurement noise.
    calm: float = 0.0


class _Data:
    """Rows to fit to, which may have a block left out."""

    def __init__(self, y: Floats, u: Floats, without: slice = slice(0)) -> None:
        self._y_sd, self._u_sd = np.nanstd(y, axis=0), np.nanstd(u, axis=0)
        self._y_mean, self._u_mean = np.nanmean(y, axis=0), np.nanmean(u, axis=0)
        self.y, self.u = y.copy(), u
        self.y[without] = np.nan
        self._lagged: dict[int, Lagged] = {}

    def lagged(self, lags: int) -> Lagged:
        if lags not in self._lagged:
            y, u = (self.y - self._y_mean) / self._y_sd, (self.u - self._u_mean) / self._u_sd
            self._lagged[lags] = Lagged(y, u, lags)
        return self._lagged[lags]

    def fit(self, structure: _Structure) -> Plant:
        lagged = self.lagged(structure.lags)
        s = (lagged.arx if structure.method == "arx" else lagged.subspace)(structure.order, structure.direct)
        if structure.calm:
            s = StateSpace(s.A, s.C, structure.calm * s.Q, s.R, s.Bv, s.Bu, s.Du)
        y_sd, u_sd = self._y_sd[:, None], self._u_sd
        system = StateSpace(
            s.A, y_sd * s.C, s.Q, y_sd * s.R * y_sd.T, s.Bv, s.Bu / u_sd, y_sd * s.Du / u_sd, s.N * y_sd.T
        )
        return fit_offsets(system, self.y, self.u, self._u_mean)

    def calmed(self, structure: _Structure) -> _Structure:
        """With as little process noise as the likelihood favours.

        A regression on a few lags takes sensor noise on a slow plant for process noise. The filter then follows the
        sensor too closely, and a drift is absorbed.
        """
        best, highest = structure, -np.inf
        for calm in _CALMS:
            trial = replace(structure, calm=calm)
            score = self.fit(trial).filter(self.y, self.u).log_likelihood[rows_since_break(self.u) > LEAD_IN].sum()
            if not score > highest:
                break
            best, highest = trial, score
        return best

    def most_lags(self) -> int:
        """As many as the unbroken runs of rows can support."""
        complete = rows_since_break(np.hstack([self.y, self.u]))
        width = self.y.shape[1] + self.u.shape[1]
        for lags in range(_MOST_LAGS, 0, -1):
            runs = np.sum(complete > lags) * (FOLDS - 1) / FOLDS
            if runs >= _ROWS_PER_COEFFICIENT * lags * width and (lags == 1 or runs >= np.sum(complete > 1) / 4):
                return lags
        raise InputError(
            f"too few nominal samples follow one another without a gap to identify a model of {width} channels; "
            "choose a longer range, or give the matrices"
        )

    def best_arx(self) -> _Structure:
        most = self.most_lags()
        lagged, choices = self.lagged(most), (False, True) if self.u.shape[1] else (False,)
        _, lags, direct = min((lagged.bic(p, d), p, d) for p in range(1, most + 1) for d in choices)
        return _Structure("arx", lags, direct, lags)


def identify(
    y: ArrayLike,
    u: ArrayLike | None = None,
    method: Identification = "auto",
    order: int | None = None,
    names: Sequence[str] | None = None,
) -> Identified:
    """Fit a model with offsets to evenly spaced rows. NaN is a missing value; `names` lists outputs, then inputs.

    Of the orders and methods left open, it takes the smallest model that predicts held-out blocks as well as any.
    """
    if method not in get_args(Identification):
        raise InputError(f"method is {method!r}; choose from {', '.join(get_args(Identification))}")
    if order is not None and not 1 <= order <= HIGHEST_ORDER:
        raise InputError(f"the order is {order}; it must be from 1 to {HIGHEST_ORDER}")
    outputs, inputs = _checked(y, u, names)
    for _ in range(3):
        data = _Data(outputs, inputs)
        cleaner = without_outliers(data.fit(data.best_arx()), outputs, inputs)
        if (
            np.isnan(cleaner).sum() == np.isnan(outputs).sum()
            or not np.ptp(np.ma.masked_invalid(cleaner), axis=0).all()
        ):
            break
        outputs = cleaner
    recent = slice(-_SEARCH_ROWS, None)
    if not _representative(np.hstack([outputs, inputs]), recent):
        recent = slice(None)
    structure = _choose(outputs[recent], inputs[recent], method, order)
    held_out = _cross_validate(_folds(outputs, inputs), outputs, inputs, structure, simulate=True)
    return Identified(
        _Data(outputs, inputs).fit(structure),
        structure.method,
        structure.order,
        held_out,
        _cross_validate(_folds(outputs, inputs, 2), outputs, inputs, structure).innovations,
        fit_percent(outputs, held_out.simulated),
        fit_percent(outputs, held_out.predicted),
        outputs,
    )


def without_outliers(plant: Plant, y: Floats, u: Floats) -> Floats:
    """`y` with NaN for the samples that this model finds wildly unlikely."""
    size = np.abs(plant.filter(y, u).innovations)
    typical = np.sqrt(np.nansum(size**2, axis=0) / np.maximum(np.isfinite(size).sum(axis=0), 1))
    return np.where(size > _OUTLIER_SD * typical, np.nan, y)


def _representative(rows: Floats, part: slice) -> bool:
    complete = np.isfinite(rows[part]).all(axis=1)
    return bool(complete.mean() > 0.5 and (rows[part][complete].std(axis=0) > 0.5 * np.nanstd(rows, axis=0)).all())


def _checked(y: ArrayLike, u: ArrayLike | None, names: Sequence[str] | None) -> tuple[Floats, Floats]:
    outputs = np.atleast_1d(as_numbers("y", y))
    inputs = np.zeros((len(outputs), 0)) if u is None else np.atleast_1d(as_numbers("u", u))
    if len(inputs) != len(outputs) or max(inputs.ndim, outputs.ndim) > 2:
        raise InputError(f"y has shape {outputs.shape} and u {inputs.shape}; both need a row for each sample")
    rows, m = np.column_stack([outputs, inputs]), np.column_stack([outputs]).shape[1]
    rows[~np.isfinite(rows)] = np.nan
    complete = rows[~np.isnan(rows).any(axis=1)]
    if len(complete) < FEWEST_ROWS:
        raise InputError(f"{len(complete)} nominal samples are complete; identification needs at least {FEWEST_ROWS}")
    labels = names or [*range(1, m + 1), *range(1, rows.shape[1] - m + 1)]
    for column in map(int, np.flatnonzero(np.ptp(complete, axis=0) == 0)):
        kind, lacking = ("output", "its noise") if column < m else ("input", "its effect")
        raise InputError(
            f"the {kind} {labels[column]} never moved in the nominal range (it stayed at {complete[0, column]:g}), so "
            f"{lacking} cannot be identified; choose a range in which it moves, leave it out, or give the matrices"
        )
    for i, j in combinations(range(m, rows.shape[1]), 2):
        if abs(np.corrcoef(complete[:, i], complete[:, j])[0, 1]) > 1 - 1e-9:
            raise InputError(
                f"the inputs {labels[i]} and {labels[j]} only ever moved together in the nominal range, so their "
                "effects cannot be told apart; choose a range in which they move separately, or leave one out"
            )
    return rows[:, :m], rows[:, m:]


def _candidates(data: _Data, method: Identification, order: int | None) -> list[_Structure]:
    arx, most, m = data.best_arx(), data.most_lags(), data.y.shape[1]
    horizon = min(most, max(2 * arx.lags, 10, 2 * (order or 0)))
    sizes = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
    lags = [order] if order else [p for p in sorted({*sizes, arx.lags}) if p * m <= max(_MOST_ARX_STATES, m)]
    states = [order] if order else sorted({*sizes, min(m, HIGHEST_ORDER)})
    found = [_Structure("subspace", n, arx.direct, horizon) for n in states if n <= horizon * m and method != "arx"]
    found += [_Structure("arx", p, arx.direct, p) for p in lags if p <= most and method != "subspace"]
    if not found:
        raise InputError(f"the nominal range is too short for a model of order {order}; lower it or choose more data")
    return found


def _folds(y: Floats, u: Floats, count: int = FOLDS) -> list[tuple[slice, _Data]]:
    """Blocks that hold equal numbers of complete rows, each with the data that lacks it."""
    complete = np.flatnonzero(np.isfinite(np.hstack([y, u])).all(axis=1))
    edges = [0, *(complete[len(complete) * fold // count] for fold in range(1, count)), len(y)]
    return [(slice(start, stop), _Data(y, u, slice(start, stop))) for start, stop in pairwise(edges)]


def _cross_validate(
    folds: list[tuple[slice, _Data]], y: Floats, u: Floats, structure: _Structure, simulate: bool = False
) -> HeldOut:
    log_likelihood = np.full(len(y), np.nan)
    innovations, predicted, simulated = (np.full(y.shape, np.nan) for _ in range(3))
    for block, data in folds:
        plant, so_far = data.fit(structure), (y[: block.stop], u[: block.stop])
        filtered = plant.filter(*so_far)
        log_likelihood[block], innovations[block] = filtered.log_likelihood[block], filtered.innovations[block]
        predicted[block] = filtered.predicted[block] + plant.output_offset
        if simulate:
            simulated[block] = plant.simulate(*so_far, block.start)[block]
    return past_lead_ins(HeldOut(log_likelihood, innovations, predicted, simulated), y, u)


def past_lead_ins(held_out: HeldOut, y: Floats, u: Floats) -> HeldOut:
    """Blank the rows in which the filter is still finding its state, unless that would leave too few."""
    age = rows_since_break(u)
    lead_in = min(LEAD_IN, np.quantile(age, 0.5) - 1)
    blank = np.where((age <= lead_in) | np.isnan(y).all(axis=1), np.nan, 0.0)
    columns = (held_out.innovations, held_out.predicted, held_out.simulated)
    return HeldOut(held_out.log_likelihood + blank, *(each + blank[:, None] for each in columns))


def _choose(y: Floats, u: Floats, method: Identification, order: int | None) -> _Structure:
    whole, folds = _Data(y, u), _folds(y, u)
    scores: dict[_Structure, Floats] = {}
    systems: dict[_Structure, StateSpace] = {}
    candidates = _candidates(whole, method, order)
    small = [each for each in candidates if each.method == "subspace" and each.order <= _MOST_CALMED_STATES]
    for candidate, calm in [*((each, False) for each in candidates), *((each, True) for each in small)]:
        try:
            with np.errstate(all="ignore"):
                structure = whole.calmed(candidate) if calm else candidate
                score = _cross_validate(folds, y, u, structure).log_likelihood
                system = whole.fit(structure).system
                _ = system.steady
        except (InputError, np.linalg.LinAlgError):
            continue  # a degenerate estimate, which other orders avoid
        scores[structure], systems[structure] = np.nan_to_num(score, nan=0.0, neginf=-1e100), system
    if not scores:
        raise InputError("no model could be identified from the nominal range; choose another, or give the matrices")
    best = max(scores.values(), key=lambda score: float(score.sum()))

    def as_good(structure: _Structure) -> bool:
        loss = best - scores[structure]
        return bool(loss.sum() <= np.sqrt(len(loss)) * loss.std() + 1 and loss.mean() < 0.05)

    return min(filter(as_good, scores), key=lambda s: (not systems[s].stable, systems[s].states, -scores[s].sum()))
