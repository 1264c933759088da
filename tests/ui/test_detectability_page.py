"""The Detectability page, run against a real engine."""

import pytest
from streamlit.testing.v1 import AppTest

from monitor.core.installation import APP_FOLDER
from monitor.engine.actor import LOCAL_USER
from monitor.engine.running import running
from monitor.ui import browser
from monitor.watch.config import WatchConfig
from tests.engine.site import Site, noise, span
from tests.statespace.plants import ONE_SENSOR, vessel_run
from tests.ui.figures import checked

AWKWARD = "<b>flow</b>"


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("home"))
    site.feed(AWKWARD, noise(1100))
    site.feed("flat", [5.0] * 1100)
    site.feed("new", noise(20))
    for name, values in vessel_run(ONE_SENSOR, 600, seed=0).items():
        site.feed(name, values)
    config = WatchConfig.parse({"channels": ["contents"], "inputs": ["heater"], "state_space": {"order": 2}})
    site.engine.fleet.create("vessel", config, LOCAL_USER, span(0, 599))
    with site.engine, running(site.engine):
        yield site.engine


@pytest.fixture
def charts(monkeypatch):
    """The figures that the page drew last, by key."""
    drawn = {}
    monkeypatch.setattr(browser, "chart", lambda figure, key, alt: drawn.update({key: checked(figure)}))
    return drawn


def opened(watch):
    page = AppTest.from_file(APP_FOLDER / "pages" / "detectability.py", default_timeout=300)
    page.query_params["channel"] = watch
    return page.run()


def text_of(page):
    assert not page.exception
    return " ".join(element.proto.body for element in page.get("html"))


def test_it_answers_for_a_channel_and_draws_a_simulation_over_the_theory(engine, charts):
    page = opened(AWKWARD)
    assert "raises an alarm after about" in text_of(page)
    assert AWKWARD not in text_of(page)
    assert len(charts) == 4
    assert "Watch, simulated" not in [trace.name for trace in charts["miss_against_bias"].data]
    page.button[0].click().run()
    assert page.session_state["simulation"][1].wait(300)
    text_of(page.run())
    assert all(any("simulated" in trace.name for trace in figure.data) for figure in charts.values())
    page.number_input[0].set_value(0.01).run()
    assert "may well go unnoticed" in text_of(page)
    assert not any("simulated" in trace.name for trace in charts["roc_figure"].data)


def test_it_compares_the_tests_for_each_fault_direction(engine, charts):
    page = opened("vessel")
    assert [trace.name for trace in charts["comparison"].data] == ["kalman", "kalman, robust", "window or parity"]
    sensor = list(charts["comparison"].data[0].y)
    page.selectbox[1].select("input heater").run()
    assert "differ only in how they begin" in text_of(page)
    assert list(charts["comparison"].data[0].y) != sensor


@pytest.mark.parametrize(("watch", "words"), [("new", "has no model yet"), ("flat", "raises an alarm after")])
def test_watches_without_noise_or_without_a_model(engine, charts, watch, words):
    assert words in text_of(opened(watch))
