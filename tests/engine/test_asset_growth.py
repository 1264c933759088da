"""An asset model grows by new healthy conditions, and by nothing else."""

from itertools import pairwise

import numpy as np
import pytest

from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import learning
from testbed.pumps import duty, pump
from testbed.server import wait_until
from tests.engine.assets import everything, incidents, notices, rows_of, scored, send, suspects, with_fault
from tests.engine.site import at

ROWS = 5000


def busier(seed=0, rows=ROWS):
    """The load keeps below 65 while the model learns, and then goes up to 90."""
    return pump(rows, seed, load=np.r_[duty(1000, seed, 40, 65), duty(rows - 1000, seed + 100, 40, 90)])


def versions(site):
    return site.engine.asset_models.versions("pump")[::-1]


def test_a_model_takes_in_a_higher_load_and_then_sees_a_fault_there_that_it_could_not_before(make_site):
    load = np.r_[duty(1000, 0, 40, 65), duty(3000, 100, 40, 90), duty(1000, 2, 80, 88)]
    frame = with_fault(pump(ROWS, load=load), "bearing", 4500, None, 0.6)
    growing, fixed = make_site(), make_site(assets={"grow": False})
    for site in (growing, fixed):
        send(site, frame)
    assert (suspects(growing), suspects(fixed)) == (["pump/bearing"], [])
    assert (versions(growing)[1].grown_from, len(versions(fixed))) == (1, 1)
    assert notices(fixed, "unfamiliar")[-1].end_us is None
    assert notices(growing, "unfamiliar")[-1].end_us < at(4000)
    assert scored(growing, "pump/bearing")[-2500:] == list(range(2500, ROWS))


def test_growth_does_not_depend_on_batches_or_restarts(make_site):
    rows = rows_of(with_fault(busier(rows=3600), "flow", 3300, None, -15))
    whole, cut = make_site(), make_site()
    whole.send(rows)
    for n, (first, end) in enumerate(
        pairwise([0, 4003, 7990, 8003, 8998, 9001, 9006, 9100, 12_999, 13_250, len(rows)])
    ):
        cut.send(rows[first:end])
        (cut.crash if n % 2 else cut.restart)()
    assert (len(versions(whole)), suspects(whole)) == (2, ["pump/flow"])
    assert everything(cut) == everything(whole)


def test_the_time_of_an_incident_is_not_learned(site):
    send(site, with_fault(busier(), "flow", 1700, 2100, -25))
    ((_, changed_s, _, cleared_s),) = incidents(site)
    first, grown = versions(site)[:2]
    (added,) = set(grown.selection.spans()) - set(first.selection.spans())
    assert changed_s < 2100 <= cleared_s < (added.start_us - at(0)) / 1e6


@pytest.mark.parametrize("creeping", [False, True])
def test_a_rising_load_is_learned_but_not_slow_wear_beside_it(make_site, creeping):
    """The load reaches a new height in every window: now and then, or with its whole range."""
    rows = 6000
    age = np.maximum(np.arange(rows) - 1000, 0)
    frame = pump(rows, 1, load=duty(rows, 1, 40, 65) + age / 200 * (1 if creeping else duty(rows, 11, 0, 1) > 0.6))
    sound, worn, fixed = make_site(), make_site(), make_site(assets={"grow": False})
    send(sound, frame)
    frame["bearing"] += age / 15_000  # the sensor's noise in 1,500 samples
    for site in (worn, fixed):
        send(site, frame)
    assert (incidents(sound), len(versions(sound)) > 2) == ([], True)
    assert (suspects(worn)[0], incidents(worn)[0][:3], len(versions(worn))) == (
        "pump/bearing",
        incidents(fixed)[0][:3],
        1,
    )
    assert "may be wear" in worn.engine.asset_models.status("pump").note


def test_nothing_is_learned_while_the_asset_is_out_of_service(site):
    frame = busier(rows=2400)
    send(site, frame[:1000])
    site.engine.alarm_actions.take_out_of_service("pump", LOCAL_USER, "Test runs")
    send(site, frame[1000:])
    assert len(versions(site)) == 1


def test_growth_in_a_worker_process_gives_the_same_results_and_shows_no_channel_as_normal(make_site, monkeypatch):
    frame, inline, away = with_fault(busier(rows=2900), "flow", 2700, None, -15), make_site(), make_site()
    send(inline, frame)
    send(away, frame[:2000])
    monkeypatch.setattr(learning, "BUSY_CHANNELS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(learning.Learner, "_keep_workers_busy", lambda *_: None)
        send(away, frame[2000:2400])
        assert set(away.engine.fleet.states().values()) == {"learning"}
        away.crash()
        send(away, frame[2400:])
    wait_until(lambda: not away.engine.fleet.counts()["learning"], 300)
    assert (len(versions(away)), everything(away)) == (2, everything(inline))


def test_a_model_grows_under_retention_and_goes_on_after_a_crash(make_site):
    frame = with_fault(busier(rows=3600), "flow", 3300, None, -15)
    kept, pruned = make_site(), make_site(retention={"samples": "30min", "rollup_period": "1min"})
    send(kept, frame)
    for first in range(0, len(frame), 90):
        send(pruned, frame[first : first + 90])
        pruned.engine.tidy()
        if first == 3240:
            pruned.crash()
    assert pruned.engine.fleet.channel("pump/flow").samples < 2200
    assert (len(versions(pruned)), incidents(pruned)) == (2, incidents(kept))
