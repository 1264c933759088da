"""Storing what the detectors put out. series.py reads it."""

from collections.abc import Mapping, Sequence

import numpy as np

from monitor.core.arrays import Rows
from monitor.core.block import run_starts
from monitor.store import tiers
from monitor.store.database import Columns, Db
from monitor.store.samples import EARLIEST_US
from monitor.watch.results import Expectations, Scores

_REALS = ("statistic", "bias", "bias_sd", "beta")
_LARGEST_REAL = 3e38


def append_scores(db: Db, scores: Sequence[Scores]) -> None:
    if scores:
        parts = [_columns(part) for part in scores]
        ids = _detector_ids(db, {part.detector for part in scores})
        detector = np.repeat(np.array([ids[s.detector] for s in scores], np.int32), [len(s.watch) for s in scores])
        tiers.append(db, "scores", {**_joined(parts), "detector": detector})


def save_latest(db: Db, scores: Sequence[Scores], alarming: Mapping[int, str]) -> None:
    """Keep where lists find it cheaply each watch's last row of the detector that `alarming` names for it."""
    parts = []
    for part in scores:
        last = run_starts(part.watch)[1:] - 1
        own = [alarming[key] == part.detector for key in part.watch[last].tolist()]
        if any(own):
            parts.append(_columns(part, last[own]))
    if parts:
        columns = _joined(parts)
        order = np.lexsort((columns["time_us"], columns["watch"]))
        newest = order[run_starts(columns["watch"][order])[1:] - 1]
        db.upsert("latest_scores", "watch", {name: column[newest] for name, column in columns.items()})


def forget_latest(db: Db, watch: int, after_us: int = EARLIEST_US) -> None:
    db.run("DELETE FROM latest_scores WHERE watch = ? AND time_us > ?", watch, after_us)


def forget_between(db: Db, after_us: Mapping[int, int], through_us: int) -> None:
    """Delete scores and expectations that are to be made again: each watch's after its own time, up to `through_us`."""
    bounds = min(after_us), max(after_us), min(after_us.values()), through_us  # they let DuckDB skip whole row groups
    within = "watch BETWEEN ? AND ? AND time_us > ? AND time_us <= ?"
    with db.given({"owner": list(after_us), "after_us": list(after_us.values())}):
        for table in ("scores_new", "scores_sorted", "expectations_new", "expectations_sorted"):
            db.run(f"DELETE FROM {table} USING given WHERE watch = owner AND time_us > after_us AND {within}", *bounds)


def append_expectations(db: Db, expectations: Sequence[Expectations]) -> None:
    if expectations:
        tiers.append(db, "expectations", _joined([vars(part) for part in expectations]))


def _detector_ids(db: Db, names: set[str]) -> dict[str, int]:
    ids: dict[str, int] = dict(db.run("SELECT name, id FROM detectors"))
    for name in sorted(names - ids.keys()):
        ids[name] = len(ids)
        db.run("INSERT INTO detectors VALUES (?, ?)", ids[name], name)
    return ids


def _columns(scores: Scores, rows: Rows | slice = slice(None)) -> Columns:
    columns = {name: column[rows] for name, column in vars(scores).items() if name != "detector"}
    for name in _REALS:
        # A finite double beyond a float's range would fail the cast, and with it the whole batch.
        single = np.empty(len(columns[name]), np.float32)
        columns[name] = np.clip(columns[name], -_LARGEST_REAL, _LARGEST_REAL, out=single)
    return columns


def _joined(parts: Sequence[Columns]) -> Columns:
    return parts[0] if len(parts) == 1 else {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
