"""Values that a sensor sends in place of a reading, such as 85, −127, −9999 or 32767."""

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.nominal.stretches import equal_runs

MOST_CODES = 4
# A value that holds less of the samples than this is no state of the machine. Chosen, as are the burst lengths.
RARE_SHARE = 0.05

_FEWEST_BURSTS = 3
_FEWEST_BURSTS_WITHIN = 20  # for a value that healthy readings pass too, as a warm tank passes 85
_LONGEST_RARE_BURST = 20
_LONGEST_COMMON_BURST = 5
_LARGEST_SHARE = 0.4
_FAR_STEPS = 8.0  # about as many sd of white noise, which no healthy sample jumps
_COMMON_STEPS = 0.8  # a code is twice as far as this share of the other steps go
_ALONE = 0.75  # of the jumps that land near a code, the share that hit it exactly
_SUSPECTS = 3  # values tried for each code


def find_error_codes(values: Floats) -> tuple[float, ...]:
    """The values that recur exactly, far from the samples around them, and mostly in short bursts.

    `values` are finite and in time order. A channel with just one other value is a flag, and has no codes.
    """
    codes: list[float] = []
    while len(codes) < MOST_CODES and (code := _find_one(values)) is not None:
        codes.append(code)
        values = values[values != code]
    return tuple(sorted(codes))


def usual_step(steps: Floats) -> float:
    """The size of an ordinary one among steps that are not 0, even if half of them are jumps."""
    low, middle = np.quantile(np.abs(steps), [0.25, 0.5], method="lower")
    return float(min(middle, 2.1 * low))  # the two are equal for Gaussian steps


@np.errstate(over="ignore")  # a code may be the largest double
def _find_one(values: Floats) -> float | None:
    starts, lengths = equal_runs(values)
    held = values[starts]
    ordered = np.sort(held)
    if not (ordered[_FEWEST_BURSTS - 1 :] == ordered[: 1 - _FEWEST_BURSTS]).any():
        return None
    levels, level_of, bursts = np.unique(held, return_inverse=True, return_counts=True)
    steps = np.abs(np.diff(held))
    jumps = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])  # the lesser of the steps in and out
    typical = np.where(bursts >= _FEWEST_BURSTS, np.bincount(level_of, np.log(jumps)) / bursts, -np.inf)
    for level in np.argsort(-typical)[: min(_SUSPECTS, np.count_nonzero(bursts >= _FEWEST_BURSTS))]:
        code, own = float(levels[level]), level_of == level
        if _is_brief(code, lengths[own], len(values)) and _stands_alone(code, own, held, jumps):
            return code
    return None


def _is_brief(code: float, lengths: Ints, samples: int) -> bool:
    share = lengths.sum() / samples
    if share < RARE_SHARE:
        return bool(np.median(lengths) <= _LONGEST_RARE_BURST)
    # A machine that often reads 0 is often off, however briefly.
    return bool(code != 0 and share <= _LARGEST_SHARE and np.median(lengths) <= _LONGEST_COMMON_BURST)


def _stands_alone(code: float, own: Bools, held: Floats, jumps: Floats) -> bool:
    """Whether the channel jumps far to reach this value, and seldom to one like it, as outliers would."""
    others = held[~own]
    steps = np.diff(others)
    if not steps.any():
        return False
    far, jump = _FAR_STEPS * usual_step(steps[steps != 0]), np.quantile(jumps[own], 0.5, method="lower")
    apart = np.count_nonzero(np.abs(others - code) < max(far, jump) / 2) < (1 - _ALONE) * own.sum()
    beyond = not np.quantile(others, 0.1) < code < np.quantile(others, 0.9)
    # A logger that blurs the levels of a coarse sensor makes the usual step seem tiny.
    common = 2 * np.quantile(np.abs(steps), _COMMON_STEPS, method="lower")
    if jump <= max(far, common) or (own.sum() < _FEWEST_BURSTS_WITHIN and not (apart and beyond)):
        return False
    alike = (np.abs(steps) > far / 2) & (np.abs(others[1:] - code) < jump / 2)
    return bool(own.sum() >= _ALONE * (own.sum() + _spikes(others, alike)))


def _spikes(values: Floats, entered: Bools) -> int:
    """How many of the values that were entered by a marked step are a peak or a trough."""
    rises = values[1:] > values[:-1]
    return int((entered[:-1] & (rises[:-1] != rises[1:])).sum())
