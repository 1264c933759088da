"""The Detectability page's answers in words and numbers."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.alarms.finding import amount
from monitor.core.plurals import counted
from monitor.core.times import duration_in_words
from monitor.offline.detectability import MOST_SAMPLES, RARELY, Comparison, DirectionOutlook, Outlook
from monitor.ui.detectability_figures import Question
from monitor.ui.markup import Html, table, tile, tiles


def starting_bias(outlook: Outlook) -> float:
    """A round size that the watch catches, but not at once."""
    return float(f"{2 * outlook.smallest:.2g}") if 0 < outlook.smallest < math.inf else 1.0


def _size(bias: float, unit: str) -> str:
    return amount(bias, unit) if math.isfinite(bias) else "none"


def _wait(outlook: Outlook, samples: float) -> str:
    return f"{counted(round(samples), 'sample')} ({duration_in_words(round(samples) * outlook.fitted.period_s)})"


def _chance(probability: float) -> str:
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{100 * probability:.2g}%"


def answer(question: Question) -> str:
    outlook, shift = question.outlook, amount(question.bias, question.unit)
    if math.isinf(outlook.smallest):
        return "This watch's test cannot see such a fault, whatever its size. Choose another test on the Models page."
    if math.isinf(delay := outlook.delay(question.bias)):
        return (
            f"A shift of {shift} may well go unnoticed, even after {_wait(outlook, MOST_SAMPLES)}. "
            f"The watch needs more than {amount(max(outlook.smallest, question.bias), question.unit)}."
        )
    return f"A shift of {shift} raises an alarm after about {_wait(outlook, delay)}."


def key_figures(question: Question) -> Html:
    outlook, unit, samples = question.outlook, question.unit, question.samples
    gain, within = outlook.gain_over_gaussian(samples), f"within {_wait(outlook, samples)}"
    use = "would save" if isinstance(outlook, DirectionOutlook) else "saves"
    return tiles(
        tile("Smallest shift noticed", _size(outlook.smallest, unit), "given time"),
        tile(f"Caught {1 - RARELY:.0%} of the time", _size(outlook.surely_caught(samples), unit), within),
        tile(
            f"Chance of missing {amount(question.bias, unit)}",
            _chance(float(outlook.miss(question.bias, np.array([float(samples)]))[0])),
            f"{within}; one ideal test: β {_chance(float(outlook.beta(question.bias, samples)))}",
        ),
        tile(
            "Gain over a Gaussian model",
            f"Ψ = {gain:.2f}",
            f"using the noise's shape {use} {1 - 1 / gain:.0%} of the samples"
            if gain > 1.02
            else "the noise is as good as Gaussian",
        ),
    )


def comparison_table(comparison: Comparison, outlooks: Sequence[Outlook], units: Sequence[str], window: int) -> Html:
    sizes = comparison.sizes[:, comparison.lengths.index(window)]
    return table(
        (f"Fault, with a window of {window}", *comparison.tests),
        (
            (each.name, *(amount(size, unit) if np.isfinite(size) else "invisible" for size in sizes[:, each.index]))
            for each, unit in zip(outlooks, units, strict=True)
        ),
    )
