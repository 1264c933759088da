"""`sequential-em`: a few candidate onsets, each of which learns its own bias as the samples come.

Candidate k starts afresh every 2^(k+1) samples, unless it leads, so their ages are spread geometrically. Each scores
a sample with the estimate from before it, which makes its likelihood ratio a martingale while nothing has changed,
and then takes one stochastic EM step.
"""

import math

import numpy as np

from monitor.checks.shift.detector import Detector, floor_for, floored, write_output
from monitor.core.arrays import Ints, Rows, inlined, kernel
from monitor.nominal.level.guard import LARGEST_SHIFT, locate, look_up

CANDIDATES = 12

_STATE = np.dtype(
    [
        ("seen", "<i8"),
        ("leader", "<i8"),
        ("sums", "<f8", CANDIDATES),
        ("shifts", "<f8", CANDIDATES),
        ("totals", "<f8", CANDIDATES),
        ("ages", "<i8", CANDIDATES),  # 0 for one that has not started
        ("onsets_us", "<i8", CANDIDATES),
    ]
)
# Beyond this many sd, as between narrow modes, the density is too flat for a gradient to say how far off a sample is.
_BULK_SD = 4.0


@kernel
def _run(models: Rows, searches: Rows, states: Rows, spans: Ints, samples: Rows, outputs: Rows) -> None:
    for slot, start, stop in spans:
        table, information, state = models[slot].table, models[slot].information, states[slot]
        variance, smallest, cap = 1 / information, searches[slot].smallest_shift, searches[slot].cap
        sums, shifts, totals, ages = state.sums, state.shifts, state.totals, state.ages
        for row in range(start, stop):
            innovation, level = samples[row].innovation, samples[row].level
            cell, fraction = locate(innovation)
            healthy, pull = look_up(table, cell, fraction)
            state.seen += 1
            fresh = due_candidate(state.seen, state.leader, sums[state.leader])
            best, highest = fresh, 0.0
            for k in range(CANDIDATES):
                if k == fresh or ages[k] == 0:
                    continue
                # A shift smaller than the model's own error would find that error.
                shift = math.copysign(max(abs(shifts[k]), smallest), shifts[k])
                cell, fraction = locate(innovation - shift)
                shifted, slope = look_up(table, cell, fraction)
                sums[k] += min(floored(shifted, innovation - shift, floor_for(shift, information)) - healthy, cap)
                totals[k] += level
                ages[k] += 1
                shifts[k] = _limited(shifts[k] + (shift - shifts[k] + slope * variance) / (ages[k] + 1))
                if sums[k] > highest:
                    best, highest = k, sums[k]
            astray = abs(innovation) > _BULK_SD or floored(healthy, innovation, floor_for(_BULK_SD, 1.0)) > healthy
            shifts[fresh] = _limited(innovation if astray else pull * variance / 2)
            sums[fresh], totals[fresh], ages[fresh], state.onsets_us[fresh] = 0.0, level, 1, samples[row].time_us
            state.leader = best
            write_output(outputs[row], highest, shifts[best], totals[best], ages[best], state.onsets_us[best])


@inlined
def due_candidate(seen: int, leader: int, leading_sum: float) -> int:
    """The one whose turn it is to start afresh: the count of trailing zeros in `seen`, sparing the leader."""
    k = 0
    while k < CANDIDATES - 1 and not (seen >> k) & 1:
        k += 1
    if k == leader and leading_sum > 0:
        return 1 if k == 0 else 0
    return k


@inlined
def _limited(shift: float) -> float:
    return min(max(shift, -LARGEST_SHIFT), LARGEST_SHIFT)


SEQUENTIAL_EM = Detector("sequential-em", _STATE, _run, log_excess=lambda _: -2.2)
