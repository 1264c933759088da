from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from monitor.core.errors import UnavailableError
from monitor.store import alarms
from tests.engine.site import at, noise, span


def stored(site, channel):
    frame = site.engine.charts.signal(channel, span(-1e6, 1e6), points=10**6)[0].dropna()
    return dict(zip((frame["time_us"] - at(0)) // 10**6, frame["value"], strict=True))


def test_a_repeat_is_counted_and_a_contradiction_is_rejected_by_name(site):
    site.send([("a", 1, 1.0), ("a", 2, 2.0)])
    receipt = site.send([("a", 2, 2.0), ("a", 1, 9.0), ("a", 3, 3.0), ("a", 3, 3.0), ("a", 3, 4.0)])
    assert (receipt.stored, receipt.duplicates) == (1, 2)
    assert [one.index for one in receipt.rejected] == [1, 4]
    assert receipt.rejected[0].reason == '"a" already has the value 1.0 at 2025-01-01T00:00:01Z, not 9.0'
    assert stored(site, "a") == {1: 1.0, 2: 2.0, 3: 3.0}
    assert [one.place for one in site.engine.inflow.rejections()] == [1, 4]


def test_intake_agrees_with_a_dictionary(site):
    rng = np.random.default_rng(1)
    truth = {}
    for _ in range(15):
        rows = [
            ("abc"[rng.integers(3)], int(rng.integers(60)), float(rng.integers(2))) for _ in range(rng.integers(30))
        ]
        before = len(truth)
        refused = [
            n for n, (name, second, value) in enumerate(rows) if truth.setdefault((name, second), value) != value
        ]
        receipt = site.send(rows)
        assert (receipt.stored, [one.index for one in receipt.rejected]) == (len(truth) - before, refused)
        assert receipt.duplicates == len(rows) - receipt.stored - len(refused)
    for channel in site.engine.fleet.channels():
        own = {second: value for (name, second), value in truth.items() if name == channel.name}
        assert stored(site, channel.name) == own
        assert (channel.samples, channel.last_us, channel.last_value) == (len(own), at(max(own)), own[max(own)])


def test_a_sample_from_the_future_is_rejected_and_the_rest_are_watched(site):
    receipt = site.send([("ghost", 74 * 365 * 86400, 1.0), ("a", site.now_s + 601, 1.0), ("a", site.now_s + 599, 1.0)])
    assert receipt.stored == 1
    assert "2098-12-14" in receipt.rejected[0].reason
    assert "10 minutes ahead" in receipt.rejected[1].reason
    assert [status.name for status in site.engine.fleet.watches()] == ["a"]


def test_an_import_may_be_a_day_ahead(site):
    assert site.send([("a", site.now_s + 80_000, 1.0), ("a", site.now_s + 90_000, 1.0)], "history").stored == 1


def test_bad_quality_is_kept_from_the_detectors_and_a_run_of_it_is_an_alarm(site):
    site.feed("a", noise(1200) + 50)
    site.send([("a", 1200 + n, 0.0, False) for n in range(100)])
    assert [alarm.kind for alarm in site.alarms()] == ["bad-quality"]
    assert site.engine.fleet.channel("a").last_value > 40
    assert len(site.engine.charts.signal("a", span(0, 2000))[1]) == 100


def test_senders_at_once_each_get_their_own_receipt(site):
    def send(n):
        return site.send([(f"c{n}", second, 1.0) for second in range(n + 1)] + [(f"c{n}", 0, 2.0)])

    with ThreadPoolExecutor(8) as pool:
        receipts = list(pool.map(send, range(40)))
    assert [(one.stored, one.rejected[0].index) for one in receipts] == [(n + 1, n + 1) for n in range(40)]


def test_a_failed_commit_stores_nothing_and_the_retry_alarms_once(site, monkeypatch):
    values = noise(1700, steps=[(1500, None, 4)])
    site.feed("a", values[:1400])
    with monkeypatch.context() as patch:
        patch.setattr(alarms, "save_alarms", lambda *_: 1 / 0)
        with pytest.raises(UnavailableError):
            site.feed("a", values[1400:], first=1400)
    assert "ZeroDivisionError" in site.engine.problem()
    assert (site.engine.fleet.channel("a").samples, site.alarms()) == (1400, [])
    assert site.feed("a", values[1400:], first=1400).stored == 300
    assert (len(site.alarms()), site.engine.problem()) == (1, None)


def test_a_closed_engine_says_so(site):
    site.engine.close()
    with pytest.raises(UnavailableError, match="stopped"):
        site.feed("a", [1.0])
    assert site.engine.problem() == "the engine has stopped"
