"""The public data sets, each split into nominal rows and the rest, and how alarms on them are scored.

A method takes the two frames, indexed by time, and returns a table of `channel`, `raised_at` and `cleared_at`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

Method = Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]

NAB_WINDOWS = (
    ("2013-12-10 06:25", "2013-12-12 05:35"),
    ("2013-12-15 17:50", "2013-12-17 17:00"),
    ("2014-01-27 14:20", "2014-01-29 13:30"),
    ("2014-02-07 14:55", "2014-02-09 14:05"),
)
HARD_FAULTS = (3, 9, 15)
FAULT_ROW = 160


@dataclass(frozen=True)
class Confusion:
    hits: int = 0
    misses: int = 0
    false_alarms: int = 0
    quiet: int = 0

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def f1(self) -> float:
        return 2 * self.hits / (2 * self.hits + self.misses + self.false_alarms)

    @property
    def false_alarm_rate(self) -> float:
        return self.false_alarms / (self.false_alarms + self.quiet)

    def __str__(self) -> str:
        return f"{self.f1:.3f} at {self.false_alarm_rate:.1%}"


def in_alarm(alarms: pd.DataFrame, times: pd.Index) -> np.ndarray:
    """Whether any alarm is active, at each of those times."""
    active = np.zeros(len(times), bool)
    for alarm in alarms.itertuples():
        active |= (times >= alarm.raised_at) & ~(times >= alarm.cleared_at)
    return active


def skab(reference: Path, method: Method, folders: Iterable[str]) -> Confusion:
    """A row is positive while any alarm is active."""
    total = Confusion()
    for path in (path for folder in folders for path in sorted((reference / "data/skab" / folder).glob("*.csv"))):
        frame = _skab_file(path)
        sensors = frame.drop(columns=["anomaly", "changepoint"], errors="ignore")
        active = in_alarm(method(sensors[:400], sensors[400:]), sensors.index[400:])
        faulty = frame["anomaly"].to_numpy()[400:] > 0
        cells = (active & faulty, ~active & faulty, active & ~faulty, ~active & ~faulty)
        total += Confusion(*(int(cell.sum()) for cell in cells))
    return total


def bearing_frame(reference: Path) -> pd.DataFrame:
    frame = pd.read_csv(reference / "data/ims/bearing_test_2.csv", index_col="Datetime").iloc[:, 1:]
    return frame.set_axis(pd.to_datetime(frame.index, format="%Y.%m.%d.%H.%M.%S"))


def bearing(reference: Path, method: Method) -> tuple[str, int] | None:
    """The channel and the row of the first alarm."""
    frame = bearing_frame(reference)
    alarms = method(frame[:300], frame[300:]).sort_values("raised_at", kind="stable")
    return (alarms["channel"].iloc[0], frame.index.get_loc(alarms["raised_at"].iloc[0])) if len(alarms) else None


def nab(reference: Path, method: Method) -> tuple[int, int]:
    """The windows in which an alarm was raised, and the alarms raised outside them."""
    frame = pd.read_csv(reference / "data/nab/machine_temperature_system_failure.csv", index_col=0, parse_dates=True)
    frame = frame[~frame.index.duplicated()].sort_index()
    raised = method(frame[:2000], frame[2000:])["raised_at"]
    inside = np.array([raised.between(pd.Timestamp(start), pd.Timestamp(end)) for start, end in NAB_WINDOWS])
    return int(inside.any(axis=1).sum()), int((~inside.any(axis=0)).sum())


def tennessee_runs(reference: Path) -> tuple[pd.DataFrame, dict[int, pd.DataFrame]]:
    """The nominal run, and the others by their fault's number; 0 is healthy."""
    folder = reference / "data/tep"
    runs = {int(path.name[1:3]): _tennessee_frame(np.loadtxt(path)) for path in sorted(folder.glob("d*_te.dat"))}
    return _tennessee_frame(np.loadtxt(folder / "d00.dat").T), runs


def tennessee(reference: Path, method: Method) -> tuple[int, dict[int, int | None]]:
    """The channels that alarm on the healthy run, and for each fault the samples to the first alarm after it."""
    nominal, runs = tennessee_runs(reference)
    healthy, delays = 0, {}
    for fault, data in runs.items():
        alarms = method(nominal, data)
        if fault:
            rows = data.index.get_indexer(alarms["raised_at"]) - FAULT_ROW
            delays[fault] = int(rows[rows >= 0].min()) if (rows >= 0).any() else None
        else:
            healthy = alarms["channel"].nunique()
    return healthy, delays


@cache
def _skab_file(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep=";", index_col="datetime", parse_dates=True)


def _tennessee_frame(rows: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(rows, index=pd.date_range("2000-01-01", periods=len(rows), freq="3min"))
