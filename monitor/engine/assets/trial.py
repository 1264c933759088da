"""What an asset model makes of some samples, from a fresh start and with nothing stored."""

import numpy as np

from monitor.core.block import block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.outcome import running_alone
from monitor.watch.replay import replay
from monitor.watch.results import StepResult


def run_over(fitted: FittedAsset, readings: ReadingsByChannel) -> StepResult:
    """Each channel's key is its position in the model."""
    whole = StepResult()
    for result in replay(running_alone(fitted, keep_expectations=True), [block_of(readings)]):
        for reason in result.failures.values():
            raise InputError(f"the model failed on these samples: {reason}")
        whole.add(result)
    whole.condense()
    return whole


def residuals_of(result: StepResult, key: int) -> Readings:
    """Observed less expected, wherever that channel was judged."""
    parts = []
    for table in result.expectations:
        residual = table.observed - table.expected
        own = (table.watch == key) & np.isfinite(residual)
        parts.append(Readings(table.time_us[own], residual[own], own[own]))
    return Readings.joined(parts)
