"""A sensor against its main driver, such as a power curve: as it was when healthy, and as it is now."""

from collections.abc import Sequence

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.alarms.plain_words import own_name
from monitor.engine.services.relations import Relation
from monitor.engine.services.sensors import Sensor
from monitor.ui.asset.figure import PLAIN_AXIS
from monitor.ui.chart_style import BLUE, GREY, RED, Figure, faint, figure, titled


def scatter_figure(sensor: Sensor, relation: Relation, alarms: Sequence[Alarm]) -> Figure:
    recent = relation.recent
    alarmed = np.zeros(len(recent), np.bool_)
    for alarm in alarms:
        if alarm.channel == sensor.channel:
            alarmed |= recent["time_us"].between(alarm.changed_us, alarm.cleared_us or np.inf).to_numpy()
    clouds = (
        ("When healthy", relation.healthy, {"color": faint(GREY, 0.4), "size": 7}),
        ("In this range", recent[~alarmed], {"color": faint(BLUE, 0.6), "size": 3.5}),
        ("In alarm", recent[alarmed], {"color": faint(RED, 0.7), "size": 5, "symbol": "triangle-up"}),
    )
    hover = "%{y:,.4~r} at %{x:,.4~r}"
    traces = [
        {
            "x": dots["driver"],
            "y": dots["value"],
            "name": name,
            "mode": "markers",
            "marker": look,
            "hovertemplate": hover,
        }
        for name, dots, look in clouds
        if len(dots)
    ]
    driver, fixed = relation.driver, PLAIN_AXIS | {"fixedrange": True}
    across = titled(own_name(driver.name, sensor.status.asset), driver.unit)
    upward, margin = titled(sensor.name, sensor.unit), {"l": 58, "t": 58, "b": 48}
    return figure(traces, 300, xaxis=across | fixed, yaxis=upward | fixed, showlegend=True, margin=margin)
