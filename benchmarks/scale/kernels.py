"""One stream through `monitor.detect`, fit included, beside ADWIN and FOCuS. In CPU time."""

import time
from functools import partial

import numpy as np
import pandas as pd
from focus_cpt import focus_offline
from river.drift import ADWIN

import monitor
from monitor import Mixture
from monitor.core.block import block_of
from monitor.offline.tables import read_table
from monitor.watch.watch_set import WatchSet

SAMPLES, NOMINAL = 2_000_000, 2000
STRETCH = 20_000
GAUSSIAN = Mixture([1], [0], [1])
FOUR_MODES = Mixture([0.25] * 4, [-3, -1, 1, 3], [0.09] * 4)


def cpu_s(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def best_rates(*works, rounds=7):
    """Samples a second. They take turns, so that a slow spell of the machine falls on all of them."""
    return SAMPLES / np.min([[cpu_s(work) for work in works] for _ in range(rounds)], axis=0)


def stream(noise):
    """Nominal and later rows, all healthy, of unit variance."""
    values = noise.sample(NOMINAL + SAMPLES, np.random.default_rng(0))[:, 0]
    frame = pd.DataFrame({"x": values / values.std()})
    return frame[:NOMINAL], frame[NOMINAL:]


def components(watch):
    return len(watch.mixture.weights) - 1  # the guard is not counted


def feed_adwin(values):
    update = ADWIN().update
    for value in values:
        update(value)


def focus_rate(data):
    """Its fastest way: the whole array in one call to C++, with the healthy mean given."""
    values = data["x"].to_numpy()
    return len(values) / cpu_s(partial(focus_offline, values, np.inf, "univariate", "gaussian", theta0=0.0))


def fit(nominal, **settings):
    return monitor.detect(nominal, nominal[:0], **settings).watches["x"]


def cost_ns(fitted, data, history):
    """Of a sample, over the 20,000 that follow `history` others."""
    readings = read_table(data, {"x": "x"}, "data").readings["x"]
    bank = WatchSet(all_detectors=False, keep_scores=False)
    bank.put(0, fitted)
    bank.advance(block_of({"x": readings[:history]}))
    state, block, times_s = bank.save(0), block_of({"x": readings[history : history + STRETCH]}), []
    for _ in range(20):
        bank.put(0, fitted, state)
        times_s.append(cpu_s(partial(bank.advance, block)))
    return 1e9 * min(times_s) / STRETCH


def _rate(rate):
    return f"{rate / 1e6:.2f} M samples/s"


def rows():
    gaussian, modes = stream(GAUSSIAN), stream(FOUR_MODES)
    rate, adwin = best_rates(partial(monitor.detect, *gaussian), partial(feed_adwin, gaussian[1]["x"].tolist()))
    focus = focus_rate(gaussian[1])
    yield (
        "`change-time` through `monitor.detect`, fit included, 2 M samples",
        f"{_rate(rate)}: {rate / adwin:.1f} times ADWIN, {rate / focus:.1f} times FOCuS",
        f"ADWIN {_rate(adwin)}; FOCuS {_rate(focus)}",
    )
    (em,) = best_rates(partial(monitor.detect, *modes, detector="sequential-em"))
    em_k, focus = components(fit(modes[0])), focus_rate(modes[1])
    yield f"`sequential-em`, K = {em_k}", f"{_rate(em)}: {em / focus:.1f} times FOCuS", f"FOCuS {_rate(focus)}"
    for detector in ("change-time", "sequential-em", "glr"):
        early, late = (
            cost_ns(fit(gaussian[0], detector=detector), gaussian[1], n) for n in (STRETCH, SAMPLES - STRETCH)
        )
        yield f"Cost of a sample after 2 M others, `{detector}`", f"{late:.0f} ns", f"after 20,000: {early:.0f} ns"
    watches = [fit(modes[0], density=kind) for kind in ("gaussian", "gmm", "kde")]
    fewest, *more = (f"K = {components(one):,}: {cost_ns(one, modes[1], STRETCH):.0f} ns" for one in watches)
    yield "Cost of a sample by K, `change-time`", "; ".join(more), fewest
