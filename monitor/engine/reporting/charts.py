"""The charts of a machine's stored sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from monitor.alarms.finding import amount
from monitor.alarms.incident import Incident
from monitor.engine.reporting.reporter import Reporter
from monitor.engine.services.machines import Curves, Machine
from monitor.engine.services.outlooks import Outlook
from monitor.engine.services.sensors import Sensor
from monitor.reports.contents import Chart, Fan, Line, Stretch
from monitor.reports.wording import expectation_words
from monitor.watch.selection import Span

POINTS = 1200  # two for each unit of a chart's width
_FAN_REACH = 2  # times the period shown; more would leave the readings no room


def sensor_charts(
    reporter: Reporter,
    machine: Machine,
    sensors: Sequence[Sensor],
    span: Span,
    incidents: Sequence[Incident],
    outlooks: Mapping[str, Outlook],
    with_difference: bool = False,
) -> list[Chart]:
    """`with_difference` adds a chart of the first sensor less what is expected."""
    notices = [one for one in reporter.machines.notices(machine.asset, span) if one.kind == "not-judged"]
    limits, charts = reporter.limits.of([one.channel for one in sensors]), []
    for curves in reporter.machines.curves(sensors, span, POINTS):
        sensor, name = curves.sensor, curves.sensor.channel
        healthy = sensor.model.selection.spans() if sensor.model else []
        stretches = [
            *(Stretch("healthy", one.start_us, one.end_us) for one in healthy),
            *(Stretch("not-judged", one.start_us, one.end_us) for one in notices if one.channel in ("", name)),
            *(Stretch("incident", i.changed_us, i.cleared_us, str(i.id)) for i in incidents if name in i.channels),
        ]
        unit, judged = sensor.status.unit, curves.judged
        chart = Chart(sensor.name, unit, span.start_us, span.end_us, _line(curves.observed, "value"), None, stretches)
        sides = [] if name not in limits else [("High", limits[name].high), ("Low", limits[name].low)]
        marks = [(f"{side} limit, {amount(value, unit)}", value) for side, value in sides if value is not None]
        limited = replace(chart, limits=marks, fan=_fan(outlooks.get(name), span))
        if sensor.unit == unit:
            chart = limited
        else:  # its rate is judged, while a limit is on the reading itself
            charts += [limited] * bool(marks)
            chart = replace(
                chart, title=f"{sensor.name}, its rate", unit=sensor.unit, observed=_line(judged, "observed")
            )
        charts.append(replace(chart, expected=_line(judged, "expected"), remark=_remark(sensor)))
        if with_difference and sensor is sensors[0] and sensor.level is None and len(judged):
            charts.append(_difference(chart, curves))
    end_us = max((int(one.fan.time_us[-1]) for one in charts if one.fan), default=None)
    return [replace(one, axis_end_us=end_us) for one in charts]


def _remark(sensor: Sensor) -> str:
    return expectation_words(sensor.expected_from) if sensor.model else "It has no model of what to expect"


def _line(frame: pd.DataFrame, column: str) -> Line:
    return Line(frame["time_us"].to_numpy("int64"), frame[column].to_numpy("float64"))


def _difference(chart: Chart, curves: Curves) -> Chart:
    observed, expected = _line(curves.judged, "observed"), _line(curves.judged, "expected")
    return chart.less_expected(Line(observed.time_us, observed.value - expected.value))


def _fan(outlook: Outlook | None, span: Span) -> Fan | None:
    if not outlook or outlook.reached or not span.start_us <= outlook.as_of_us <= span.end_us:
        return None
    fan = outlook.fan
    near = max(int((fan.time_us <= span.end_us + _FAN_REACH * (span.end_us - span.start_us)).sum()), 2)
    return Fan(fan.time_us[:near], fan.low[:near], fan.middle[:near], fan.high[:near])
