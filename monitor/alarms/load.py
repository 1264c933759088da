"""How heavily alarms weigh on the people who answer them, in the terms of ISA-18.2."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from monitor.alarms.kinds import kinds_with
from monitor.core.arrays import Ints
from monitor.core.times import SECOND_US

FLOOD_ALARMS = 10  # a flood has more than this many
FLOOD_US = 600 * SECOND_US
CHATTER_ALARMS = 3
CHATTER_US = 600 * SECOND_US


@dataclass(frozen=True)
class Flood:
    start_us: int
    end_us: int
    alarms: int


@dataclass(frozen=True)
class AlarmLoad:
    alarms: int
    per_hour: float
    floods: list[Flood]
    chattering: list[str]  # watches that raised three alarms of a kind within ten minutes
    day_old: int  # still active, and raised more than a day ago
    worst: list[tuple[str, int]]  # the ten watches with most alarms
    median_acknowledge_s: float | None
    judged: int  # bias alarms with a verdict
    false_alarms: int
    promised_false_alarms: float  # what the watches' settings allow over the same time


def _floods(raised_us: Ints) -> list[Flood]:
    starts = np.flatnonzero(raised_us[FLOOD_ALARMS:] - raised_us[:-FLOOD_ALARMS] <= FLOOD_US)
    # Crowded windows that share an alarm are one flood.
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > FLOOD_ALARMS) + 1) if len(starts) else []
    spans = [(int(run[0]), int(run[-1]) + FLOOD_ALARMS) for run in runs]
    return [Flood(int(raised_us[first]), int(raised_us[last]), last - first + 1) for first, last in spans]


def alarm_load(alarms: pd.DataFrame, span_us: int, day_old: int, promised_false_alarms: float) -> AlarmLoad:
    """`alarms` has the columns watch, kind, raised_us, acknowledge_s and verdict, and is sorted by `raised_us`."""
    since_earlier = alarms.groupby(["watch", "kind"])["raised_us"].diff(CHATTER_ALARMS - 1)
    waits_s = alarms["acknowledge_s"].dropna()
    verdicts = alarms.loc[alarms["kind"].isin(kinds_with(is_shift=True)), "verdict"].dropna()
    return AlarmLoad(
        alarms=len(alarms),
        per_hour=len(alarms) * 3600 * SECOND_US / max(span_us, 1),
        floods=_floods(alarms["raised_us"].to_numpy(np.int64)),
        chattering=sorted(set(alarms.loc[since_earlier <= CHATTER_US, "watch"])),
        day_old=day_old,
        worst=[(str(watch), int(count)) for watch, count in alarms["watch"].value_counts().head(10).items()],
        median_acknowledge_s=float(waits_s.median()) if len(waits_s) else None,
        judged=len(verdicts),
        false_alarms=int((verdicts == "false-alarm").sum()),
        promised_false_alarms=promised_false_alarms,
    )
