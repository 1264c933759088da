"""The methods under test, each a function from nominal and later rows to a table of alarms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from river.drift import ADWIN, PageHinkley

import monitor
from monitor.core.arrays import Bools, Floats
from testbed.real_sets import Method

# Takes the standardised nominal and later values, and marks each later row at which an alarm is active.
Marker = Callable[[Floats, Floats], Bools]

_HOLD = 20


def biaswatch(nominal: pd.DataFrame, data: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    alarms = monitor.detect(nominal, data, **settings).alarms
    return alarms[alarms["kind"] == "bias"]


def with_tolerance_times(factor: float) -> Method:
    """biaswatch, with each channel's `auto` tolerance multiplied and then given as a number."""

    def method(nominal: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
        watches = monitor.detect(nominal, data[:0]).watches
        return biaswatch(nominal, data, tolerance={name: factor * watch.tolerance for name, watch in watches.items()})

    return method


def three_sigma(_: Floats, values: Floats) -> Bools:
    return np.abs(values) > 3


def drift_marker(make: Callable[[], Any], nominal: Floats, values: Floats) -> Bools:
    """river's detectors only say "now". An alarm is held for as long as the mean of 20 samples is 1 sd off nominal."""
    detector = make()
    for value in nominal.tolist():
        detector.update(value)
    off = np.abs(pd.Series(values).rolling(_HOLD, min_periods=1).mean().to_numpy()) > 1
    marks, active = [], False
    for value, is_off in zip(values.tolist(), off.tolist(), strict=True):
        detector.update(value)
        active = detector.drift_detected or (active and is_off)
        marks.append(active)
    return np.array(marks)


def by_channel(marker: Marker, nominal: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    tables = []
    for name in data.columns:
        mean, sd = nominal[name].mean(), nominal[name].std() or 1.0
        marks = marker(((nominal[name] - mean) / sd).to_numpy(), ((data[name] - mean) / sd).to_numpy())
        edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
        labels = data.index.to_series().reset_index(drop=True)
        raised, cleared = labels.iloc[edges[::2]].to_numpy(), labels.reindex(edges[1::2]).to_numpy()
        tables.append(pd.DataFrame({"channel": name, "raised_at": raised, "cleared_at": cleared}))
    return pd.concat(tables, ignore_index=True)


PEERS: dict[str, Method] = {
    "ADWIN": partial(by_channel, partial(drift_marker, ADWIN)),
    "Page-Hinkley": partial(by_channel, partial(drift_marker, PageHinkley)),
    "3-sigma": partial(by_channel, three_sigma),
}
