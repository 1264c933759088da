"""Reports for people who do not open the pages."""

from monitor.engine.context import Context


class Reports:
    def __init__(self, context: Context) -> None:
        self._context = context
