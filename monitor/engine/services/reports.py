"""Reports for people who do not open the pages. Each is one HTML document."""

from monitor.engine.context import Context
from monitor.watch.selection import Span


class Reports:
    def __init__(self, context: Context) -> None:
        self._context = context

    def incident(self, incident_id: int) -> str:
        raise NotImplementedError

    def asset(self, name: str, span: Span | None = None) -> str:
        """Over all its stored history, unless `span` is given."""
        raise NotImplementedError

    def handover(self, span: Span | None = None) -> str:
        """For the last eight hours, unless `span` is given."""
        raise NotImplementedError
