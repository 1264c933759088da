"""Earlier incidents with a like pattern."""

import pytest

from monitor.engine.actor import LOCAL_USER
from testbed.pumps import pump
from tests.engine.assets import send, suspects, with_fault
from tests.engine.episodes import add_channels, episode, incidents, record

NAMES = ("flow", "pressure", "vibration", "oil")
BLOCKAGE = {"flow": -4.0, "pressure": 2.0}


@pytest.fixture
def plant(make_site):
    site = make_site(assets={"learn": False})
    add_channels(site, [f"{asset}/{name}" for asset in ("pump 1", "pump 2") for name in NAMES])
    add_channels(site, [f"boiler/{name}" for name in ("flow", "pressure", "steam", "fuel", "air")])
    return site


def happen(site, moves, asset="pump 1", lasts=100, apart=0):
    """Records an incident after all others, and gives its id. A move is a bias, or another kind of alarm."""
    start = 10_000 * (len(incidents(site)) + 1)
    figures = [{"kind": move} if isinstance(move, str) else {"bias": move} for move in moves.values()]
    alarms = [
        episode(f"{asset}/{name}", start + n * apart, lasts and start + lasts, **figures[n])
        for n, name in enumerate(moves)
    ]
    record(site, *alarms, history=True)
    return incidents(site)[-1].id


def seen(site, incident):
    return [one.incident.id for one in site.engine.alarm_history.seen_before(incident, limit=100)]


def test_unlike_faults_are_not_listed_nor_are_later_ones(plant):
    alike = happen(plant, {"flow": -9.0, "pressure": 4.0})
    for unlike in (
        {"flow": -4.0, "pressure": -2.0},  # a leak
        {"flow": 4.0, "pressure": -2.0},
        {"flow": -0.5, "pressure": 8.0},
        {"flow": -4.0, "oil": 2.0},
        {"flow": -4.0},
        {"flow": "noise", "pressure": "noise"},
        {"flow": "stuck", "pressure": 2.0},
        {"flow": -4.0, "pressure": 2.0, "oil": 1.0, "vibration": 1.0},
        {"vibration": 3.0},
    ):
        happen(plant, unlike)
    happen(plant, BLOCKAGE, asset="boiler")
    now = happen(plant, BLOCKAGE)
    happen(plant, BLOCKAGE)
    assert seen(plant, now) == [alike]
    assert seen(plant, alike) == []


def test_the_best_come_first_with_their_verdicts_notes_and_reasons(plant):
    judged, plain = happen(plant, BLOCKAGE), happen(plant, {"flow": -8.0, "pressure": 4.0})
    sister, wider = happen(plant, BLOCKAGE, asset="pump 2"), happen(plant, BLOCKAGE | {"oil": "noise"})
    skewed = happen(plant, {"flow": -4.0, "pressure": 3.2})
    plant.engine.alarm_actions.judge_incident(judged, "real-fault", LOCAL_USER, "<b>strainer</b> blocked")
    found = plant.engine.alarm_history.seen_before(happen(plant, BLOCKAGE))
    assert [one.incident.id for one in found] == [judged, plain, sister, skewed, wider]
    assert (found[0].incident.verdict, [one.note for one in found[0].notes]) == (
        "real-fault",
        ["<b>strainer</b> blocked"],
    )
    both = "Both times flow fell and pressure rose, in about the same proportion."
    assert found[1].reason == f"{both} It was about 2.0 times as large then."
    assert found[4].reason == f"{both} It was about as large then. Only then, oil grew noisier."


def test_a_crossed_limit_is_like_a_shift_the_same_way(plant):
    rose = happen(plant, {"vibration": 3.0})
    happen(plant, {"vibration": -3.0})
    assert seen(plant, happen(plant, {"vibration": "high"})) == [rose]


def test_a_young_or_a_small_fault_need_not_have_reached_every_channel(plant):
    grown = happen(plant, {"vibration": 6.0, "oil": 3.0}, apart=50)
    assert seen(plant, small := happen(plant, {"vibration": 2.0})) == [grown]
    assert seen(plant, large := happen(plant, {"vibration": 6.0})) == [small]
    young = happen(plant, {"vibration": 6.0}, lasts=None)
    assert set(seen(plant, young)) == {grown, small, large}
    plant.send([("pump 1/vibration", 40_060, 1.0)], feed="history")
    assert set(seen(plant, young)) == {small, large}


def test_an_asset_models_faults_are_known_when_they_return(site):
    faults = [("bearing", 1), ("flow", -8), ("bearing", -1), ("current", 9), ("flow", 8)]
    faults += [("flow", -14), ("bearing", 2.5), ("current", 14)]
    frame = pump(1200 + 500 * len(faults))
    for n, (channel, size) in enumerate(faults):
        frame = with_fault(frame, channel, 1200 + 500 * n, 1320 + 500 * n, size)
    send(site, frame)
    assert suspects(site) == [f"pump/{channel}" for channel, _ in faults]
    ids = [one.id for one in incidents(site)]
    assert [seen(site, key) for key in ids] == [[]] * 5 + [[ids[1]], [ids[0]], [ids[3]]]
