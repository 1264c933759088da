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
    ratios = np.empty((LONGEST_WINDOW, MOST_SHIFTS))  # of the span's own samples, until they leave the window
    for slot, start, stop in spans:
        table, search, state = models[slot].table, searches[slot], states[slot]
        cells, sums, levels, window = search.cells, state.sums, state.levels, search.window
        place, count = state.seen % window, search.count
        for row in range(start, stop):
            if state.seen >= window:
                if row - start < window:
                    _log_ratios(table, search, state.innovations[place], ratios, place)
                for g in range(count):
                    sums[g] -= ratios[place, g]
            sample = samples[row]
            state.innovations[place], levels[place] = sample.innovation, sample.level
            state.times_us[place] = sample.time_us
            state.seen += 1
            _log_ratios(table, search, sample.innovation, ratios, place)
            best, highest = 0, -np.inf
            for g in range(count):
                sums[g] = total = sums[g] + ratios[place, g]
                best, highest = (g, total) if total > highest else (best, highest)
            age, place = min(state.seen, window), place + 1 if place + 1 < window else 0
            onset_us = state.times_us[place if age == window else 0]
            write_output(outputs[row], highest, cells[best] / CELLS_PER_SD, _sum(levels, age), age, onset_us)


@inlined
def _log_ratios(table: Table, search: Row, innovation: float, ratios: Floats, place: int) -> None:
    cell, fraction = locate(innovation)
    healthy, cap = look_up(table, cell, fraction)[0], search.cap
    for g in range(search.count):
        ratios[place, g] = min(shifted_density(table, search, g, innovation, cell, fraction) - healthy, cap)


@inlined
def _sum(levels: Rows, count: int) -> float:
    """Afresh, since a running sum never recovers the digits that a huge value cost it. Four sums overlap in time."""
    a = b = c = d = 0.0
    for k in range(np.uint64(count // 4)):
        first = np.uint64(4) * k
        a, b = a + float(levels[first]), b + float(levels[first + np.uint64(1)])
        c, d = c + float(levels[first + np.uint64(2)]), d + float(levels[first + np.uint64(3)])
    for k in range(count - count % 4, count):
        a += float(levels[k])
    return (a + b) + (c + d)


GLR = Detector("glr", _STATE, _run, log_excess=lambda window: 1.0 - math.log(window))
