"""Which channels a source knows to be current, though their values are sent only when they change."""

import threading
from collections.abc import Iterable

from monitor.sources.source import Clock


class Presence:
    """Written by a source's thread and read by the engine's."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._lost_us: dict[str, int | None] = {}  # None while it is current

    def confirm(self, channels: Iterable[str]) -> None:
        with self._lock:
            self._lost_us.update(dict.fromkeys(channels))

    def lose(self, channels: Iterable[str] | None = None) -> None:
        """With None, all of them."""
        now_us = self._clock()
        with self._lock:
            for name in list(self._lost_us) if channels is None else channels:
                if self._lost_us.get(name) is None:
                    self._lost_us[name] = now_us if name in self._lost_us else 0

    def confirmed_us(self) -> dict[str, int]:
        now_us = self._clock()
        with self._lock:
            return {name: now_us if lost_us is None else lost_us for name, lost_us in self._lost_us.items()}
