"""A model together with the operating point about which it holds."""

from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats
from monitor.statespace.filter import Filtered
from monitor.statespace.matrices import Matrices
from monitor.statespace.model import StateSpace

# After a start or a break, a simulation may see the outputs for this many rows, to find its state.
LEAD_IN = 20


@dataclass(frozen=True)
class Plant:
    """`system` describes the outputs and inputs less their offsets."""

    system: StateSpace
    output_offset: Floats
    input_offset: Floats

    @staticmethod
    def read(matrices: Matrices) -> "Plant":
        return Plant(matrices.system(), *matrices.offsets())

    def matrices(self) -> Matrices:
        return Matrices.of(self.system, self.output_offset, self.input_offset)

    def filter(self, y: Floats, u: Floats) -> Filtered:
        return self.system.filter(y - self.output_offset, u - self.input_offset, self.system.unknown_state())

    def predict(self, y: Floats, u: Floats) -> Floats:
        """Each output from the rows before it."""
        return self.filter(y, u).predicted + self.output_offset

    def simulate(self, y: Floats, u: Floats, start: int = 0) -> Floats:
        """Each output from the inputs alone, except that the rows before `start` and each lead-in set the state."""
        hidden = (rows_since_break(u) > LEAD_IN) & (np.arange(len(y)) >= start)
        return self.predict(np.where(hidden[:, None], np.nan, y), u)


def rows_since_break(u: Floats, before: int = 0) -> Floats:
    """0 on a break, 1 on the row after it, and so on. `before` is the count on the row before the first."""
    row = np.arange(len(u), dtype=np.float64)
    return row - np.maximum.accumulate(np.where(np.isnan(u).any(axis=1), row, -1.0 - before))


def fit_offsets(system: StateSpace, y: Floats, u: Floats, input_offset: Floats, free_inputs: bool = False) -> Plant:
    """The likeliest output offsets, which are not the outputs' means unless the plant was at rest.

    An integrator hides the outputs' offsets and shows the inputs', so `free_inputs` fits those too.
    """
    m, centre = system.outputs, np.nanmean(y, axis=0)
    residual = Plant(system, centre, input_offset).filter(y, u).innovations
    seen = np.isfinite(residual)
    units = np.eye(m + system.inputs * free_inputs, m + system.inputs)
    # The innovations are linear in the offsets.
    slopes = np.column_stack([Plant(system, -e[:m], -e[m:]).filter(y * 0, u * 0).innovations[seen] for e in units])
    # A weak prior settles what the data leaves open.
    spread = 1e3 * (np.nanstd(y, axis=0) + np.sqrt(np.diag(system.R)))
    if free_inputs:
        spread = np.concatenate([spread, 1e3 * np.nanmax(np.abs(u - input_offset), axis=0)])
    design = np.vstack([slopes * spread, np.eye(len(units))])
    shift = spread * np.linalg.lstsq(design, np.pad(residual[seen], (0, len(units))), rcond=None)[0] @ units
    return Plant(system, centre + shift[:m], input_offset + shift[m:])


def fit_percent(y: Floats, expected: Floats) -> Floats:
    """100·(1 − rms error / sd) for each output: 100 is perfect, and 0 no better than the mean."""
    seen = np.isfinite(y) & np.isfinite(expected)
    with np.errstate(all="ignore"):
        mean = np.where(seen, y, 0.0).sum(axis=0) / seen.sum(axis=0)
        error, spread = (np.linalg.norm(np.where(seen, y - guess, 0.0), axis=0) for guess in (expected, mean))
        return np.asarray(100 * (1 - error / spread))
