"""Picking rows out of the scores and expectations of a result."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from monitor.core.arrays import Bools, Ints
from monitor.watch.results import Expectations, Scores

_Table = TypeVar("_Table", Scores, Expectations)


def rows_where(tables: list[_Table], wanted: Callable[[Ints, Ints], Bools]) -> list[_Table]:
    """`wanted` takes the rows' watches and times. A table that is left with no row is left out."""
    remaining = []
    for table in tables:
        if (kept := wanted(table.watch, table.time_us)).all():
            remaining.append(table)
        elif kept.any():
            remaining.append(replace(table, **{n: own[kept] for n, own in vars(table).items() if n != "detector"}))
    return remaining
