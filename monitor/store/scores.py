"""Storing the extremes of what the detectors put out, and where each watch stands. series.py reads them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from monitor.core.arrays import Rows
from monitor.store import segments, tiers
from monitor.store.database import Columns, Db
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.store.series import SAME_ROW, Detail
from monitor.watch.extremes import NEVER_US, REALS, Kept, Latest

_LATEST = ("time_us", "onset_us", "about", *REALS)


def append_kept(db: Db, kept: Kept) -> None:
    ids = detector_ids(db, set(kept.scores)) if kept.scores else {}
    if rows := {name: np.concatenate(parts) for name, parts in kept.scores.items() if parts}:
        detector = np.repeat(np.array([ids[name] for name in rows], np.int32), [len(own) for own in rows.values()])
        tiers.append(db, "scores", {**_columns(np.concatenate(list(rows.values()))), "detector": detector})
    if kept.expectations:
        columns = _columns(np.concatenate(kept.expectations))
        medians = {name: pa.array(columns[name], from_pandas=True) for name in ("median_residual", "median_size")}
        tiers.append(db, "expectations", {**columns, **medians})
    if kept.scored:
        db.append(
            "scored", dict(zip(("watch", "first_us", "last_us"), np.concatenate(kept.scored).T.copy(), strict=True))
        )


def store_whole(db: Db, detail: Detail) -> None:
    """Those rows take the place of the extremes among them."""
    if (rows := detail.rows) is None:
        return
    output, times_us = detail.output, (int(rows["time_us"].min()), int(rows["time_us"].max()))
    same = " AND ".join(f"t.{name} = given.{name}" for name in SAME_ROW[output].split(", "))
    with db.given({str(name): column.to_numpy() for name, column in rows.items()}):
        for tier in ("new", "sorted"):
            db.run(f"DELETE FROM {output}_{tier} t USING given WHERE {same} AND t.time_us BETWEEN ? AND ?", *times_us)
        db.run(f"INSERT INTO {output}_sorted BY NAME FROM given")


def save_latest(db: Db, latest: Sequence[Latest]) -> None:
    """A watch that has no score among them keeps the one that is stored."""
    watch, output_us, from_us, score = (np.concatenate(own) for own in zip(*map(_fields, latest), strict=True))
    scored = score["time_us"] != NEVER_US
    for rows, whole in ((np.flatnonzero(scored), True), (np.flatnonzero(~scored), False)):
        if len(rows):
            standing = {"watch": watch[rows], "output_us": output_us[rows]}
            standing["scored_from_us"] = pa.array(from_us[rows], mask=from_us[rows] == NEVER_US)
            own = {name: score[name][rows] for name in _LATEST if whole}
            db.upsert_meanwhile("latest_scores", "watch", {**own, **standing})


def forget_latest(db: Db, watch: int, after_us: int = EARLIEST_US) -> None:
    db.run("DELETE FROM latest_scores WHERE watch = ? AND time_us > ?", watch, after_us)


def forget_between(
    db: Db, after_us: Mapping[int, int], through_us: int, tier_names: Sequence[str] = ("new", "sorted")
) -> None:
    """Delete output that is to be made again: each watch's after its own time, up to `through_us`."""
    bounds = min(after_us), max(after_us), min(after_us.values()), through_us  # they let DuckDB skip whole row groups
    within = "watch BETWEEN ? AND ? AND time_us > ? AND time_us <= ?"
    overlaps = f"watch = owner AND last_us > after_us AND first_us <= {through_us:d}"
    with db.given({"owner": list(after_us), "after_us": list(after_us.values())}):
        for table in (f"{series}_{tier}" for series in ("scores", "expectations") for tier in tier_names):
            db.run(f"DELETE FROM {table} USING given WHERE watch = owner AND time_us > after_us AND {within}", *bounds)
        db.run(
            f"""INSERT INTO scored FROM (
                SELECT watch, unnest([first_us, {through_us + 1:d}]) AS first_us, unnest([after_us, last_us]) AS last_us
                FROM scored JOIN given ON {overlaps}
            ) WHERE first_us <= last_us;
            DELETE FROM scored USING given WHERE {overlaps}"""
        )


def forget_after(db: Db, after_us: Mapping[int, int]) -> None:
    """Of each watch, all output after its own time, and where it stands."""
    if after_us:
        with db.given({"owner": list(after_us)}):
            db.run(
                """INSERT INTO scored SELECT watch, scored_from_us, time_us FROM latest_scores
                WHERE watch IN (FROM given) AND scored_from_us IS NOT NULL;
                DELETE FROM latest_scores WHERE watch IN (FROM given)"""
            )
        forget_between(db, after_us, LATEST_US, ("new", "sorted", "kept", "coarse"))
        stops = [segments.SegmentStart(key, own, None, segments.Setup(False)) for key, own in after_us.items()]
        segments.add_starts(db, stops)


def forget_coverage(db: Db, watch: int, first_us: int, last_us: int) -> None:
    """For a stretch whose samples are gone: others of the same times are not to pass for judged."""
    forget_between(db, {watch: first_us - 1}, last_us, ())
    segments.add_starts(db, [segments.SegmentStart(watch, first_us - 1, None, segments.Setup(False))], last_us)


def latest_times_us(db: Db) -> dict[int, int]:
    """By watch, the time of its last score."""
    return dict(db.run("SELECT watch, time_us FROM latest_scores WHERE time_us IS NOT NULL"))


def detector_ids(db: Db, new: set[str] | None = None) -> dict[str, int]:
    """By name. The writer may add `new` ones."""
    ids: dict[str, int] = dict(db.run("SELECT name, id FROM detectors"))
    for name in sorted((new or set()) - ids.keys()):
        ids[name] = len(ids)
        db.run("INSERT INTO detectors VALUES (?, ?)", ids[name], name)
    return ids


def _fields(latest: Latest) -> tuple[Rows, ...]:
    return latest.watch, latest.output_us, latest.scored_from_us, latest.score


def _columns(rows: Rows) -> Columns:
    return {name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()}
