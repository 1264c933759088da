"""Listing and undoing imports."""

from monitor.engine.context import Context


class Imports:
    def __init__(self, context: Context) -> None:
        self._context = context
