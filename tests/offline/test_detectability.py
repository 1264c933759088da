import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import monitor
from monitor.offline.detectability import outlooks
from monitor.offline.detectability_trials import run_trials
from tests.statespace.plants import ONE_SENSOR, vessel_run

NOISE = np.random.default_rng(0).normal(size=(2000, 2))
WATCHES = {
    "white": (pd.DataFrame(NOISE[:, 0]), {}),
    "no tolerance": (pd.DataFrame(NOISE[:, 0]), {"tolerance": 0}),
    "set tolerance": (pd.DataFrame(NOISE[:, 0]), {"tolerance": 0.5}),
    "autocorrelated": (pd.DataFrame(lfilter([1], [1, -0.9], NOISE[:, 0])), {}),
    "two modes": (pd.DataFrame(0.25 * NOISE[:, 0] + np.sign(NOISE[:, 1])), {"tolerance": 0}),
    "group": (pd.DataFrame(NOISE @ [[1, 0.8], [0, 0.6]]), {"groups": {"both": [0, 1]}}),
    "state space": (vessel_run(ONE_SENSOR, 1000, seed=0), {"inputs": ["heater"], "state_space": {}}),
}


def outlooks_of(kind):
    frame, settings = WATCHES[kind]
    (fitted,) = monitor.detect(frame, frame[:0], **settings).watches.values()
    return outlooks(fitted)


@pytest.mark.parametrize("kind", WATCHES)
def test_the_simulated_watch_and_test_bear_out_the_theory(kind):
    outlook, progress = outlooks_of(kind)[-1], []
    marginal = float(outlook.noncentrality(1.0, 30) / 7) ** -0.5
    trials = run_trials(outlook, [2.5 * outlook.smallest], 30, np.random.default_rng(1), progress.append)
    assert trials.mean_delay[0] == pytest.approx(outlook.delay(2.5 * outlook.smallest), rel=0.3)
    assert progress == [0.5, 1]
    if kind != "state space":  # whose watch takes long over a shift that it never finds
        beta = run_trials(outlook, [marginal], 30, np.random.default_rng(2)).beta[0]
        assert beta == pytest.approx(outlook.beta(marginal, 30), abs=0.11)


def test_beta_of_white_noise_is_the_papers():
    (outlook,) = outlooks_of("white")
    assert outlook.beta(1.0, 5) == pytest.approx(1 - 0.367, abs=0.03)
    assert outlook.gain_over_gaussian(30) < 1.03
    assert outlooks_of("two modes")[0].gain_over_gaussian(30) == pytest.approx(17, rel=0.1)


def test_the_answers_agree_with_each_other():
    (outlook,) = outlooks_of("white")
    assert outlook.delay(outlook.smallest / 3) == np.inf
    sure = outlook.surely_caught(30)
    assert outlook.miss(sure, np.array([30.0]))[0] == pytest.approx(0.05, abs=0.005)
    assert outlook.smallest < outlook.surely_caught(300) < sure
    assert outlook.surely_caught(1) == np.inf


def test_a_correlated_partner_sharpens_a_groups_view():
    assert outlooks_of("group")[0].noncentrality(1.0, 1) == pytest.approx(1 / 0.36, rel=0.12)


def test_tests_and_windows_are_compared_for_each_direction():
    sensor, heater = outlooks_of("state space")
    assert (sensor.name, heater.channel) == ("sensor contents", "heater")
    comparison = sensor.comparison()
    kalman, _, parity = comparison.sizes
    assert (kalman < parity).all()
    assert (np.diff(kalman, axis=0) < 0).all()
    truth = monitor.WindowTest(ONE_SENSOR, 32, Df=[[1]])
    assert truth.power([kalman[comparison.lengths.index(32), 0]]) == pytest.approx(0.95, abs=0.04)
