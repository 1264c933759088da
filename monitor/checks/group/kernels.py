"""The three detectors for a group, compiled.

Each keeps, for some stretches that end at the latest row, the sums of its rows. A row is the evidence of each view
(see `group_evidence`) followed by the levels. `clock[0]` counts the rows. Each writes, for every row, the statistic,
the age and time of the likeliest onset, and the mean level since then.
"""

from typing import NamedTuple

import numpy as np

from monitor.checks.shift.sequential_em import CANDIDATES, due_candidate
from monitor.core.arrays import Floats, Ints, kernel
from monitor.density.components import responsibilities
from monitor.nominal.group.filter import whitened_length

OCTAVES = 10
ONSETS_PER_OCTAVE = 4


class GroupOutputs(NamedTuple):
    statistic: Floats
    age: Ints
    onset_us: Ints
    level: Floats

    @staticmethod
    def empty(size: int, dimension: int) -> "GroupOutputs":
        return GroupOutputs(
            np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64), np.empty((size, dimension))
        )

    def part(self, rows: slice) -> "GroupOutputs":
        return GroupOutputs(self.statistic[rows], self.age[rows], self.onset_us[rows], self.level[rows])


@kernel
def _ratio(sums: Floats, slot: int, dimension: int, age: int, nominal_samples: float) -> float:
    """The better view's |Σu|² / 2n, allowing for the error in a centre that so many nominal samples gave."""
    best = 0.0
    for start in range(0, sums.shape[1] - dimension, dimension):
        squares = 0.0
        for i in range(start, start + dimension):
            squares += sums[slot, i] ** 2
        best = max(best, squares)
    return best / (2 * age * (1 + age / nominal_samples))


@kernel
def _write_output(
    out: GroupOutputs, row: int, statistic: float, sums: Floats, slot: int, age: int, onset_us: int
) -> None:
    out.statistic[row], out.age[row], out.onset_us[row] = statistic, age, onset_us
    dimension = out.level.shape[1]
    for i in range(dimension):
        out.level[row, i] = sums[slot, sums.shape[1] - dimension + i] / age


@kernel
def sliding_window(
    nominal_samples: float, clock: Ints, sums: Floats, onsets_us: Ints, time_us: Ints, rows: Floats, out: GroupOutputs
) -> None:
    """`sums` holds the window's rows and, last, their sum."""
    window, width = len(sums) - 1, rows.shape[1]
    for row in range(len(rows)):
        place = clock[0] % window
        clock[0] += 1
        onsets_us[place] = time_us[row]
        for i in range(width):
            sums[window, i] += rows[row, i] - sums[place, i]
            sums[place, i] = rows[row, i]
        if place == window - 1:  # summed afresh now and then, so that rounding cannot build up
            for i in range(width):
                sums[window, i] = 0.0
                for slot in range(window):
                    sums[window, i] += sums[slot, i]
        age = min(clock[0], window)
        statistic = _ratio(sums, window, out.level.shape[1], age, nominal_samples)
        _write_output(out, row, statistic, sums, window, age, onsets_us[(clock[0] - age) % window])


@kernel
def change_time(
    nominal_samples: float,
    clock: Ints,
    sums: Floats,
    ages: Ints,
    onsets_us: Ints,
    time_us: Ints,
    rows: Floats,
    out: GroupOutputs,
) -> None:
    """Octave k keeps as onsets the latest few rows whose count is a multiple of 2^k."""
    for row in range(len(rows)):
        for octave in range(OCTAVES):
            if clock[0] & ((1 << octave) - 1):
                break
            slot = octave * ONSETS_PER_OCTAVE + (clock[0] >> octave) % ONSETS_PER_OCTAVE
            ages[slot], onsets_us[slot] = -1, time_us[row]
        clock[0] += 1
        best, highest = 0, -1.0
        for slot in range(len(ages)):
            if ages[slot] == 0:
                continue
            fresh = ages[slot] < 0
            for i in range(rows.shape[1]):
                sums[slot, i] = (0.0 if fresh else sums[slot, i]) + rows[row, i]
            ages[slot] = 1 if fresh else ages[slot] + 1
            statistic = _ratio(sums, slot, out.level.shape[1], ages[slot], nominal_samples)
            if statistic > highest:
                best, highest = slot, statistic
        _write_output(out, row, highest, sums, best, ages[best], onsets_us[best])


class EmConstants(NamedTuple):
    """The constants of `sequential_em`."""

    log_peaks: Floats
    means: Floats
    whiteners: Floats
    inverse_information: Floats
    whitener: Floats  # with `radius`, tells a far innovation
    radius: float
    cap: float  # on one sample's log-ratio
    allowance: float  # taken off each: what the error in the fitted centre could earn
    caution: float  # samples' worth of belief in no shift


@kernel
def _em_step(em_constants: EmConstants, point: Floats, scratch: Floats, step: Floats) -> float:
    """The log density at `point`. Writes to `step` the shift that the E-step pulls towards."""
    count, dimension = em_constants.means.shape
    shares, gradient = scratch[:count], scratch[count:]
    log_density = responsibilities(em_constants.log_peaks, em_constants.means, em_constants.whiteners, point, shares)
    gradient[:] = 0.0
    for k in range(count):
        if shares[k] == 0.0:
            continue
        for i in range(dimension):
            white = 0.0
            for j in range(i + 1):
                white += em_constants.whiteners[k, i, j] * (point[j] - em_constants.means[k, j])
            for j in range(i + 1):
                gradient[j] += shares[k] * em_constants.whiteners[k, i, j] * white
    for i in range(dimension):
        step[i] = 0.0
        for j in range(dimension):
            step[i] += em_constants.inverse_information[i, j] * gradient[j]
    return log_density


@kernel
def sequential_em(
    em_constants: EmConstants,
    clock: Ints,
    sums: Floats,
    shifts: Floats,
    ages: Ints,
    onsets_us: Ints,
    time_us: Ints,
    rows: Floats,
    out: GroupOutputs,
) -> None:
    """Here a row is the innovation and the levels; `sums` holds the log-ratio and the levels; `clock[1]` the leader.

    Candidate k starts afresh every 2^(k+1) rows, unless it leads. It scores each row with the shift from before it.
    """
    dimension = shifts.shape[1]
    scratch, point = np.empty(len(em_constants.log_peaks) + dimension), np.empty(dimension)
    first_step, step = np.empty(dimension), np.empty(dimension)
    for row in range(len(rows)):
        for i in range(dimension):
            point[i] = rows[row, i]
        healthy = _em_step(em_constants, point, scratch, first_step)
        # Far out the density is too flat for a gradient to say how far off a sample is.
        far = whitened_length(em_constants.whitener, point) > 1.5 * em_constants.radius
        clock[0] += 1
        fresh = due_candidate(clock[0], clock[1], sums[clock[1], 0])
        best, highest = fresh, 0.0
        for k in range(CANDIDATES):
            if k == fresh or ages[k] == 0:
                continue
            for i in range(dimension):
                point[i] = rows[row, i] - shifts[k, i]
            sums[k, 0] += (
                min(_em_step(em_constants, point, scratch, step) - healthy, em_constants.cap) - em_constants.allowance
            )
            ages[k] += 1
            for i in range(dimension):
                shifts[k, i] += step[i] / (ages[k] + em_constants.caution)
                sums[k, 1 + i] += rows[row, dimension + i]
            if sums[k, 0] > highest:
                best, highest = k, sums[k, 0]
        sums[fresh, 0], ages[fresh], onsets_us[fresh], clock[1] = 0.0, 1, time_us[row], best
        for i in range(dimension):
            shifts[fresh, i] = rows[row, i] if far else first_step[i] / (1 + em_constants.caution)
            sums[fresh, 1 + i] = rows[row, dimension + i]
        _write_output(out, row, highest, sums, best, ages[best], onsets_us[best])
