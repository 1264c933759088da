"""The public data sets, and how a method is scored on each.

A method takes the nominal frame and returns a judge. A judge takes a frame and returns its alarms and incidents.
"""

import importlib.util
from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

import monitor
from testbed import real_sets, wind_turbine

Judge = Callable[[pd.DataFrame], tuple[pd.DataFrame, pd.DataFrame]]
Method = Callable[[pd.DataFrame], Judge]


class Incident(NamedTuple):
    suspect: str
    row: int


def asset_model(nominal: pd.DataFrame) -> Judge:
    model = monitor.fit_asset(nominal)

    def judge(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        result = model.diagnose(data)
        return result.alarms, result.incidents

    return judge


def scorer(reference: Path) -> ModuleType:
    """The script that comes with the whole-machine sets, and defines their scores."""
    spec = importlib.util.spec_from_file_location("score_assets", reference / "score_assets.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def machines(reference: Path, method: Method) -> tuple[dict[str, float], list[str]]:
    """The means over the sets, and a line for each."""
    script = scorer(reference)
    with redirect_stdout(StringIO()) as printed:
        means = script.report(script.load_all(), method)
    return means, printed.getvalue().splitlines()[:-1]


def tennessee(reference: Path, method: Method) -> tuple[float, float]:
    """The share of rows in alarm: of the healthy run, and of the faulty rows of all but the very hard faults."""
    nominal, runs = real_sets.tennessee_runs(reference)
    judge = method(nominal)
    active = {fault: real_sets.in_alarm(judge(data)[0], data.index) for fault, data in runs.items()}
    faulty = [rows[real_sets.FAULT_ROW :] for fault, rows in active.items() if fault not in (0, *real_sets.HARD_FAULTS)]
    return float(active[0].mean()), float(np.mean(faulty))


def skab(reference: Path, method: Method) -> real_sets.Confusion:
    return real_sets.skab(reference, lambda nominal, data: method(nominal)(data)[0], ["valve1", "valve2", "other"])


def bearing_incidents(reference: Path, method: Method) -> list[Incident]:
    frame = real_sets.bearing_frame(reference)
    incidents = method(frame[:300])(frame[300:])[1]
    return [Incident(one.suspect, frame.index.get_loc(one.raised_at)) for one in incidents.itertuples()]


def turbine(reference: Path, method: Method) -> list[tuple[int, int]]:
    """For each nominal range: the stretches that show a loss of power when it is injected, and when it is not."""
    frame, counts = wind_turbine.read_turbine(reference, all_columns=True), []
    stretches = [frame[date : date + wind_turbine.STRETCH] for date in wind_turbine.DATES]
    for rows in wind_turbine.NOMINAL.values():
        judge = method(frame[rows])
        found = [
            sum(_shows_loss(judge(one.assign(power=one["power"] * share))[0]) for one in stretches)
            for share in (1 - wind_turbine.LOSS, 1)
        ]
        counts.append((found[0], found[1]))
    return counts


def _shows_loss(alarms: pd.DataFrame) -> bool:
    return bool(((alarms["channel"] == "power") & (alarms["bias"] < 0)).any())
