"""How machines stand, against what was planted in their data."""

import numpy as np
import pytest

from monitor.alarms.departure import trend_of
from monitor.alarms.plain_words import incident_sentence, percent_words
from monitor.core.errors import NotFoundError
from monitor.engine.actor import LOCAL_USER
from monitor.sources.files import FileOptions, read_file
from monitor.store.fleet import FleetFilter
from testbed.pumps import pump
from tests.engine.assets import second_of, send, with_fault
from tests.engine.site import Site, noise, span


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("home"))
    with site.engine:
        send(site, with_fault(with_fault(pump(1600), "flow", 1400, None, -9.0), "bearing", 1300, None, 2.0))
        site.feed("pump/seal/leak", noise(20))
        site.feed("lone", 50 + noise(1600, 1) + np.clip(np.arange(1600) - 1200, 0, None) / 20)
        site.feed("tank/level", noise(1100, 2))
        yield site.engine


def test_machines_are_listed_worst_first_with_their_trend(plant):
    rows, counts = plant.machines.rows(FleetFilter(), 50)
    assert [(row.status.key, row.status.state, row.course and row.course.trend) for row in rows] == [
        ("/lone", "alarm", "worse"),
        ("pump", "alarm", "steady"),
        ("pump/seal", "learning", None),
        ("tank", "normal", None),
    ]
    assert {state: count for state, count in counts.items() if count} == {"alarm": 2, "learning": 1, "normal": 1}
    assert rows[1].status.counts == {"alarm": 2, "normal": 2}


def test_a_filter_keeps_whole_machines_and_counts_the_states_that_it_hides(plant):
    def keys(offset=0, **wanted):
        return [row.status.key for row in plant.machines.rows(FleetFilter(**wanted), 2, offset)[0]]

    assert keys(2) == ["pump/seal", "tank"]
    assert keys(asset="pump") == ["pump", "pump/seal"]
    assert keys(text="CURRENT") == ["pump"]
    assert keys(states=("normal",)) == ["tank"]
    rows, counts = plant.machines.rows(FleetFilter(states=("failed",)), 2)
    assert (rows, sum(counts.values())) == ([], 4)


def test_sensors_come_as_they_moved_with_the_planted_departures(plant):
    bearing, flow, *rest = plant.machines.machine("pump").sensors
    assert [one.name for one in (bearing, flow, *rest)] == ["bearing", "flow", "load", "current"]
    assert [second_of(one.moved_us) for one in (bearing, flow, *rest)] == [1300, 1400, None, None]
    healthy = pump(1600)["flow"][1400:].mean()
    assert flow.departure.size == pytest.approx(-9, abs=0.5)
    assert flow.departure.percent == pytest.approx(-900 / healthy, abs=0.7)
    assert all(abs(one.departure.percent) < 2 for one in rest)
    assert "load" in bearing.expected_from


def test_the_scatter_pairs_each_sample_with_its_driver(plant):
    flow = plant.machines.machine("pump").sensors[1]
    relation, sent = plant.machines.relation(flow, span(1400, 1599)), pump(1600)
    driver = relation.driver.name.removeprefix("pump/")
    assert driver in ("load", "current")
    assert relation.recent["driver"].tolist() == sent[driver][1400:].tolist()
    assert relation.recent["value"].tolist() == (sent["flow"][1400:] - 9).tolist()
    assert 0 <= second_of(relation.healthy["time_us"].max()) < 1100


def test_a_channel_without_an_asset_is_a_machine_held_against_its_level(plant):
    machine = plant.machines.machine("lone")
    (curves,) = plant.machines.curves(machine.sensors, machine.extent)
    assert (machine.key, machine.name) == ("/lone", "lone")
    assert curves.judged["expected"].unique() == pytest.approx([50], abs=0.2)
    assert plant.machines.relation(machine.sensors[0], machine.extent) is None
    with pytest.raises(NotFoundError, match='no asset named "pum"'):
        plant.machines.machine("pum")


def test_steps_are_seldom_called_worse_and_wear_mostly_is():
    runs = np.random.default_rng(0).normal(size=(300, 48))
    assert np.mean([trend_of(run + 4, 4) == "steady" for run in runs]) > 0.93
    assert np.mean([trend_of(-run - np.linspace(0, 12, 48), -9) == "worse" for run in runs]) > 0.97
    assert trend_of(runs[0, :23] + 4, 4) is None
    assert trend_of(runs[0], 40) is None  # the alarm is not about these residuals


def test_the_bearing_file_reads_one_incident_bearing_1_since_16_february_getting_worse(tmp_path, reference):
    options = FileOptions(timezone="UTC", asset="rig")
    with Site(tmp_path).engine as engine, read_file(reference / "data/ims/bearing_test_2.csv", options) as reading:
        engine.import_file(reading, LOCAL_USER, 300)
        (row,), _ = engine.machines.rows(FleetFilter(), 50)
        assert (engine.alarm_history.count_incidents(), row.course.trend) == (1, "worse")
        sentence = incident_sentence(row.course.incident, engine.settings.zone)
        assert sentence.startswith("Bearing 1 reads")
        assert "since 16 February 2004" in sentence
        assert percent_words(row.course.departure).startswith("+3")
