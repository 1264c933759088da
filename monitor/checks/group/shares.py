"""Which channels of a group have shifted, by how much, and each one's share of the alarm."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.alarms.episode import Diagnosis, Share
from monitor.checks.shift.levels import robust_mean
from monitor.core.arrays import Floats
from monitor.density.bias import climb, estimate_bias
from monitor.density.mixture import Mixture
from monitor.nominal.group.model import GroupModel, apply_group_filter
from monitor.nominal.group.scatter import at_least, at_most, whitener_of

_WORTH_A_CHANNEL = 3.0  # in χ², beyond ln d
_SEVERAL_STARTS_ROWS = 64
_EM_EVALUATIONS = 20_000  # rows times components


@dataclass(frozen=True)
class Attribution:
    """Which channels have shifted and by how much, in the unit of the levels."""

    bias: Floats  # 0 for the channels that need not have moved
    precision: Floats  # of the estimate that it came from
    rival: int | None  # a channel whose shift alone would explain as much as the one that was chosen

    @property
    def shares(self) -> Floats:
        """Each channel's share of the alarm, in proportion to the χ² that its bias would give by itself."""
        parts = self.bias**2 * np.diag(self.precision) + 1e-300
        return np.asarray(parts / parts.sum())

    @property
    def errors(self) -> Floats:
        """The standard error of each bias that is not 0."""
        moved = np.flatnonzero(self.bias)
        errors = np.zeros(len(self.bias))
        errors[moved] = np.sqrt(np.diag(np.linalg.inv(self.precision[np.ix_(moved, moved)])))
        return errors

    def diagnosis(self, channels: Sequence[str], scales: Floats) -> Diagnosis:
        parts = zip(channels, self.shares.tolist(), (self.bias * scales).tolist(), strict=True)
        shares = tuple(Share(channel=name, share=share if bias else 0.0, bias=bias) for name, share, bias in parts)
        shares = tuple(sorted(shares, key=lambda part: -part.share))
        if self.rival is None:
            return Diagnosis(shares=shares)
        note = f"A shift of {channels[self.rival]} instead of {shares[0].channel} would explain this about as well."
        return Diagnosis(shares=shares, notes=(note,))


class Attributor:
    def __init__(self, model: GroupModel, mixture: Mixture) -> None:
        self._model, self._mixture = model, mixture
        self._whitener = whitener_of(model.level_covariance)
        self._undo = np.linalg.inv(model.gain)
        information = mixture.fisher_information()
        self._efficient = self._undo @ np.linalg.inv(information) @ self._undo.T
        accuracy = np.trace(information @ model.innovation_covariance) / model.dimension
        # On a slow channel the innovations need many rows before they say more than the levels' mean.
        slowness = np.linalg.eigvalsh(self._whitener @ self._efficient @ self._whitener.T).max()
        self._em_from_rows = len(model.lags) + slowness if accuracy > 1.2 else math.inf

    def mean(self, levels: Floats) -> Floats:
        """The mean of the rows, with spikes pulled in."""
        white = self._whitener @ levels.T
        return np.asarray(np.linalg.solve(self._whitener, [robust_mean(row, 1.0) for row in white]))

    def attribute(self, levels: Floats, including: int | None = None, unseen: Collection[int] = ()) -> Attribution:
        """The fewest channels whose shift explains `levels`, the rows since the onset.

        Channels that move together in health lend each other their noise, so a bias is found against the others.
        The `unseen` ones take no part.
        """
        shift, covariance = self._estimate(levels)
        seen = np.array([channel == including or channel not in unseen for channel in range(len(shift))])
        whitener = whitener_of(covariance[np.ix_(seen, seen)])
        precision = np.eye(len(shift))
        precision[np.ix_(seen, seen)] = whitener.T @ whitener
        shift = np.where(seen, shift, 0.0)
        pull, price = precision @ shift, _WORTH_A_CHANNEL + math.log(len(shift))
        alone = pull**2 / np.diag(precision)
        first = int(alone.argmax()) if including is None else including
        chosen = _select(pull, precision, first, price)
        bias = np.zeros(len(shift))
        bias[chosen] = np.linalg.solve(precision[np.ix_(chosen, chosen)], pull[chosen])
        rivals = np.where((np.arange(len(shift)) == first) | ~seen, -np.inf, alone)
        ambiguous = len(chosen) == 1 and rivals.max() > alone[first] - price
        return Attribution(bias, precision, int(rivals.argmax()) if ambiguous else None)

    def _estimate(self, levels: Floats) -> tuple[Floats, Floats]:
        """The shift of every channel, and its covariance."""
        model, count, mean = self._model, len(levels), self.mean(levels)
        covariance = at_most(model.long_run_covariance / count, model.level_covariance)
        covariance = at_least(covariance, model.level_covariance / model.samples)
        if count <= self._em_from_rows:
            return mean, covariance
        most = max(_EM_EVALUATIONS // len(self._mixture.weights), _SEVERAL_STARTS_ROWS)
        innovations = apply_group_filter(model.lags, levels)[-most:]
        if count <= _SEVERAL_STARTS_ROWS:
            likeliest = self._undo @ estimate_bias(self._mixture, innovations).bias
        else:
            likeliest = self._undo @ climb(self._mixture, innovations, model.gain @ mean)[0]
        if np.linalg.norm(whitener_of(covariance) @ (likeliest - mean)) > 3 + math.sqrt(model.dimension):
            return mean, covariance
        return likeliest, self._efficient * (1 / len(innovations) + 1 / model.samples)


def _select(pull: Floats, precision: Floats, first: int, price: float) -> list[int]:
    """Forward selection: the channel that explains most of what is left joins, while that is worth the price."""
    chosen, left, rest = [first], pull.copy(), precision.copy()
    while len(chosen) < len(pull):
        along = rest[chosen[-1]] / rest[chosen[-1], chosen[-1]]
        left -= along * left[chosen[-1]]
        rest -= np.outer(along, rest[chosen[-1]])
        gains = left**2 / np.maximum(np.diag(rest), 1e-12 * np.diag(precision))
        gains[chosen] = 0
        if gains.max() < price:
            break
        chosen.append(int(gains.argmax()))
    return chosen
