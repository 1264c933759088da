"""Which channel's fault best explains a pattern of residuals.

A bias on one channel moves its own residuals, and those of the channels that are expected from it: its signature.
Residuals are counted in their limits, so that 1 is where an alarm begins.
"""

from collections.abc import Collection

import numpy as np

from monitor.core.arrays import Floats, Ints, inlined, kernel
from monitor.core.records import Record
from monitor.watch.asset.features import FEATURES, FIRST_DELAY, step_response
from monitor.watch.asset.model import MOST_EXPECTATIONS, FittedAsset

_FITS = 0.75  # the share of the pattern within its signature that a fault must explain: a slope may be off by a third
_NOISE = 0.25  # half a limit, squared: a smaller lead over a rival may be chance
_ITSELF, _NO_BENDS = (1.0, *[0.0] * (FEATURES - 1)), (0.0,) * (FIRST_DELAY - 1)


class Blame(Record):
    suspect: int
    together: tuple[int, ...] = ()  # its twins, if they have moved with it
    rivals: tuple[int, ...] = ()  # a fault of any of these would explain the pattern as well


class Signatures:
    """One for each channel, and then one for each group of twins that fail together. Stored as sparse rows."""

    def __init__(self, asset: FittedAsset) -> None:
        profiles, self._channels = asset.profiles, len(asset.channels)
        self._drivers = {n for n, profile in profiles.items() if profile.drives}
        self._members = [(n,) for n in range(self._channels)] + list(asset.twins)
        self._owners = np.array([view.channel for view in asset.views], np.int64)
        candidates = {n: [k for k, members in enumerate(self._members) if n in members] for n in profiles}
        # For each candidate, view and expectation: the lasting effect of a bias of 1, and the weights of what fades.
        places, parts, divisors = [], [], []  # each part is a weight for each feature, with what it is divided by
        for v, view in enumerate(asset.views):
            for using, expectation in enumerate(view.expectations):
                inputs = [(view.channel, _ITSELF, 1.0)]
                for term in expectation.terms:
                    weights = (term.slope, *_NO_BENDS, *term.weights[FIRST_DELAY:])
                    inputs.append((term.channel, weights, -profiles[term.channel].basis.sd))
                for channel, weights, divisor in inputs:
                    for k in candidates[channel]:
                        places.append((k * len(asset.views) + v, using))
                        parts.append(weights)
                        divisors.append((divisor, view.envelope.middle))
        pair, using_each = np.array(places, np.int64).reshape(-1, 2).T
        pairs, row = np.unique(pair, return_inverse=True)
        self._rows, self.views = np.divmod(pairs, max(len(asset.views), 1))
        self.starts = np.searchsorted(self._rows, np.arange(len(self._members) + 1))
        self._effects, by = np.zeros((len(pairs), MOST_EXPECTATIONS, FEATURES)), np.array(divisors).reshape(-1, 2)
        np.add.at(self._effects, (row, using_each), np.array(parts).reshape(-1, FEATURES) / by[:, :1] / by[:, 1:])
        self._of_jumps = np.array([bool(view.jump) for view in asset.views], np.bool_)[self.views, None]

    def gains(self, samples: int) -> Floats:
        """The mean effect of a bias over its first so many samples, with a column for each expectation of the view."""
        gains = np.where(self._of_jumps, self._effects @ step_response(1), self._effects @ step_response(samples))
        largest = np.zeros(len(self._members))  # only the ratios within a signature matter
        np.maximum.at(largest, self._rows, np.abs(gains).max(axis=1))
        return np.asarray(gains / np.where(largest, largest, 1)[self._rows, None])

    def name(self, pattern: Floats, samples: int, shares: Floats, alarmed: Collection[int]) -> Blame:
        """`pattern` is each view's mean level over so many samples since the onset.

        `shares` is, for each view and expectation, the share of those samples that it gave, times their scaling.
        """
        gains = (self.gains(samples) * shares[self.views]).sum(axis=1)
        explained, left = _explain_all(self.starts, self.views, gains, pattern)
        flagged = np.array([any(n in alarmed for n in members) for members in self._members])
        fits = (explained > 1) & (explained * (1 - _FITS) > left * _FITS)
        # A channel that raised nothing itself is blamed only for a pattern that no alarmed one comes near explaining.
        eligible = flagged | (fits & (explained > 2 * explained[flagged].max()))
        top = int(np.argmax(np.where(eligible, explained, -1)))
        near = (flagged | fits) & (explained >= max(explained[top] - max(_NOISE, left[top] / 2), explained[top] / 2))
        touching = self._rows[(gains != 0) & np.isin(self.views, self.views[(self._rows == top) & (gains != 0)])]
        equal = [k for k in np.flatnonzero(near).tolist() if k == top or k in touching]
        equal.sort(key=lambda k: (not flagged[k], k in self._drivers, k >= self._channels, -explained[k]))
        sizes = np.zeros(self._channels)
        np.maximum.at(sizes, self._owners, np.abs(pattern))
        suspect, *together = sorted(self._members[equal[0]], key=lambda n: (n not in alarmed, -sizes[n]))
        rivals = [n for k in equal[1:] for n in self._members[k] if n not in self._members[equal[0]]]
        together = [n for n in together if sizes[n] > sizes[suspect] / 3]
        return Blame(suspect=suspect, together=tuple(together), rivals=tuple(dict.fromkeys(rivals)))


@inlined
def _explain(starts: Ints, views: Ints, gains: Floats, pattern: Floats, candidate: int) -> tuple[float, float]:
    """The sum of squares that this candidate's bias explains, and what it leaves within its signature."""
    along = length = total = 0.0
    for k in range(starts[candidate], starts[candidate + 1]):
        along += gains[k] * pattern[views[k]]
        length += gains[k] ** 2
        total += pattern[views[k]] ** 2 * (gains[k] != 0)
    explained = along**2 / length if length else 0.0
    return explained, total - explained


@kernel
def _explain_all(starts: Ints, views: Ints, gains: Floats, pattern: Floats) -> tuple[Floats, Floats]:
    explained, left = np.empty(len(starts) - 1), np.empty(len(starts) - 1)
    for candidate in range(len(explained)):
        explained[candidate], left[candidate] = _explain(starts, views, gains, pattern, candidate)
    return explained, left


@kernel
def is_sole_cause(starts: Ints, views: Ints, gains: Floats, pattern: Floats, channel: int) -> bool:
    """Whether this channel's bias explains the residuals that it touches, and clearly better than any other would."""
    explained, left = _explain(starts, views, gains, pattern, channel)
    if explained * (1 - _FITS) < left * _FITS:
        return False
    touched = np.zeros(len(pattern))
    for k in range(starts[channel], starts[channel + 1]):
        touched[views[k]] = pattern[views[k]]
    for rival in range(len(starts) - 1):
        if rival != channel and _explain(starts, views, gains, touched, rival)[0] > explained - max(_NOISE, left / 2):
            return False
    return True
