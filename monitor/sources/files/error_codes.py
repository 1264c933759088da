"""Numbers that a logger may have written in place of a reading. They are pointed out, and kept."""

import re

import numpy as np

from monitor.core.arrays import Floats

# The digits of -9999, 999.9, -6999, 888.88 and -999.25, and of the ends of whole numbers of 8 to 32 bits.
_DIGITS = re.compile(r"[67]?9{3,}|8{3,}|99925|12[78]|255|3276[678]|6553[45]|214748364[78]|429496729[45]")
_CELLS_SAMPLED = 200
# A number with ordinary digits must come again, and lie this many times the others' range away from them.
_FAR, _FEWEST_REPEATS, _FEWEST_OTHERS = 10, 2, 4


def likely_codes(values: Floats) -> list[float]:
    """The values at either end of a column that lie far from the rest, and repeat or have a code's digits."""
    ends = float(np.fmin.reduce(values, initial=np.inf)), float(np.fmax.reduce(values, initial=-np.inf))
    sample = values[:: 1 + len(values) // _CELLS_SAMPLED]
    inner = sample[(sample > ends[0]) & (sample < ends[1])]
    # Two quick ways out: what is not far from a sample of the rest is not far from all of it.
    is_filled = len(inner) and 2 * (float(inner.max()) - float(inner.min())) > ends[1] - ends[0]
    if not ends[0] < ends[1] or (is_filled and not any(map(_has_code_digits, ends))):
        return []
    return _apart(values, _FEWEST_OTHERS) if _apart(np.concatenate([sample, ends, ends]), fewest_others=0) else []


def _has_code_digits(value: float) -> bool:
    return abs(value) > 1e30 or (abs(value) > 99 and bool(_DIGITS.fullmatch(f"{abs(value):.10g}".replace(".", ""))))


def _apart(values: Floats, fewest_others: int) -> list[float]:
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = {at: float(distinct[at]) for at in (0, 1, len(distinct) - 2, len(distinct) - 1) if 0 <= at < len(distinct)}
    marked = [at for at, value in ends.items() if _has_code_digits(value)]
    found = []
    for at, value in ends.items():
        others = np.delete(distinct, [*marked, at])
        if not len(others) or not value:  # nought is a machine at rest
            continue
        low, high = float(others[0]), float(others[-1])
        gap = max(low - value, value - high)
        if at in marked:
            is_code = gap > min(high - low, np.inf if value > 0 else -value / 2) and gap > abs(value) / 10
        else:
            is_code = gap > _FAR * (high - low) and counts[at] >= _FEWEST_REPEATS and len(others) >= fewest_others
        found += [value] * bool(is_code)
    return found
