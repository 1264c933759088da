"""The pages say so when the engine, or one watch, cannot be relied on."""

import shutil

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

from monitor.core.installation import APP_FOLDER
from monitor.engine.live.replays import Replays
from monitor.engine.running import running
from monitor.ui import browser, system_state
from monitor.ui.data.sources import judging_section
from monitor.watch.fit import request
from tests.engine.site import Site, noise
from tests.engine.test_unjudged import send_late


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    with site.engine, running(site.engine):
        yield site


@pytest.fixture
def panels(monkeypatch):
    """The HTML that each panel showed last, by key."""
    shown = {}

    def mount(script, key, data, **callbacks):
        shown[key] = str(data.get("html"))
        return type("Mounted", (), {"pressed": None, "__getattr__": lambda *_: None})()

    monkeypatch.setattr(browser, "mount", mount)
    monkeypatch.setattr(system_state, "mount", mount)
    return shown


def banner(panels):
    def script():
        from monitor.ui.system_state import show_system_state

        show_system_state("Fleet")

    assert not AppTest.from_function(script, default_timeout=120).run().exception
    return panels.pop("pulse")


def headline(panels, watch):
    page = AppTest.from_file(APP_FOLDER / "pages" / "channel.py", default_timeout=120)
    page.query_params["channel"] = watch
    assert not page.run().exception
    return panels["watch-headline"], [button.label for button in page.button]


def test_a_full_disk_is_announced_until_there_is_room(site, panels, monkeypatch):
    full = shutil.disk_usage(site.home)._replace(free=0)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: full)
        assert "Nothing is being watched: </b>the disk is full" in banner(panels)
    assert "Nothing is being watched" not in banner(panels)


def test_a_stopped_engine_is_announced(site, panels):
    site.engine._context.writer.close()
    assert "Nothing is being watched: </b>the engine has stopped" in banner(panels)


def test_the_strip_and_the_data_page_say_what_is_not_judged(site, panels, monkeypatch):
    site.feed("<b>a", noise(1100))
    assert "Not all judged" not in banner(panels)
    assert "Nothing is waiting" in judging_section(site.engine)
    monkeypatch.setattr(Replays, "is_due", lambda *_: False)
    send_late(site, "<b>a", 60)
    for _ in range(15):
        site.now_s += 10
        site.engine.notifier.send_due()
    strip, section = banner(panels), judging_section(site.engine)
    assert "Not all judged" in strip
    assert "60 samples are waiting to be judged." in section
    assert all("is not shrinking" in shown for shown in (strip, section))
    assert ("&lt;b&gt;a" in section, "<b>a" in section, "Nothing is waiting" in section) == (True, False, False)


def test_a_failed_watch_says_why_and_offers_a_restart(site, panels, monkeypatch):
    monkeypatch.setattr(request, "fit_watch", lambda *_: 1 / 0)
    site.feed("a", noise(1100))
    text, buttons = headline(panels, "a")
    assert "judges nothing" in text
    assert "ZeroDivisionError" in text
    assert "Restart" in buttons
    assert "1 watch has failed." in banner(panels)


def test_an_untrusted_watch_says_not_to_rely_on_it(site, panels):
    site.feed("a", noise(4000) + np.arange(4000) / 50)
    text, _ = headline(panels, "a")
    assert "Untrusted" in text
    assert "Do not rely on this watch" in text
