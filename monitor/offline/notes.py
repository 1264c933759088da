"""What a watch made of a stretch of data, beyond its alarms."""

import numpy as np

from monitor.core.readings import ReadingsByChannel
from monitor.offline.period_notes import PeriodTally
from monitor.watch.fit.derived_findings import unjudged_in_words
from monitor.watch.fitted import FittedWatch


def notes_on(fitted: FittedWatch, readings: ReadingsByChannel) -> list[str]:
    """Which samples it did not judge and why, and whether the logging period changed."""
    model, first = fitted.model, readings[fitted.config.channels[0]]
    notes = []
    if model.kind == "derived":
        notes = unjudged_in_words(fitted.config, model.derivation, readings)
    elif model.kind == "single":
        reasons = {code: f"they hold the error code {code:.12g}" for code in model.habits.error_codes}
        if (rest := model.habits.rest_value) is not None:
            reasons[rest] = f"they read exactly {rest:.12g}, as in a stop"
        counts = {reason: np.count_nonzero(first.value[first.good] == value) for value, reason in reasons.items()}
        notes = [f"{count:,} samples were not judged: {reason}." for reason, count in counts.items() if count]
    tally = PeriodTally(fitted)
    tally.add(first.time_us)
    return notes + tally.notes()
