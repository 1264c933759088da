"""Stretches of time in which a condition holds, with a delay before each begins and before it ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Bools, Ints, Rows, kernel

_RULE = np.dtype([("begin_after", "i8"), ("begin_after_us", "i8"), ("end_after", "i8")])
_STATE = np.dtype([(name, "<i8") for name in ("active", "count", "since_us", "start_us", "raised_us")])


class Spell(NamedTuple):
    condition: int
    start_us: int  # the first row at which it held
    raised_us: int  # when it had held for long enough
    end_us: int | None = None  # the first row of the calm that ended it
    cleared_us: int | None = None  # when that calm had lasted long enough


class Spells:
    def __init__(self, rules: Sequence[tuple[int, int, int]]) -> None:
        """For each condition: the rows and the time for which it must hold, and the rows of calm that end it."""
        self._rules = np.array(rules, _RULE)
        self.state: dict[str, Rows] = {"spells": np.zeros(len(rules), _STATE)}

    def advance(self, time_us: Ints, holds: Bools, calm: Bools, interrupts: Bools | None = None) -> list[Spell]:
        """Those that ended, and those that go on. Marks have a row for each condition; a time may have none.

        Before a spell has begun, its count starts again at a row that `interrupts`: by default, a calm one.
        """
        states = self.state["spells"]
        marks = map(np.ascontiguousarray, (holds, calm, calm if interrupts is None else interrupts))
        ended = [Spell(*fields) for fields in _advance(self._rules, states, time_us, *marks)]
        going = np.flatnonzero(states["active"]).tolist()
        return ended + [Spell(n, int(states["start_us"][n]), int(states["raised_us"][n])) for n in going]


@kernel
def _advance(
    rules: Rows, states: Rows, time_us: Ints, holds: Bools, calm: Bools, interrupts: Bools
) -> list[tuple[int, int, int, int, int]]:
    ended = [(0, 0, 0, 0, 0) for _ in range(0)]
    for n in range(len(rules)):
        rule, state = rules[n], states[n]
        for row in range(len(time_us) if state.active or state.count or holds[n].any() else 0):
            if holds[n, row] if state.active else interrupts[n, row]:
                state.count = 0
            elif calm[n, row] if state.active else holds[n, row]:
                state.since_us = state.since_us if state.count else time_us[row]
                state.count += 1
                lasted = state.count >= rule.begin_after and time_us[row] - state.since_us >= rule.begin_after_us
                if state.active and state.count >= rule.end_after:
                    ended.append((n, state.start_us, state.raised_us, state.since_us, time_us[row]))
                    state.active = state.count = 0
                elif not state.active and lasted:
                    state.active, state.count, state.start_us, state.raised_us = 1, 0, state.since_us, time_us[row]
    return ended
