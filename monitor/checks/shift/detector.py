"""What a detector of one channel is, and what all of them share."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.records import Record
from monitor.nominal.level.guard import (
    CELLS_PER_SD,
    LARGEST_INNOVATION,
    LARGEST_SHIFT,
    TABLE_SIZE,
    Table,
    look_up,
)

MOST_SHIFTS = 32
CELLS_PER_BAND = 8

SEARCH = np.dtype(
    [
        ("cap", "f8"),
        ("smallest_shift", "f8"),
        ("window", "i8"),
        ("count", "i8"),
        ("cells", "i8", MOST_SHIFTS),  # the grid, in cells of the table
        ("floors", "f8", MOST_SHIFTS),
        # For each band of the table's cells, a bit for each shift whose log-ratio can be positive there.
        ("favoured", "u4", TABLE_SIZE // CELLS_PER_BAND),
    ]
)
DETECTOR_OUTPUT = np.dtype(
    [
        ("statistic", "f8"),
        ("shift", "f8"),  # the likeliest, in innovation sd
        ("level", "f8"),  # the mean since the onset
        ("age", "i8"),  # samples since the onset, that one and this one included
        ("onset_us", "i8"),
    ]
)

# The nodes of the table between which an innovation can lie.
_FIRST_CELL = TABLE_SIZE // 2 - int(LARGEST_INNOVATION * CELLS_PER_SD)
_END_CELL = TABLE_SIZE - _FIRST_CELL + 2
_GRID_RATIO = 1.4
_BLUR_SD = 1.5
_BLUR_PEAK = math.log(0.02 / _BLUR_SD / math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class Detector:
    """`run(models, searches, states, spans, samples, outputs)` advances many watches at once.

    For each span (slot, start, stop) it writes a DETECTOR_OUTPUT for each SAMPLE in that range, given the MODEL,
    the SEARCH and the state in that slot. A state of zeros is a fresh start.
    """

    name: str
    state: np.dtype[np.void]
    run: Callable[[Rows, Rows, Rows, Ints, Rows, Rows], None]
    # Given the window: ln(false alarms a sample) + threshold on a true model, which is what the search costs.
    log_excess: Callable[[int], float]
    version: int = 1  # of its saved state


class Search(Record):
    """Which shifts the detectors look for, in innovation sd."""

    smallest_shift: float
    cap: float  # on one sample's log-ratio
    window: int  # of `glr`; under the paper's method, also how far back an onset may lie

    def compile(self, row: Row, model: Row) -> None:
        """Fills a zeroed SEARCH record, for that MODEL record."""
        steps = math.ceil(math.log(LARGEST_SHIFT / self.smallest_shift, _GRID_RATIO))
        steps = min(steps, MOST_SHIFTS // 2 - 1)
        ratio = (LARGEST_SHIFT / self.smallest_shift) ** (1 / steps)
        cells = sorted({max(1, round(CELLS_PER_SD * self.smallest_shift * ratio**n)) for n in range(steps + 1)})
        row["cap"], row["smallest_shift"], row["window"] = self.cap, self.smallest_shift, self.window
        row["count"] = 2 * len(cells)
        grid, marks = row["cells"][: 2 * len(cells)], np.zeros(TABLE_SIZE, np.uint32)
        grid[:] = cells + [-cell for cell in cells]
        _survey(model["table"], model["information"], grid, row["floors"], marks, row["favoured"])


@kernel
def _survey(table: Table, information: float, cells: Ints, floors: Floats, marks: Rows, favoured: Rows) -> None:
    """Fills `floors` and `favoured`. `marks` is zeroed room for a bit for each node and shift."""
    for g in range(len(cells)):
        shift, bit = cells[g], np.uint32(1 << g)
        floors[g] = floor = floor_for(shift / CELLS_PER_SD, information)
        for cell in range(_FIRST_CELL, _END_CELL):
            residual = (cell - TABLE_SIZE // 2 - shift) * (1 / CELLS_PER_SD)
            shifted = floored(np.float64(table[np.uint64(cell - shift)]), residual, floor)
            # The slack covers the floor's bulge between two nodes.
            marks[cell] |= bit if shifted > table[cell] - 1e-3 else np.uint32(0)
    for cell in range(_FIRST_CELL, _END_CELL):
        favoured[cell // CELLS_PER_BAND] |= marks[cell]
        favoured[(cell - 1) // CELLS_PER_BAND] |= marks[cell]  # each node also ends the cell before it


@inlined
def floor_for(shift: float, information: float) -> float:
    """The peak of the broad density that is laid under the one shifted by `shift`.

    A shift is only ever known roughly. Without the floor, for a density with narrow modes, a true shift between two
    of the grid would miss every mode, and score nothing. Shifts small beside the modes need no such floor.
    """
    return _BLUR_PEAK if shift * shift * information >= 4 else -np.inf


@inlined
def floored(log_density: float, residual: float, floor: float) -> float:
    return max(log_density, floor - residual * residual * (0.5 / _BLUR_SD**2))


@inlined
def shifted_density(table: Table, search: Row, g: int, innovation: float, cell: int, fraction: float) -> float:
    """The log density of `innovation`, which lies at `cell` and `fraction`, under shift `g` of the grid."""
    cells = search.cells[g]
    return floored(look_up(table, cell - cells, fraction)[0], innovation - cells * (1 / CELLS_PER_SD), search.floors[g])


@inlined
def write_output(output: Row, statistic: float, shift: float, total: float, age: int, onset_us: int) -> None:
    """`total` is the sum of the `age` levels since the onset."""
    output.statistic, output.shift, output.level = max(statistic, 0.0), shift, total / age
    output.age, output.onset_us = age, onset_us
