"""Numbers that rise, and so tell which of two things was stored first. None is ever given again."""

import threading
import time

_lock = threading.Lock()
_last = 0


def next_serial() -> int:
    """It follows the clock, so that it also rises from one process to the next."""
    global _last
    with _lock:
        _last = max(_last + 1, time.time_ns())
        return _last
