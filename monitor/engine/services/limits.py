"""Plain high and low limits, and the time left until a channel reaches one."""

from monitor.engine.context import Context


class Limits:
    def __init__(self, context: Context) -> None:
        self._context = context
