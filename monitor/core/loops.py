"""Sums, searches and sorts for kernels. numba's own serve every shape and type, and take up to seconds to compile."""

from typing import Any

from monitor.core.arrays import Ints, Rows, inlined, kernel


@inlined
def total_of(values: Rows) -> Any:
    total = 0
    for n in range(len(values)):
        total += values[n]
    return total


@inlined
def count_through(ordered: Ints, start: int, stop: int, last: int) -> int:
    """How many of `ordered[start:stop]` are no more than `last`."""
    low, high = start, stop
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] <= last:
            low = middle + 1
        else:
            high = middle
    return low - start


@kernel
def ranked(values: Rows, rank: int) -> Any:
    """The value that a sort would put at `rank`, by Hoare's selection. It changes the order of `values`."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]


@kernel
def sort(values: Rows) -> None:
    """In place, by Shell's method."""
    gap = len(values)
    while gap > 1:
        gap = gap * 4 // 9 | 1
        for n in range(gap, len(values)):
            value, place = values[n], n
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
