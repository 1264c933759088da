"""Samples that reach an asset model after the other channels have moved on."""

import numpy as np
import pandas as pd

from testbed.pumps import pump
from tests.engine.assets import rows_of, scored, scored_alone, send, suspects, with_fault
from tests.engine.site import noise

FAULTY = with_fault(pump(2000), "current", 1250, 1350, 10)


def test_even_a_few_late_samples_are_judged(site):
    frame = pump(1300)
    held = frame.loc[1200:1204, ["current"]]
    frame.loc[1200:, "current"] = np.nan
    send(site, frame)
    assert site.state("pump/current") == "paused"
    assert (send(site, held).late, site.state("pump/current")) == (5, "waiting")
    site.settle()
    assert scored(site, "pump/current") == list(range(1000, 1205))


def test_a_backlog_of_one_channel_is_judged_by_the_asset_model(site):
    send(site, FAULTY[:1200])
    send(site, FAULTY[1200:1500].drop(columns="current"))
    site.restart()
    send(site, FAULTY[1200:1500][["current"]])
    send(site, FAULTY[1500:])
    site.settle()
    assert suspects(site) == ["pump/current"]
    assert scored(site, "pump/current") == scored(site, "pump/flow") == list(range(1000, 2000))
    assert site.engine.asset_models.status("pump").alone == []


def test_a_sender_that_batches_by_channel_is_waited_for(site):
    send(site, FAULTY[:1000])
    for first in range(1000, 2000, 100):
        for name in FAULTY:
            send(site, FAULTY[first : first + 100][[name]])
        if first < 1200:  # from then on nothing is late
            site.settle()
    assert suspects(site) == ["pump/current"]
    assert scored(site, "pump/current") == list(range(1000, 2000))
    assert site.engine.asset_models.status("pump").alone == []


def test_a_channel_that_is_always_late_gets_a_model_of_its_own(site):
    frame, slow = pump(1600), pd.DataFrame({"remote": noise(1600, 1, [(1400, None, 5)])})
    send(site, frame.join(slow)[:1000])
    for first in range(1000, 1600, 20):
        site.send(rows_of(frame[first : first + 20]) + rows_of(slow[max(first - 60, 1000) : first - 40]))
        site.now_s += 40
    site.settle()
    assert site.engine.asset_models.status("pump").alone == ["pump/remote"]
    assert suspects(site) == ["pump/remote"]
    assert scored_alone(site, "pump/remote") == list(range(1000, 1540))
    assert scored(site, "pump/flow") == list(range(1000, 1600))


def test_a_clock_that_is_ahead_takes_no_other_channel_out_of_the_model(site):
    send(site, FAULTY[:1000])
    for first in range(1000, 1600, 20):
        ahead = FAULTY[first + 60 * (first > 1000) : first + 80][["load"]]
        site.send(rows_of(ahead) + rows_of(FAULTY[first : first + 20].drop(columns="load")))
        if first < 1100:
            site.settle()
    assert (site.engine.asset_models.status("pump").alone, suspects(site)) == ([], ["pump/current"])
    assert scored(site, "pump/current") == list(range(1000, 1600))


def test_a_sender_whose_batches_by_channel_are_too_long_to_wait_for_keeps_the_asset_whole(make_site):
    site, frame = make_site(assets={"grow": False}), pump(3400)
    send(site, frame[:1000])
    for first in (1000, 2200):
        for name in frame:
            send(site, frame[first : first + 1200][[name]])
        site.now_s += 1200
    site.settle()
    assert site.engine.asset_models.status("pump").alone == []
    assert scored(site, "pump/current") == list(range(1000, 3400))
