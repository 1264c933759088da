"""`change-time`: the likelihood ratio, maximised over the bias and its onset.

For a fixed bias the maximum over all onsets is Page's CUSUM, S ← max(S, 0) + log-ratio. So the two maxima are
swapped: one CUSUM runs for each shift of a geometric grid, and the highest is used. A sample costs the same whatever
the history and however many components the mixture has.
"""

import numpy as np

from monitor.checks.shift.detector import CELLS_PER_BAND, MOST_SHIFTS, Detector, shifted_density, write_output
from monitor.core.arrays import Ints, Rows, kernel
from monitor.nominal.level.guard import CELLS_PER_SD, locate, look_up

_STATE = np.dtype(
    [
        ("running", "<i8"),  # a bit for each CUSUM that is above zero
        ("sums", "<f8", MOST_SHIFTS),
        ("totals", "<f8", MOST_SHIFTS),
        ("ages", "<i8", MOST_SHIFTS),
        ("onsets_us", "<i8", MOST_SHIFTS),
    ]
)
# The powers of two below 2^36 all leave different remainders of 37.
_BIT_POSITIONS = np.zeros(37, np.uint8)
_BIT_POSITIONS[2 ** np.arange(MOST_SHIFTS) % 37] = np.arange(MOST_SHIFTS)


@kernel
def _run(models: Rows, searches: Rows, states: Rows, spans: Ints, samples: Rows, outputs: Rows) -> None:
    for slot, start, stop in spans:
        table, search, state = models[slot].table, searches[slot], states[slot]
        sums, totals, ages, onsets_us = state.sums, state.totals, state.ages, state.onsets_us
        running, cap = state.running, search.cap
        for row in range(start, stop):
            time_us, level, innovation = samples[row].time_us, samples[row].level, samples[row].innovation
            cell, fraction = locate(innovation)
            healthy = look_up(table, cell, fraction)[0]
            # Most CUSUMs are at zero and stay there. Only those that run, or that this sample may start, are visited.
            due, were_running, running = running | search.favoured[cell // CELLS_PER_BAND], running, 0
            best, highest = 0, 0.0
            while due:
                bit = due & -due
                due ^= bit
                g = _BIT_POSITIONS[np.uint32(bit) % np.uint32(37)]
                goes_on = were_running & bit != 0
                ratio = min(shifted_density(table, search, g, innovation, cell, fraction) - healthy, cap)
                sums[g] = statistic = max(sums[g] + ratio, 0.0)
                totals[g] = totals[g] * goes_on + level
                ages[g] = ages[g] * goes_on + 1
                onsets_us[g] = onsets_us[g] * goes_on + time_us * (not goes_on)
                running |= bit * (statistic > 0)
                best, highest = (g, statistic) if statistic > highest else (best, highest)
            if running:
                shift = search.cells[best] * (1 / CELLS_PER_SD)
                write_output(outputs[row], highest, shift, totals[best], ages[best], onsets_us[best])
            else:
                write_output(outputs[row], 0.0, 0.0, level, 1, time_us)
        state.running = running


CHANGE_TIME = Detector("change-time", _STATE, _run, log_excess=lambda _: 0.0)
