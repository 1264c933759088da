"""`glr`: the likelihood ratio of the latest samples, maximised over the bias.

Each shift of the grid keeps the sum of its log-ratios over a sliding window. Until the window is full, the samples
so far stand in for it.
"""

import math

import numpy as np

from monitor.checks.shift.detector import MOST_SHIFTS, Detector, shifted_density, write_output
from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.nominal.level.guard import CELLS_PER_SD, Table, locate, look_up

LONGEST_WINDOW = 128

_STATE = np.dtype(
    [
        ("seen", "<i8"),
        ("sums", "<f8", MOST_SHIFTS),
        ("innovations", "<f8", LONGEST_WINDOW),
        ("levels", "<f4", LONGEST_WINDOW),
        ("times_us", "<i8", LONGEST_WINDOW),
    ]
)


@kernel
def _run(models: Rows, searches: Rows, states: Rows, spans: Ints, samples: Rows, outputs: Rows) -> None:
    for slot, start, stop in spans:
        table, search, state = models[slot].table, searches[slot], states[slot]
        cells, sums, levels, window = search.cells, state.sums, state.levels, search.window
        for row in range(start, stop):
            place = state.seen % window
            if state.seen >= window:
                _add(table, search, state.innovations[place], -1.0, sums)
            sample = samples[row]
            state.innovations[place], levels[place] = sample.innovation, sample.level
            state.times_us[place] = sample.time_us
            state.seen += 1
            _add(table, search, sample.innovation, 1.0, sums)
            best, highest = 0, -np.inf
            for g in range(search.count):
                if sums[g] > highest:
                    best, highest = g, sums[g]
            age = min(state.seen, window)
            total = 0.0  # summed afresh, since a running sum never recovers the digits that a huge value cost it
            for k in range(age):
                total += float(levels[k])
            onset_us = state.times_us[(state.seen - age) % window]
            write_output(outputs[row], highest, cells[best] / CELLS_PER_SD, total, age, onset_us)


@inlined
def _add(table: Table, search: Row, innovation: float, weight: float, sums: Floats) -> None:
    cell, fraction = locate(innovation)
    healthy = look_up(table, cell, fraction)[0]
    for g in range(search.count):
        sums[g] += weight * min(shifted_density(table, search, g, innovation, cell, fraction) - healthy, search.cap)


GLR = Detector("glr", _STATE, _run, log_excess=lambda window: 1.0 - math.log(window))
