"""Which channels have to do with which: candidates for inputs, twins, and the drivers that the rest follow."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import scipy

from monitor.core.arrays import Bools, Floats
from monitor.watch.asset.features import FIRST_DELAY, FIRST_MEAN
from monitor.watch.asset.fit.nominal_data import NominalData

_MOST_ROWS = 4000
_FEATURES = (0, 2, FIRST_DELAY + 2, FIRST_MEAN + 1, FIRST_MEAN + 3)  # the level, a bend, and some of the past
_WIDTH = len(_FEATURES)
_RECENT = _FEATURES.index(FIRST_MEAN + 1)
# Chosen on the tuning sets of the asset benchmark, and on simulated machines whose drivers are known.
_EQUAL = 0.98  # of the best merit: such a channel would serve as well as a driver
_LEADS = 0.02  # in correlation: a smaller lead of one channel over another may be chance
_RIDGE = 1e-3
_IN_TURN, _SPARE, _ALONE = 5, 3, 3  # candidates of each sort
_TWIN_CORRELATION = 0.9
_TWIN_SD_RATIO = 1.5
_MOST_DRIVERS = 6  # among channels that are related to each other
_FOLLOWS = 0.5  # the share of what is left of a channel that a driver must explain


class Relations:
    """A rough, linear look at all channels together while the machine runs."""

    def __init__(self, nominal: NominalData) -> None:
        self._channels = [n for n, profile in nominal.profiles.items() if profile.role != "constant"]
        self._place = {channel: place for place, channel in enumerate(self._channels)}
        time_us = nominal.time_us[nominal.running_us >= 0]
        time_us = time_us[np.arange(len(time_us)) * 0.6180339887 % 1 < _MOST_ROWS / len(time_us)]
        cube = np.zeros((len(time_us), len(self._channels), _WIDTH))
        self._means, self._sds, recent_sds = np.zeros((3, len(self._channels)))
        for place, channel in enumerate(self._channels):
            features = nominal.features(channel, time_us)[0][:, _FEATURES]
            if (known := np.isfinite(features[:, 0])).any():
                mean, sd, basis = features[known].mean(0), features[known].std(0), nominal.profiles[channel].basis
                cube[known, place] = (features[known] - mean) / np.where(sd > 1e-9, sd, np.inf)
                self._means[place], self._sds[place] = basis.mean + mean[0] * basis.sd, sd[0] * basis.sd
                recent_sds[place] = sd[_RECENT] / (sd[0] or 1.0)
        present, matrix = (cube[:, :, 0] != 0).astype(float), cube.reshape(len(time_us), -1)
        self._gram: Floats = matrix.T @ matrix / len(time_us)
        self._correlation = self._gram[::_WIDTH, ::_WIDTH] * len(time_us) / np.maximum(present.T @ present, 1)
        # By how much better one channel's recent mean correlates with another's level, than the other way round.
        ahead = self._gram[_RECENT::_WIDTH, ::_WIDTH] * recent_sds[:, None] * np.sign(self._correlation)
        self._leads = ahead - ahead.T
        self._own = _own_blocks(self._gram)
        similar = self._sds[:, None] < _TWIN_SD_RATIO * self._sds
        near = np.abs(self._means[:, None] - self._means) < self._sds
        alike = (self._correlation > _TWIN_CORRELATION) & similar & near
        self._alike: Bools = alike & alike.T

    def candidates(self, channel: int) -> list[int]:
        """The few channels that are worth trying as its inputs, the likeliest first."""
        place = self._place[channel]
        best, alone = self._in_turn(place, [place], _IN_TURN)
        # One close input leaves nothing for the rest to explain, so they are also tried without it and its like.
        spare, _ = self._in_turn(place, [place, *best[:1], *np.flatnonzero(self._alike[place])], _SPARE)
        return [self._channels[other] for other in dict.fromkeys([*best, *spare, *alone])]

    def alike(self, channel: int) -> list[int]:
        """The channels that move with it, about the same level and by about as much."""
        return [self._channels[other] for other in np.flatnonzero(self._alike[self._place[channel]])]

    def _in_turn(self, place: int, barred: Sequence[int], most: int) -> tuple[list[int], list[int]]:
        """Those that each add most to the ones before them; and those that explain most alone."""
        count, target = len(self._channels), place * _WIDTH
        own, left, factors = self._own, self._gram[target].copy(), np.zeros((len(self._gram), 0))
        chosen: list[int] = []
        alone: list[int] = []
        for _ in range(min(most, count - len(set(barred)))):
            gains = _gains(own, left.reshape(count, _WIDTH, 1))[:, 0]
            gains[[*barred, *chosen]] = -1
            alone = alone or np.argsort(-gains, kind="stable")[: min(_ALONE, count - 1)].tolist()
            chosen.append(best := int(gains.argmax()))
            block = slice(best * _WIDTH, (best + 1) * _WIDTH)
            factor = _factor(self._gram[:, block] - factors @ factors[block].T, block)
            left -= factor @ factor[target]
            by_channel = factor.reshape(count, _WIDTH, _WIDTH)
            own, factors = own - by_channel @ by_channel.mT, np.hstack([factors, factor])
        return chosen, alone

    def twins(self, inputs: Mapping[int, Collection[int]]) -> list[tuple[int, ...]]:
        """Groups of related channels that are alike."""
        groups = _groups(self._alike & self._related(inputs))
        return [tuple(self._channels[place] for place in group) for group in groups]

    def drivers(
        self, inputs: Mapping[int, Collection[int]], given: Collection[int], barred: Collection[int]
    ) -> list[int]:
        """The `given` drivers, and the fewest more that explain the rest. `inputs` tells which are related at all."""
        found = list(given)
        for group in _groups(self._related(inputs)):
            channels = [self._channels[place] for place in group]
            columns = (np.array(group)[:, None] * _WIDTH + np.arange(_WIDTH)).ravel()
            pairs = np.ix_(group, group)
            search = _DriverSearch(self._gram[np.ix_(columns, columns)], self._alike[pairs], self._leads[pairs])
            fixed = [n for n, channel in enumerate(channels) if channel in given]
            found += [channels[n] for n in search.run(fixed, np.array([c not in barred for c in channels]))]
        return found

    def nearest(self, channel: int, others: Sequence[int], count: int) -> list[int]:
        """At most so many of `others`, in their order: those that have most to do with the channel."""
        if channel not in self._place:
            return []
        row = np.abs(self._gram[self._place[channel] * _WIDTH]).reshape(-1, _WIDTH).max(axis=1)
        known = [other for other in others if other in self._place]
        chosen = sorted(known, key=lambda other: -row[self._place[other]])[:count]
        return [other for other in known if other in chosen]

    def _related(self, inputs: Mapping[int, Collection[int]]) -> Bools:
        linked = np.eye(len(self._channels), dtype=np.bool_)
        for channel, own in inputs.items():
            for other in own:
                if channel in self._place and other in self._place:
                    linked[self._place[channel], self._place[other]] = True
        labels = scipy.sparse.csgraph.connected_components(linked | (self._correlation > 0.99), directed=False)[1]
        return np.asarray(labels[:, None] == labels)


class _DriverSearch:
    """Drivers explain much of the others, and little of each other. Explaining a twin is no merit."""

    def __init__(self, gram: Floats, alike: Bools, leads: Floats) -> None:
        self._leads = leads
        self._gram, self._counts = gram, ~alike & ~np.eye(len(alike), dtype=np.bool_)

    def run(self, fixed: Sequence[int], free: Bools) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < _MOST_DRIVERS and (best := self._best([*fixed, *chosen], free)) is not None:
            chosen.append(best)
        # The first choice may be an effect of two causes, which only shows once one of them is known.
        for _ in range(2 * len(chosen) * (len(chosen) > 1)):
            chosen.pop(0)
            if (best := self._best([*fixed, *chosen], free)) is not None:
                chosen.append(best)
            if len(chosen) < 2:
                break
        return chosen

    def _best(self, chosen: Sequence[int], free: Bools) -> int | None:
        gram, count = self._gram, len(free)
        for one in chosen:
            block = slice(one * _WIDTH, (one + 1) * _WIDTH)
            factor = _factor(gram[:, block], block)
            gram = gram - factor @ factor.T
        whole, left = np.maximum(np.diag(self._gram)[::_WIDTH], 1e-9), np.diag(gram)[::_WIDTH]
        gains = _gains(_own_blocks(gram), gram[:, ::_WIDTH].reshape(count, _WIDTH, count)) * self._counts
        gains[:, chosen] = 0
        followed = (gains > _FOLLOWS * np.maximum(left, 0.01 * whole)).any(axis=1)
        merit = (gains / whole).sum(axis=1) * (left / whole) ** 2 * (free & followed & (left > _FOLLOWS * whole))
        if merit.max() <= 0:
            return None
        # Of those that explain about as much, a cause comes before its effects. Else the first column is taken.
        equal = np.flatnonzero(merit > _EQUAL * merit.max())
        behind = self._leads[np.ix_(equal, equal)].max(axis=0)
        return int(equal[np.argmax(behind <= max(behind.min(), _LEADS))])


def _own_blocks(gram: Floats) -> Floats:
    """The products of each channel's features with each other."""
    count = len(gram) // _WIDTH
    return np.asarray(gram.reshape(count, _WIDTH, count, _WIDTH)[np.arange(count), :, np.arange(count)])


def _gains(own: Floats, cross: Floats) -> Floats:
    """The variance of each target that each channel's features explain, given their products with both."""
    return np.asarray((cross * np.linalg.solve(own + _RIDGE * np.eye(_WIDTH), cross)).sum(axis=1))


def _factor(cross: Floats, block: slice) -> Floats:
    """F such that F·Fᵀ is what the features in `block` explain of all products."""
    return np.asarray(np.linalg.solve(np.linalg.cholesky(cross[block] + _RIDGE * np.eye(_WIDTH)), cross.T).T)


def _groups(linked: Bools) -> list[list[int]]:
    """Those of two or more."""
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return [group for label in range(count) if len(group := np.flatnonzero(labels == label).tolist()) > 1]
