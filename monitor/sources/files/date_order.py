"""Whether 01/02/03 is day, month or year first, decided from a whole column."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.errors import InputError
from monitor.core.times import DAY_US
from monitor.sources.files.options import DateOrder
from monitor.sources.files.time_text import NO_TIME, Times

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# A long weekend is no reason to doubt a date order.
_LONGEST_ORDINARY_GAP_US = 4 * DAY_US
_ORDER_IN_HEADING = re.compile(r"\b([dmytj])\1*[-/. ]([dm])\2*[-/. ]([dytj])\3*\b")


def order_named_in(heading: str) -> DateOrder | None:
    """The order in a heading like `Date (dd/mm/yyyy)`."""
    found = _ORDER_IN_HEADING.search(heading.lower())
    letters = "".join(found.groups()).replace("t", "d").replace("j", "y") if found else ""
    return next((order for order in ORDERS if order == letters), None)


@dataclass
class _Score:
    unreadable: int = 0
    contradicted: int = 0  # by another column that tells the same time
    gaps: int = 0
    forward: int = 0
    backward: int = 0
    last_us: int | None = None

    def rank(self) -> tuple[int, int, int]:
        return self.unreadable, self.contradicted, self.gaps + min(self.forward, self.backward)


class OrderVote:
    """The best order reads the most dates, then agrees with a second time column, then jumps about the least."""

    def __init__(self) -> None:
        self._scores = {order: _Score() for order in ORDERS}
        self._differ: set[tuple[DateOrder, DateOrder]] = set()
        self._only: Counter[DateOrder] = Counter()
        self._only_line: dict[DateOrder, int] = {}

    def add(self, readings: list[Times], lines: Ints, witness_us: Ints | None = None) -> None:
        """`readings` holds the next rows under each of ORDERS."""
        walls = {order: times.wall_us for order, times in zip(ORDERS, readings, strict=True)}
        fits = {order: wall_us != NO_TIME for order, wall_us in walls.items()}
        for order, score in self._scores.items():
            self._differ |= {(order, other) for other in ORDERS if not np.array_equal(walls[order], walls[other])}
            score.unreadable += int((~fits[order]).sum())
            if witness_us is not None:
                both = fits[order] & (witness_us != NO_TIME)
                score.contradicted += int((np.abs(walls[order][both] - witness_us[both]) > DAY_US).sum())
            self._score_steps(score, walls[order][fits[order]])
        for order, other in (ORDERS[:2], ORDERS[1::-1]):
            if len(only := lines[fits[order] & ~fits[other]]):
                self._only[order] += len(only)
                self._only_line.setdefault(order, int(only[0]))

    @staticmethod
    def _score_steps(score: _Score, wall_us: Ints) -> None:
        if not len(wall_us):
            return
        steps = np.diff(wall_us, prepend=wall_us[0] if score.last_us is None else score.last_us)
        score.last_us = int(wall_us[-1])
        if len(steps := steps[steps != 0]):
            typical_us = int(np.quantile(np.abs(steps[:: 1 + len(steps) // 1000]), 0.5, method="lower"))
            score.gaps += int((np.abs(steps) > max(_LONGEST_ORDINARY_GAP_US, 3 * typical_us)).sum())
            score.forward += int((steps > 0).sum())
            score.backward += int((steps < 0).sum())

    def decide(self, example: str) -> DateOrder:
        """`example` says where a date stands, and ends with that date in quotes."""
        text = example.rpartition(': "')[2][:8]
        best = min(ORDERS, key=lambda order: self._scores[order].rank())
        rivals = [
            order
            for order in ORDERS
            if (best, order) in self._differ and self._scores[order].rank() == self._scores[best].rank()
        ]
        if rivals == ["ymd"] and "-" not in text:  # a short year hardly ever comes first unless dashes follow it
            rivals = []
        fewer, more = sorted((self._only["dmy"], self._only["mdy"]))
        if best != "ymd" and fewer > more / 10:
            raise InputError(
                f"the dates are day first on line {self._only_line['dmy']} but month first on line "
                f"{self._only_line['mdy']}; mend the file, or keep one kind with --date-order dmy or --date-order mdy"
            )
        if rivals:
            raise InputError(
                f"{example} could be {' or '.join(IN_WORDS[order] for order in (best, *rivals))}, and the rest of the "
                f"column does not tell; give {' or '.join(f'--date-order {order}' for order in (best, *rivals))}"
            )
        return best
