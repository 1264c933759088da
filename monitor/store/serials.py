"""Numbers that rise, and so tell which of two things was stored first. None is ever given again."""

import itertools
import time

_SERIALS = itertools.count(time.time_ns())


def next_serial() -> int:
    return next(_SERIALS)
