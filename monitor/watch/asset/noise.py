"""The noise check: a residual whose spread grows or dies, or in which an oscillation sets in.

Spread is measured by turns: how far the residual goes one way in some samples and comes back in as many. A step or
a ramp makes no turn, so neither counts as noise. Each lag keeps a running mean of its turns over their healthy size.
The longer lags look at means over half a lag, in which a slow oscillation stands out from the noise.
"""

import math

import numpy as np

from monitor.alarms.kinds import NOISE
from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.nominal.level.tolerance import moving_mean
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.drift import exponential_means
from monitor.watch.asset.expect import ViewResiduals
from monitor.watch.asset.model import AssetWatch, NoiseModel
from monitor.watch.asset.rows import AssetRows, AssetTables

LAGS = (1, 2, 4, 8, 16, 32)

_KEPT = 128
_COUNT = len(LAGS)
_FARTHEST = 1e5  # in turns; so that one absurd level does not cost the running sum its digits
# A pulse makes as many wild turns as the lag has samples. Against memories of 6 lags that raises nothing.
_MEMORIES = np.array([max(32.0, 6 * lag) for lag in LAGS])
_GUST_MEMORIES = np.array([max(6.0, lag) for lag in LAGS])
_WEIGHTS, _GUST_WEIGHTS = 1 / _MEMORIES, 1 / _GUST_MEMORIES
_SAMPLES_PER_MEMORY = 6
# Chosen on the tuning sets of the asset benchmark, and on simulated noise that triples or falls to a fifth.
_LEAST_RATIO = 2.0
_LARGEST_TURN = 2.0  # times the ratio that alarms, so that a few wild samples raise nothing
_CLEARS = 0.35  # of the logarithm of the ratio that alarms
_SHORTEST_CALM = 20
_FORGOTTEN_AFTER = 24  # samples in a row whose noise cannot be measured
_MARGIN = 1.3
_BORROWED = 0.6  # of the residual's growth; so with the least ratio, the expected value must be rougher than it was
_SMALLEST_SIZE = 0.02  # of the residual's sd: a signal that a historian has interpolated makes no turns at all

_Event = tuple[int, int, int, int, int, float, float, int, int]  # the arguments of `NoiseCheck._alarm`

_MODEL = np.dtype(
    [
        *[("channel", "i8"), ("lags", "i8"), ("low", "f8"), ("threshold", "f8"), ("roughness", "f8")],
        *[(name, "f8", _COUNT) for name in ("sizes", "highs", "gusts")],
    ]
)
# Ratios are kept less 1, so that zeros are a fresh start.
_STATE = np.dtype(
    [
        ("seen", "<i8"),
        ("totals", "<f8", _KEPT),  # the latest running sums of the levels
        ("turns", "<f8", _COUNT),  # the latest
        ("ratios", "<f8", _COUNT),
        ("full_ratios", "<f8", _COUNT),  # of turns that are hardly clipped
        ("gusts", "<f8", _COUNT),  # the same over a few samples
        ("loudness", "<f8"),
        *[(name, "<f8") for name in ("expected", "step", "roughness")],  # the last is a mean of its turns
        ("calm_us", "<i8", _COUNT + 1),  # when each ratio was last near 1; the last entry is for a fall
        *[(name, "<i8") for name in ("skipped", "side", "calm", "lag", "raised_us", "changed_us")],
        ("first_ratio", "<f8"),
        ("ratio", "<f8"),  # while the alarm lasts
    ]
)


def learn_noise(level: Floats, expected: Floats, every: float, floor: float) -> NoiseModel | None:
    """Noise well within `floor` is never too much. None if the samples are too few, or never move."""
    sizes, highs, gusts, low = [], [], [], 0.0
    rarity = math.log(every * len(LAGS))
    for lag, memory, gust_memory in zip(LAGS, _MEMORIES, _GUST_MEMORIES, strict=True):
        if len(level) < _SAMPLES_PER_MEMORY * memory or not np.ptp(level):
            break
        turns = _turns(level, lag)
        wild = float(np.quantile(turns, 0.995))
        usual = float(np.minimum(turns, wild).mean())
        size = max(usual, floor / 4, _SMALLEST_SIZE * float(level.std()))
        turns = np.minimum(turns / size, max(_LARGEST_TURN * _LEAST_RATIO, wild / size))
        # Cube roots of such means are nearly Gaussian (Wilson and Hilferty).
        roots, independent = np.cbrt(_ratios(turns, memory)), len(level) / (2 * memory)
        middle, spread = roots.mean(), math.sqrt(2 * rarity) * roots.std() * (1 + 1 / math.sqrt(independent))
        stretch = _MARGIN * math.sqrt(max(rarity / math.log(8 * independent), 1.0))
        sizes.append(size)
        highs.append(max(_LEAST_RATIO, (middle + max(spread, stretch * (roots.max() - middle))) ** 3))
        quantile, least = (0.99, 1.7) if lag == 1 else (0.999, 2.5)
        gusts.append(max(least, float(np.quantile(_ratios(turns, gust_memory), quantile))))
        if lag == 1 and size == usual:
            low = min(1 / _LEAST_RATIO, max(middle - max(spread, stretch * (middle - roots.min())), 0) ** 3)
    if not sizes:
        return None
    by_lag, roughness = {"sizes": sizes, "highs": highs, "gusts": gusts}, float(_turns(expected, 1).mean())
    return NoiseModel.parse(by_lag | {"low": low, "threshold": rarity, "roughness": roughness})


def _ratios(turns: Floats, memory: float) -> Floats:
    return 1 + exponential_means(turns - 1, 1 / memory)


def _turns(level: Floats, lag: int) -> Floats:
    level = moving_mean(level, max(lag // 2, 1))
    later, earlier = level[2 * lag :] - level[lag:-lag], level[lag:-lag] - level[: -2 * lag]
    if lag == 1:
        return np.asarray(np.abs(later - earlier) / 2)
    return np.asarray(np.minimum(np.abs(later), np.abs(earlier)) * (np.sign(later) != np.sign(earlier)))


class NoiseCheck(AssetTables):
    def __init__(self) -> None:
        super().__init__({"models": _MODEL}, {"turns": _STATE})

    def add(self, key: int, watch: AssetWatch) -> None:
        models = np.zeros(len(watch.model.views), _MODEL)
        for row, view in zip(models, watch.model.views, strict=True):
            if model := view.noise:
                row["channel"], row["lags"] = view.channel, len(model.sizes)
                row["low"], row["threshold"], row["roughness"] = model.low, model.threshold, model.roughness
                for name in ("sizes", "highs", "gusts"):
                    row[name][: len(model.sizes)] = getattr(model, name)
        self.put(key, models=models, turns=len(models))

    def advance(self, rows: AssetRows, found: ViewResiduals) -> tuple[Floats, list[tuple[int, AssetAlarm]]]:
        """How loud each of the views' cells is; and by asset, the alarms that ended or go on."""
        loudness, (models, states) = np.ones(len(found.level)), self.records("models", "turns")
        cells = found.expected, found.level, found.precise
        events = _advance(rows.series(self.tables["models"]), models, states, rows.time_us, *cells, loudness)
        return loudness, [(event[0], self._alarm(*event)) for event in events]

    def _alarm(
        self, key: int, slot: int, lag: int, raised_us: int, changed_us: int,
        first: float, ratio: float, now_us: int, side: int,
    ) -> AssetAlarm:  # fmt: skip
        """The statistic is the squared distance from health, in cube roots, scaled to be the threshold at the limit."""
        model = self.tables["models"].records[slot]
        limit = model["highs"][lag] if first > 1 else model["low"]
        return AssetAlarm(
            channel=model["channel"],
            kind=NOISE.name,
            raised_us=raised_us,
            changed_us=changed_us,
            cleared_us=None if side else now_us,
            statistic=model["threshold"] * ((math.cbrt(first) - 1) / (math.cbrt(limit) - 1)) ** 2,
            threshold=model["threshold"],
            observed=ratio * model["sizes"][lag],
            expected=model["sizes"][lag],
            view=slot - self.tables["models"].first(key),
        )


@kernel
def _advance(
    series: Ints, models: Rows, states: Rows, time_us: Ints,
    expected: Floats, levels: Floats, precise: Bools, loudness: Floats,
) -> list[_Event]:  # fmt: skip
    events = [(0, 0, 0, 0, 0, 0.0, 0.0, 0, 0) for _ in range(0)]
    for slot, cell, row, rows, key in series:
        model, state = models[slot], states[slot]
        for k in range(rows if model.lags else 0):
            if precise[cell + k]:
                state.skipped = 0
                doubtful = _take(model, state, time_us[row + k], levels[cell + k])
                doubtful &= not _is_borrowed(model, state, expected[cell + k])
                if (doubtful or state.side) and _review(model, state, time_us[row + k]):
                    events.append(_event(key, slot, state, time_us[row + k]))
            elif not np.isnan(levels[cell + k]) and not state.side:
                state.loudness *= 1 - _WEIGHTS[0]
                state.skipped += 1
                if state.skipped == _FORGOTTEN_AFTER:  # else the start of a fault would count once that is over
                    state.seen, state.ratios[:], state.full_ratios[:], state.gusts[:] = 0, 0.0, 0.0, 0.0
                    state.totals[0] = 0.0
            loudness[cell + k] = state.loudness + 1
        if state.side:
            events.append(_event(key, slot, state, time_us[row + rows - 1]))
    return events


@inlined
def _event(key: int, slot: int, state: Row, now_us: int) -> _Event:
    return key, slot, state.lag, state.raised_us, state.changed_us, state.first_ratio, state.ratio, now_us, state.side


@inlined
def _take(model: Row, state: Row, time_us: int, level: float) -> bool:
    """Adds one level to each lag's means. Returns whether any is beyond its limit."""
    bound, loudness, doubtful = _FARTHEST * model.sizes[0], 0.0, False
    state.totals[(state.seen + 1) & (_KEPT - 1)] = state.totals[state.seen & (_KEPT - 1)] + min(
        max(level, -bound), bound
    )
    state.seen += 1
    for k in range(model.lags):
        lag, width = 1 << k, max(1 << k >> 1, 1)
        stride = max(width >> 1, 1)  # means over a long lag change little from one sample to the next
        if state.seen >= 2 * lag + width and not state.seen & (stride - 1):
            middle = _sum(state, lag, width)
            later, earlier = _sum(state, 0, width) - middle, middle - _sum(state, 2 * lag, width)
            turn = max(min(later, -earlier), min(-later, earlier), 0.0) if k else abs(later - earlier) / 2
            turn /= model.sizes[k] * width
            state.turns[k] = turn
            ratio, full, gust = state.ratios[k] + 1, state.full_ratios[k] + 1, state.gusts[k] + 1
            state.ratios[k] += (min(turn, _LARGEST_TURN * model.highs[k]) - ratio) * (stride * _WEIGHTS[k])
            state.full_ratios[k] += (min(turn, 4 * max(full, 2.0)) - full) * (stride * _WEIGHTS[k])
            state.gusts[k] += (min(turn, 2 * max(model.gusts[k], gust)) - gust) * (stride * _GUST_WEIGHTS[k])
        state.calm_us[k] = time_us if state.ratios[k] < 0.1 else state.calm_us[k]
        doubtful |= state.ratios[k] + 1 > model.highs[k]
        if state.side > 0 or state.gusts[k] + 1 > model.gusts[k] or state.ratios[k] + 1 > _LEAST_RATIO:
            loudness = max(loudness, state.gusts[k], state.full_ratios[k])
    state.calm_us[_COUNT] = time_us if state.ratios[0] > -0.1 else state.calm_us[_COUNT]
    state.loudness = loudness
    return bool(doubtful or state.ratios[0] + 1 < model.low)


@inlined
def _is_borrowed(model: Row, state: Row, expected: float) -> bool:
    """Whether the expected value has grown so much rougher that its own errors may be what looks like noise."""
    step = expected - state.expected
    turn = min(abs(step - state.step) / 2, _FARTHEST * model.sizes[0]) * (state.seen > 2)
    state.expected, state.step = expected, step
    state.roughness += (turn - state.roughness) * _WEIGHTS[0]
    growth = state.ratios[0] + 1
    return bool(growth > 1 and state.roughness > _BORROWED * growth * max(model.roughness, model.sizes[0]))


@inlined
def _sum(state: Row, back: int, count: int) -> float:
    last = state.seen - back
    return float(state.totals[last & (_KEPT - 1)] - state.totals[(last - count) & (_KEPT - 1)])


@kernel
def _review(model: Row, state: Row, time_us: int) -> bool:
    """Raises or follows the alarm. Returns whether it cleared."""
    lag, worst, first = 0, -np.inf, state.ratios[0] + 1
    for k in range(model.lags):
        share = math.log(max(state.ratios[k] + 1, 1e-9)) / math.log(model.highs[k])
        lag, worst = (k, share) if share > worst else (lag, worst)
    if state.side:
        if worst > 1 or first < model.low:
            state.ratio = state.full_ratios[state.lag] + 1
        state.side *= worst > _CLEARS if state.side > 0 else first < (1 + model.low) / 2
        # A long memory is slow to forget, so a calm spell at the lag that stands out is enough.
        calm = state.side > 0 and state.turns[lag] < model.highs[lag]
        state.calm = state.calm + 1 if calm else max(state.calm - 4, 0)
        if state.calm > _SHORTEST_CALM + (2 << lag):
            state.side, state.calm, state.ratios[:], state.full_ratios[:] = 0, 0, 0.0, 0.0
        return not state.side
    state.side, state.lag, state.calm = (1, lag, 0) if worst > 1 else (-1, 0, 0)
    state.raised_us, state.changed_us = time_us, state.calm_us[lag if worst > 1 else _COUNT]
    state.first_ratio = state.ratio = state.ratios[state.lag] + 1
    return False
