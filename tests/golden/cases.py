"""A watch of every kind, and a stream with every trouble in it: shifts, stops, gaps, bad samples and late channels."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from monitor.core.block import block_of
from monitor.core.times import SECOND_US
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from tests.watch.streams import batches, readings

NOMINAL_S, END_S = 1200, 2400
SAVED_AT_S = 1431  # while every watch has an active alarm, and rows wait for the load

RUNNING = {"run_while": [{"channel": "speed", "operator": ">", "value": 100}], "settle": "5s"}
VESSEL = {"A": [[0.5]], "Bu": [[5.0]], "C": [[1.0]], "Q": [[0.01]], "R": [[1.0]]}
CONFIGS = {
    "plain": {"channels": ["flow"]},
    "plain, correlated": {"channels": ["slow"], "detector": "sequential-em", "tolerance": 0},
    "plain, angle": {"channels": ["heading"], "detector": "glr"},
    "paper": {"channels": ["flow"], "method": "paper", "threshold": 30.0, "window": 8},
    "covariate": {"channels": ["heat"], "covariates": ["load"]},
    "covariates, uneven noise": {"channels": ["power"], "covariates": ["load", "ambient"]},
    "covariate, paper": {"channels": ["heat"], "covariates": ["load"], "method": "paper", "threshold": 30, "window": 8},
    "rate": {"channels": ["counter"], "rate": True},
    "rate of an angle": {"channels": ["shaft"], "rate": True, "angle": "degrees"},
    "run condition": {"channels": ["pressure"], **RUNNING},
    "group": {"channels": ["twin", "flow", "heading"]},
    "group, all options": {"channels": ["heat", "power"], "covariates": ["load"], **RUNNING},
    "state space": {"channels": ["vessel"], "inputs": ["valve"], **RUNNING},
    "state space, fault model": {
        "channels": ["vessel"],
        "inputs": ["valve"],
        "detector": "likelihood-ratio",
        "state_space": {"matrices": VESSEL, "fault_models": [{"name": "noisy", "matrices": VESSEL | {"R": [[30.0]]}}]},
    },
}


@cache
def _channels():
    row = np.arange(END_S)
    noise = np.random.RandomState(0).normal(size=(13, END_S))  # its stream is frozen, unlike a Generator's

    def during(start, stop):
        return (row >= start) & (row < stop)

    fault = 8.0 * during(1400, 1520) - 6.0 * during(2150, END_S)
    load = np.where(during(1600, 1620), 160, 50 + 30 * np.sin(row / 40) + noise[0])
    ambient, speed = 20 + 5 * np.sin(row / 97), np.where(row % 400 // 40 == 9, 0.0, 150.0)
    counter = np.cumsum(20 + noise[5] + fault) % 5000
    counter[1700:1703] = 0
    valve = np.sign(noise[10, row // 6])
    columns = {
        "flow": np.where(row % 211 == 7, -9999, noise[1] + fault),
        "slow": lfilter([1], [1, -0.8], noise[2]) + 2 * fault,
        "heading": (358 + 2 * noise[3] + fault) % 360,
        "heat": 0.01 * load**2 + noise[4] + fault,
        "counter": counter,
        "shaft": np.cumsum(40 + noise[12] + fault) % 360,
        "power": load + ambient + noise[6] * (load / 50) ** 2 + 2 * fault,
        "pressure": np.where(speed > 0, 10 + noise[7] + fault, 0),
        "twin": noise[1] + 0.5 * noise[8],
        "vessel": lfilter([0, 5], [1, -0.5], valve) + noise[9] + fault,
    }
    seconds = np.r_[row[:1900], row[1900:] + 300]
    channels = {}
    for name, values in columns.items():
        values[1650:1662] = np.nan
        if name not in ("counter", "twin"):
            values[1760:1860] = values[1759]
        kept = ~during(2000, 2100) if name == "twin" else ~during(1950, 2040) | (row % 3 == 0)
        channels[name] = readings(values[kept], seconds[kept])
    return channels | {
        "load": readings(np.where(row % 97 == 0, np.nan, load), seconds - 0.2),
        "ambient": readings(ambient[::10], seconds[::10] - 0.5),
        "speed": readings(speed[::20], seconds[::20]),
        "valve": readings(valve, seconds),
    }


def fit(name):
    nominal = {channel: own[own.time_us < NOMINAL_S * SECOND_US] for channel, own in _channels().items()}
    return fit_watch(WatchConfig.parse(CONFIGS[name]), nominal)


def blocks(cuts_s):
    """What follows the nominal data, cut at those times of arrival. The load arrives three seconds late."""
    later = {channel: own[own.time_us >= NOMINAL_S * SECOND_US] for channel, own in _channels().items()}
    return [block_of(batch) for batch in batches(later, cuts_s, {"load": 3})]


def recorded_blocks():
    """Those before the state is saved, and those after."""
    cuts_s = [1300, *range(1425, SAVED_AT_S + 1), 1450, 1603, 1612, *range(1635, END_S + 300, 37)]
    whole, count = blocks(cuts_s), cuts_s.index(SAVED_AT_S) + 1
    return whole[:count], whole[count:]


def summary(results, key):
    """One watch's episodes and pauses in full, and each column of its scores and expectations as eight sums."""
    episodes = {(e.raised_us, e.kind, e.channel): e for one in results for e in one.episodes if e.watch == key}
    tables = {}
    for part in (part for one in results for part in (*one.scores, *one.expectations)):
        columns = {name: own[part.watch == key] for name, own in vars(part).items() if name != "detector"}
        if len(columns.pop("watch")):
            tables.setdefault(getattr(part, "detector", "expectations"), []).append(columns)
    return {
        "episodes": [_fields(episodes[identity]) for identity in sorted(episodes)],
        "pauses": [one.pauses[key] for one in results if key in one.pauses],
        "tables": {name: _sums(parts) for name, parts in sorted(tables.items())},
    }


def _fields(episode):
    fields = {name: value for name, value in vars(episode).items() if name != "watch" and value == value}
    assert (fields.pop("incident_us"), fields.pop("per_second")) == (None, False)  # only asset models give these
    return fields | {"diagnosis": episode.diagnosis.model_dump(mode="json", exclude_defaults=True)}


def _sums(parts):
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((columns["about"], columns["time_us"]))
    edges = np.linspace(0, len(order), 9).astype(int)
    sums = {name: [own[order[a:b]].sum().item() for a, b in pairwise(edges)] for name, own in columns.items()}
    return {"rows": len(order), **sums}
