"""The stretches that wait for a replay, and which model judges which stretch."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from monitor.store.database import Db, columns_of
from monitor.store.samples import LATEST_US


@dataclass(frozen=True)
class Request:
    """A stretch that a watch is still to judge."""

    watch: int
    first_us: int
    last_us: int
    samples: int  # how many in it the watch has never judged
    asked_us: int  # by the clock
    late: bool = False  # they came after newer ones
    live: bool = False  # some came from a live source, so what is found is notified
    holds: bool = False  # the watch judges nothing newer until this is done
    first_pass: bool = False  # a model that has just started is catching up, and the samples are as they were


@dataclass(frozen=True)
class ModelSpan:
    """A version judges the samples after `after_us`, up to the next span. The first also judges all earlier ones."""

    after_us: int
    model: int | None  # None while the watch was switched off


def load_requests(db: Db) -> list[Request]:
    return db.rows(Request, "FROM replays ORDER BY asked_us, watch")


def save_requests(db: Db, watches: Collection[int], requests: Sequence[Request]) -> None:
    """`requests` are all that these watches now have."""
    if watches:
        with db.given({"watch": list(watches)}):
            db.run("DELETE FROM replays WHERE watch IN (FROM given)")
        db.append("replays", columns_of(requests))


def spans_of(db: Db, key: int) -> list[ModelSpan]:
    """Of a watch or an asset, in order."""
    return db.rows(ModelSpan, "SELECT after_us, model FROM model_spans WHERE watch = ? ORDER BY after_us", key)


def begin_spans(db: Db, spans: Mapping[int, ModelSpan]) -> None:
    """For each key, a span that takes the place of all that begin no earlier."""
    if spans:
        own = spans.values()
        columns = {"watch": list(spans), "after_us": [one.after_us for one in own]}
        with db.given({**columns, "model": pa.array([one.model for one in own], pa.int32())}):
            db.run("DELETE FROM model_spans t USING given g WHERE t.watch = g.watch AND t.after_us >= g.after_us")
            db.run(
                """UPDATE checkpoints t SET for_replays = false FROM given g
                WHERE t.watch = g.watch AND t.through_us >= g.after_us AND for_replays"""
            )
            db.run("INSERT INTO model_spans BY NAME FROM given")


def assign_span(db: Db, key: int, after_us: int, through_us: int, model: int) -> None:
    """Have a version judge that stretch, and leave the rest to those that did."""
    before = spans_of(db, key)
    spans = [*(one for one in before if one.after_us < after_us), ModelSpan(after_us, model)]
    if through_us < LATEST_US and before:
        spans += [ModelSpan(through_us, span_at(before, through_us + 1)[0].model)]
        spans += [one for one in before if one.after_us > through_us]
    spans = [one for n, one in enumerate(spans) if n == 0 or one.model != spans[n - 1].model]
    db.run("DELETE FROM model_spans WHERE watch = ?", key)
    db.append("model_spans", {"watch": [key] * len(spans), **columns_of(spans)})


def span_at(spans: Sequence[ModelSpan], time_us: int) -> tuple[ModelSpan, int | None]:
    """The span that judges a sample of that time, and its end if another follows."""
    n = max(sum(one.after_us < time_us for one in spans) - 1, 0)
    return spans[n], spans[n + 1].after_us if n + 1 < len(spans) else None


def forget_orphans(db: Db) -> None:
    """What was kept for models and watches that have since been removed."""
    versions = "SELECT watch, version FROM models UNION ALL SELECT asset, version FROM asset_models"
    for table in ("model_spans", "checkpoints"):
        db.run(f"DELETE FROM {table} WHERE model IS NOT NULL AND (watch, model) NOT IN ({versions})")
    db.run("DELETE FROM replays WHERE watch NOT IN (SELECT id FROM watches)")
