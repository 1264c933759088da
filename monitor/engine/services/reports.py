"""Reports for people who do not open the pages. Each is one HTML document."""

from monitor.core.times import HOUR_US
from monitor.engine.context import Context
from monitor.engine.reporting.asset import asset_report
from monitor.engine.reporting.handover import handover_report
from monitor.engine.reporting.incident import incident_report
from monitor.engine.reporting.reporter import Reporter
from monitor.reports.render import render
from monitor.watch.selection import Span

SHIFT_US = 8 * HOUR_US


class Reports:
    def __init__(self, context: Context) -> None:
        self._clock, self._reporter = context.clock, Reporter(context)

    def incident(self, incident_id: int) -> str:
        return render(incident_report(self._reporter, incident_id))

    def asset(self, name: str, span: Span | None = None) -> str:
        """Over all its `history`, unless `span` is given."""
        return render(asset_report(self._reporter, self._reporter.machines.machine(name), span or self.history(name)))

    def history(self, asset: str) -> Span:
        """From its first sample to its last; the present moment if it has none."""
        now_us = self._clock()
        return self._reporter.machines.machine(asset).extent or Span(start_us=now_us, end_us=now_us)

    def handover(self, span: Span | None = None) -> str:
        """For the last eight hours, unless `span` is given."""
        now_us = self._clock()
        return render(handover_report(self._reporter, span or Span(start_us=now_us - SHIFT_US, end_us=now_us)))
