"""The Fleet, Asset and Incident pages on odd homes, without a browser."""

import json

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

from monitor.core.installation import APP_FOLDER
from monitor.engine.actor import LOCAL_USER, Actor
from monitor.engine.running import running
from monitor.ui import browser
from monitor.ui.warm_up import read_worst_machine
from monitor.watch.config import WatchConfig
from tests.engine.site import Site, noise


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path, assets={"learn": False})
    with site.engine, running(site.engine):
        yield site


@pytest.fixture
def opened(monkeypatch):
    """Runs a page. Returns it, all the HTML that it showed, and its figures by key."""

    def run(name, **query):
        texts, figures = [], {}

        def mount(script, key, data, **callbacks):
            texts.append(data.get("html", ""))
            if "figure" in data:
                figures[key] = json.loads(data["figure"])
            return type("Mounted", (), {"pressed": None})()

        monkeypatch.setattr(browser, "mount", mount)
        page = AppTest.from_file(APP_FOLDER / "pages" / f"{name}.py", default_timeout=120)
        page.query_params.update(query)
        assert not page.run().exception
        return page, " ".join([*texts, *(one.proto.body for one in page.get("html"))]), figures

    return run


def test_an_empty_home_says_what_to_do_next(site, opened):
    assert "Upload a file" in opened("fleet")[1]
    assert "Upload a file" in opened("asset")[1]
    assert "There has been no incident yet" in opened("incident")[1]
    assert "There is no incident 7" in opened("incident", id="7")[1]


def test_a_machine_of_200_sensors_is_paged_and_never_called_normal_while_it_learns(site, opened):
    site.send([(f"hall/kiln/zone {n:03}", second, n + second) for n in range(200) for second in range(3)])
    _, text, figures = opened("asset", asset="hall/kiln", sensor="hall/kiln/zone 150", page="4")
    assert "Learning what is normal: 3 of 1,000" in text
    assert "Nothing unusual" not in text + opened("fleet")[1]
    assert text.count('data-key="sensor-') == 50
    assert "zone 199" in text
    assert "zone 150" in figures["machine-chart"]["layout"]["annotations"][1]["text"]
    assert "hall is a group of machines" in opened("asset", asset="hall")[1]


def test_wear_on_a_channel_without_an_asset_gets_a_time_left_and_a_fan(site, opened):
    site.feed("heat", 50 + noise(1800) + np.clip(np.arange(1800) - 1200, 0, None) / 50)
    site.engine.limits.set("heat", high=74, by=LOCAL_USER)  # which it reaches in ten minutes
    for name in ("fleet", "asset", "incident"):
        _, text, figures = opened(name)
        assert "Getting worse" in text
        assert any(f"About {minutes}" in text for minutes in ("9", "10 minutes", "11 minutes"))
        assert "nominal" not in text
    assert "Forecast" in [trace.get("name") for trace in figures["machine-chart"]["data"]]
    assert "Forecast" not in str(opened("asset", view="departures")[2])


def test_a_silent_gateway_and_a_group_have_their_incident_pages(site, opened):
    for seed, name in enumerate(("a/x", "b/x", "c/x")):
        site.feed(name, noise(1300, seed, [(1200, None, 5)] if seed == 0 else ()))
    site.engine.fleet.create("trio", WatchConfig(channels=("a/x", "b/x", "c/x")), LOCAL_USER)
    site.wait(3600)
    texts = [opened("incident", id=str(one.id))[1] for one in site.engine.alarm_history.incidents()]
    assert sum("A gateway or link" in text for text in texts) == 1
    assert any("a/x" in text and "?asset=/trio" in text for text in texts)
    assert "Also watched" in opened("asset", asset="/trio")[1]


@pytest.mark.parametrize(
    ("role", "allowed"),
    [("viewer", set()), ("operator", {"Acknowledge"}), ("engineer", {"Acknowledge", "Limits…", "Judge again…"})],
)
def test_each_role_gets_its_own_buttons(site, opened, monkeypatch, role, allowed):
    site.feed("pump/flow", noise(1300, 0, [(1200, None, 5)]))
    monkeypatch.setattr(site.engine.authenticator, "identify", lambda _: Actor("Kim", role))
    enabled = {one.label for name in ("asset", "incident") for one in opened(name)[0].button if not one.disabled}
    assert enabled & {"Acknowledge", "Limits…", "Judge again…"} == allowed


def test_limits_are_copied_to_like_machines_after_a_preview(site):
    def script():
        from monitor.ui.asset.limit_dialogs import copy_limits

        copy_limits("pump 1")

    site.send([(f"{asset}/heat", 0, 1) for asset in ("pump 1", "pump 2")] + [("fan/speed", 0, 1)])
    site.engine.limits.set("pump 1/heat", high=80, by=LOCAL_USER)
    page = AppTest.from_function(script, default_timeout=120).run()
    assert "heat: High 80" in " ".join(one.proto.body for one in page.get("html"))
    assert list(site.engine.limits.of()) == ["pump 1/heat"]
    assert not page.button[0].click().run().exception
    assert sorted(site.engine.limits.of()) == ["pump 1/heat", "pump 2/heat"]


def test_the_warm_up_reads_every_kind_of_worst_machine(site, monkeypatch):
    drawn, curves = [], site.engine.machines.curves
    monkeypatch.setattr(site.engine.machines, "curves", lambda *asked: drawn.append(curves(*asked)[0].sensor.channel))
    read_worst_machine(site.engine)
    site.feed("lone", noise(1))
    read_worst_machine(site.engine)
    site.feed("pump/flow", noise(1700, steps=[(1500, None, 4)]))
    read_worst_machine(site.engine)
    assert drawn == ["lone", "pump/flow"]
