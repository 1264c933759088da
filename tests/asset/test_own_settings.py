"""A channel's own settings and its own refit, within an asset model."""

from functools import cache

import numpy as np
import pytest

import monitor
from monitor.core.block import block_of
from monitor.watch.asset.fit.fitting import fit_model, refit_channel
from monitor.watch.asset.outcome import Outcome, running_alone
from monitor.watch.config import DetectionSettings
from monitor.watch.replay import replay
from tests.asset.machines import NOMINAL, duty, lagged, pump, readings_of, shifted, timed

DEFAULTS = DetectionSettings()


def fit(frame, **own):
    own = {name: DetectionSettings(**settings) for name, settings in own.items()}
    return fit_model(readings_of(frame[:NOMINAL]), DEFAULTS, "UTC", {}, {}, str, own=own)


def alarming(asset, frame):
    return {one.channel for one in Outcome(replay(running_alone(asset), [block_of(readings_of(frame))])).alarms}


@cache
def usual():
    return fit(pump(0))


def test_a_tolerance_is_the_residual_below_which_that_channel_does_not_alarm():
    tolerant = fit(pump(0), vibration={"tolerance": 1.0})
    small, large = (shifted(pump(0), vibration=bias)[NOMINAL:] for bias in (0.7, 1.5))
    assert alarming(usual(), small) == alarming(tolerant, large) == {"vibration"}
    assert alarming(tolerant, small) == set()


def test_a_rate_of_its_own_changes_the_thresholds_of_that_channel_alone():
    def thresholds(asset):
        return {asset.names[n]: asset.views[view].watch.alarming.value for n, view in asset.first_views.items()}

    before, after = thresholds(usual()), thresholds(fit(pump(0), flow={"false_alarm_every": "1d"}))
    assert after.pop("flow") < before.pop("flow")
    assert after == before


def test_a_sensor_that_is_refitted_on_its_new_offset_leaves_the_channels_expected_from_it_quiet():
    assert usual().names.index("bearing A") in usual().inputs[usual().names.index("bearing B")]
    later = shifted(pump(1), 0, bearing_A=6)
    refitted = refit_channel(usual(), readings_of(later[:NOMINAL]), "bearing A", DEFAULTS, str)
    assert "bearing A" in alarming(usual(), later[NOMINAL:])
    assert alarming(refitted, later[NOMINAL:]) == set()
    assert "bearing A" in alarming(refitted, shifted(later, bearing_A=-6)[NOMINAL:])
    untouched = [[view for view in asset.views if view.channel != 5] for asset in (usual(), refitted)]
    assert untouched[0] == untouched[1]


def test_a_true_new_level_that_the_others_have_followed_is_no_offset():
    def machine(seed, warmer):
        rng = np.random.default_rng(seed)
        load = duty(rng)
        oil = 0.5 * load + 20 * lagged(rng.normal(size=len(load)), 10) / 3 + warmer
        return timed({"load": load, "oil": oil, "viscosity": 200 - 2 * oil}) + rng.normal(0, 0.05, (len(load), 3))

    asset, later = fit(machine(0, 0)), machine(1, 1.5)
    refitted = refit_channel(asset, readings_of(later[:NOMINAL]), "oil", DEFAULTS, str)
    assert refitted.channels[1].profile.basis.mean == pytest.approx(asset.channels[1].profile.basis.mean, abs=0.05)


def test_too_few_samples_for_a_refit_are_refused():
    frame = pump(0)[:500].assign(flow=np.nan)
    with pytest.raises(monitor.InputError, match='"flow" has 0 usable'):
        refit_channel(usual(), readings_of(frame), "flow", DEFAULTS, str)
