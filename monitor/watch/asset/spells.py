"""A stretch of time in which a condition holds, with a delay before it begins and before it ends."""

import numpy as np

from monitor.core.arrays import Row, inlined

SPELL = np.dtype(
    [
        *[(name, "<i8") for name in ("active", "count")],
        ("since_us", "<i8"),  # the first of the rows that are being counted
        ("start_us", "<i8"),  # the first row at which it held
        ("raised_us", "<i8"),  # when it had held for long enough
    ]
)


@inlined
def follow_spell(
    spell: Row, rule: tuple[int, int, int], time_us: int, holds: bool, calm: bool, interrupts: bool
) -> bool:
    """Whether this row begins or ends the spell. A row may be none of the three, and then counts for nothing.

    `rule` gives the rows and the time for which the condition must hold, and the calm rows that end it. Before the
    spell has begun, its count starts again at a row that `interrupts`.
    """
    if holds if spell.active else interrupts:
        spell.count = 0
    elif calm if spell.active else holds:
        spell.since_us = spell.since_us if spell.count else time_us
        spell.count += 1
        if spell.active and spell.count >= rule[2]:
            spell.active = spell.count = 0
            return True
        if not spell.active and spell.count >= rule[0] and time_us - spell.since_us >= rule[1]:
            spell.active, spell.count, spell.start_us, spell.raised_us = 1, 0, spell.since_us, time_us
            return True
    return False
