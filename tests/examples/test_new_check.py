import pytest

from monitor.watch.table import CHECKS
from tests.engine.site import Site, at, noise
from tests.examples.ceiling_check import CeilingCheck
from tests.watch.streams import alarms_on, plateaus


@pytest.fixture
def add_the_line():
    yield lambda: CHECKS.append(CeilingCheck)
    CHECKS.remove(CeilingCheck)


def test_a_new_check_reaches_detect(add_the_line):
    add_the_line()
    alarms = alarms_on(plateaus((0, 50), (100, 2), (0, 50)))
    assert alarms[["kind", "raised_at", "cleared_at"]].to_numpy().tolist() == [["high", 50, 52]]


def test_a_new_check_joins_the_watches_of_a_stored_home(add_the_line, tmp_path):
    site = Site(tmp_path)
    site.feed("a", noise(1200))
    add_the_line()
    site.restart()
    site.feed("a", [100.0], first=1200)
    assert site.state("a") == "alarm"
    site.crash()
    site.feed("a", [0.0], first=1201)
    assert [(one.kind, one.raised_us, one.cleared_us) for one in site.alarms()] == [("high", at(1200), at(1201))]
    site.engine.close()
