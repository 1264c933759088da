"""`window-glr`: the sliding-window test for each fault direction, at a ladder of window lengths at once.

Short windows catch a large fault at once and long ones a small fault in the end. As the windows slide, the start of
each passes over the onset. One more test for each direction looks for a fault that began before the longest window.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from monitor.core.arrays import Floats, Ints, kernel
from monitor.core.errors import InputError
from monitor.statespace.directions import Directions
from monitor.statespace.options import StateSpaceOptions
from monitor.statespace.window import WindowTest, shortest_window

_LADDER = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
# With fewer values, a window's estimate of the noise scale is too loose to be of use.
_FEWEST_FOR_SCALE = 12

DIRECTION, LENGTH, FIRST, STOP, LASTING = range(5)


@dataclass(frozen=True)
class WindowLadder:
    """Each test is a few orthonormal filters on the standardised innovations."""

    tests: Ints  # a row for each: DIRECTION, LENGTH, its FIRST and STOP among the filters, and whether it is LASTING
    filters: Floats  # (filters, longest window · outputs); a shorter window fills the end of its row
    sizes: Floats  # each filter's weight in its test's estimate of the fault
    unknown_scale: bool
    longest: WindowTest

    @staticmethod
    def build(directions: Directions, options: StateSpaceOptions, window: int) -> "WindowLadder":
        system, choices = directions.system, (options.test, options.robust, options.degree, options.unknown_scale)

        def test_of(length: int) -> WindowTest:
            return WindowTest(system, length, directions.Bf, directions.Df, *choices, names=directions.names)

        longest, shortest = test_of(window), shortest_window(system, *choices)
        if options.unknown_scale:
            shortest = max(shortest, -(-(_FEWEST_FOR_SCALE + longest.dof + system.states) // system.outputs))
        found = [
            (direction, test.length, False, projection.T, test.size_filter(direction) @ projection)
            for test in (*(test_of(length) for length in _LADDER if shortest <= length < window), longest)
            for direction, projection in enumerate(test.projections)
            if projection.size
        ]
        if options.test == "kalman" and not options.robust:
            for direction, signature in enumerate(np.tile(directions.lasting_signatures, (window, 1)).T):
                if norm := np.linalg.norm(signature):
                    found.append((direction, window, True, signature[None] / norm, np.array([1 / norm])))
        if not found:
            raise InputError(
                f"the {'robust ' * options.robust}{options.test} test can see none of the fault directions "
                f"({', '.join(directions.names)}); choose the kalman test, a longer window or other directions"
            )
        stops = np.cumsum([len(weights) for *_, weights in found])
        tests = [(d, n, stop - len(w), stop, lasting) for (d, n, lasting, _, w), stop in zip(found, stops, strict=True)]
        filters = [np.pad(rows, ((0, 0), (window * system.outputs - rows.shape[1], 0))) for *_, rows, _ in found]
        sizes = np.concatenate([weights for *_, weights in found])
        return WindowLadder(np.array(tests, np.int64), np.vstack(filters), sizes, options.unknown_scale, longest)

    @property
    def dof(self) -> int:
        return int((self.tests[:, STOP] - self.tests[:, FIRST]).max())

    def per_test(self, by_filter: Floats) -> Floats:
        """Sums the last axis over each test's filters."""
        return np.asarray(np.add.reduceat(by_filter, self.tests[:, FIRST], axis=-1))

    def threshold(self, every: float) -> float:
        """The log-ratio that healthy data passes at most once in `every` samples, by the union bound."""
        return float(scipy.special.chdtri(self.dof, 1 / (every * len(self.tests)))) / 2

    def every(self, threshold: float) -> float:
        return 1 / min(max(len(self.tests) * float(scipy.special.chdtrc(self.dof, 2 * threshold)), 1e-43), 1.0)

    def scan(
        self, innovations: Floats, first: int, inflation: Floats, gates: Floats, threshold: float, out: Floats
    ) -> tuple[int, bool]:
        """Score rows from `first` until a test passes both `threshold` and its gate on the fault's size.

        Returns the number of rows scored, and whether the last passed. A row of `out` gets the highest log-ratio, its
        test's number and its estimate of the fault. A whole window must lie before `first`.
        """
        return _scan(
            innovations,
            first,
            self.tests,
            self.filters,
            self.sizes,
            self.unknown_scale,
            inflation,
            gates,
            threshold,
            out,
        )


@kernel
def _scan(
    innovations: Floats, first: int, tests: Ints, filters: Floats, sizes: Floats, unknown_scale: bool,
    inflation: Floats, gates: Floats, threshold: float, out: Floats,
) -> tuple[int, bool]:  # fmt: skip
    outputs, width = innovations.shape[1], filters.shape[1]
    raw = innovations.ravel()
    flat = np.empty(len(raw))
    for i in range(len(raw)):
        flat[i] = 0.0 if np.isnan(raw[i]) else raw[i]
    for row in range(first, len(innovations)):
        end, passed, best = (row + 1) * outputs, False, out[row - first]
        best[0] = -1.0
        for test in range(len(tests)):
            span = tests[test, LENGTH] * outputs
            window = flat[end - span : end]
            explained, size = 0.0, 0.0
            for f in range(tests[test, FIRST], tests[test, STOP]):
                weights, z = filters[f, width - span :], 0.0
                for i in range(span):
                    z += weights[i] * window[i]
                explained += z * z
                size += sizes[f] * z
            if unknown_scale:
                explained = _scale_free(explained, raw[end - span : end], tests[test, STOP] - tests[test, FIRST])
            statistic = explained / (2 * inflation[test])
            passed = passed or (statistic > threshold and abs(size) > gates[test])
            if statistic > best[0]:
                best[0], best[1], best[2] = statistic, test, size
        if passed:
            return row + 1 - first, True
    return len(innovations) - first, False


@kernel
def _scale_free(explained: float, window: Floats, dof: int) -> float:
    """Twice the log-ratio with the noise scale maximised out, and Bartlett's factor to make it χ² again."""
    energy, count = 0.0, 0
    for innovation in window:
        if not np.isnan(innovation):
            energy += innovation * innovation
            count += 1
    if energy == 0.0:
        return 0.0
    return float(-max(count - dof / 2 - 1, 0.0) * np.log(max(1 - explained / energy, 1e-300)))
