"""What the expect stage gives the checks."""

from dataclasses import dataclass

from monitor.core.arrays import Floats, Ints
from monitor.core.readings import Readings
from monitor.watch.expect.curves import Series
from monitor.watch.expect.even_rows import EvenRows


@dataclass(frozen=True)
class Residuals:
    """One series for each watch: its channel or rate, less what covariates explain. Its healthy level is left in."""

    watch: Ints
    spans: Ints  # for each watch, the start and the end of its rows
    readings: Readings  # weighted, where the noise is uneven
    biases: Floats | None = None  # those rows without the weight and about their nominal mean; NaN for other rows

    def of(self, n: int) -> tuple[Readings, Floats | None]:
        rows = slice(*self.spans[n])
        return self.readings[rows], None if self.biases is None else self.biases[rows]


@dataclass(frozen=True)
class GroupResiduals:
    watch: Ints
    series: list[Series]


@dataclass(frozen=True)
class Predictions:
    """For each state-space watch its rows, and what the outputs less their offsets should be; NaN while unknown."""

    watch: Ints
    predicted: list[tuple[EvenRows, Floats]]
