"""How each machine stands."""

from monitor.engine.context import Context


class Machines:
    def __init__(self, context: Context) -> None:
        self._context = context
