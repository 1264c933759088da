"""A plant with something for every part of a report, and names and notes that try to be more than text."""

import numpy as np

from monitor.engine.actor import LOCAL_USER, Actor
from testbed.pumps import pump
from tests.engine.assets import send, with_fault
from tests.engine.episodes import incidents
from tests.engine.site import noise

HOSTILE = '<img src=x onerror="document.title=1">&amp;'
NOTE = "</td></table></style><script>document.title=1</script><link rel=stylesheet href=x.css> \u202eends"
ROWS = 3000


def fill(site, name=HOSTILE, note=NOTE):
    """The asset `pump NAME` had a fault of its bearing once, and now wears toward a limit that it reaches at 3,300."""
    engine, asset, person = site.engine, f"pump {name}", Actor(f"Ann {name}", "operator")
    actions, bearing = engine.alarm_actions, f"bearing {name}"
    frame = with_fault(pump(ROWS), "bearing", 1400, 1550, 2)
    frame["bearing"] += np.maximum(frame.index - 2300, 0) / 50
    frame = frame.rename(columns={"bearing": bearing})
    frame.loc[2600:2680, "flow"] = np.nan
    site.now_s = 2000
    send(site, frame[:2000], asset)
    for channel, unit in {"load": "%", "current": "A", "flow": "m³/h", bearing: "°C"}.items():
        engine.fleet.set_unit(f"{asset}/{channel}", unit, LOCAL_USER)
    (first,) = incidents(site)
    actions.acknowledge_incidents([first.id], person)
    actions.judge_incident(first.id, "real-fault", person, f"Greased it. {note}")
    site.now_s = ROWS
    send(site, frame[2000:], asset)
    site.feed("fan/speed", 900 + noise(ROWS, steps=[(2500, None, -6)]))
    site.feed("mixer/torque", noise(100), first=ROWS - 100)
    engine.limits.set(f"{asset}/{bearing}", high=56, by=LOCAL_USER)
    wear, fan = (next(one.id for one in incidents(site) if one.active and one.asset == own) for own in (asset, "fan"))
    actions.comment_on_incident(wear, person, f"Ordered a bearing. {note}")
    actions.shelve_incident(fan, person, f"The belt slips. {note}", "8h")
    actions.take_out_of_service("mixer", person, f"Overhaul. {note}")
    return asset, first.id, wear
