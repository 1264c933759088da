"""Sharing work whose kernels release the GIL among the cores. NUMBA_NUM_THREADS sets how many there are."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Part = TypeVar("Part")
Result = TypeVar("Result")

MOST_THREADS = 4  # chosen: the steps around the kernels take the rest of the time


def map_in_threads(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """The results in order.

    >>> map_in_threads(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    if len(parts) < 2 or (cores := numba.config.NUMBA_NUM_THREADS) < 2:
        return list(map(work, parts))
    with ThreadPoolExecutor(min(cores, MOST_THREADS), "biaswatch-kernel") as pool:
        return list(pool.map(work, parts))
