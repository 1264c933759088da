"""Each channel's expected value and residual, row by row.

A view uses the first of its expectations whose inputs are all sound: recent, and not failed. Where the expectation is
in doubt, the residual is scaled down until that doubt fits within the tolerance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.nominal.sensor.angles import short_way
from monitor.watch.asset.clock import local_us
from monitor.watch.asset.drift import BASELINE, follow
from monitor.watch.asset.features import (
    CALENDAR_FEATURES,
    FIRST_DELAY,
    FIRST_MEAN,
    MEMORIES,
    PAST,
    fill_calendar,
    take_sample,
)
from monitor.watch.asset.jumps import JUMP, follow_jumps
from monitor.watch.asset.model import MOST_EXPECTATIONS, AssetWatch
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.asset.suspect import Signatures, is_sole_cause
from monitor.watch.asset.tables import CHANNEL, EXPECTATION, TERM, VIEW, compile_asset

# An expected value may be off by this share of what an input adds beyond its nominal range. That covers a square law
# taken for a straight line, up to twice the range.
BEYOND_DOUBT = 0.5

_PATTERN_MEMORY = 8  # samples: such a mean is as noisy as one of the envelope's 16
_TRUSTED_AGAIN = 0.4  # of the limit; under the half at which an alarm clears
_EAGER_SAMPLES, _SELDOM = 32, 16
_PRECISE = 1.2  # a residual that is scaled down by more says nothing of the noise
_HIDING = 2.5  # a residual that is scaled down by more may no longer show a bias that it has
# Noise is not measured during a lasting bias. Four samples far out make one, and an oscillation does not.
_LASTING_MEMORY, _FAR = 24, 8.0
_BORNE_OUT = 1 / 3  # of the gap between a value and its best expectation
_LARGEST = 1e100  # of a residual, so that sums of them stay finite
_MEANS = len(MEMORIES)

_INPUT = np.dtype(
    [
        *[(name, "<i8") for name in ("reading", "failed", "doubted")],
        ("beyond", "<f8"),  # its nominal range, in sd
        ("was_beyond", "<f8", _MEANS),  # the same for each of its means
    ]
)
_VIEW = np.dtype(
    [
        ("using", "<i8"),
        ("time_us", "<i8"),
        ("scaling", "<f8"),
        ("recent", "<f8"),
        ("standing", "<f8"),
        ("lasting", "<f8"),
    ]
)


_ASSET = np.dtype([("end_us", "i8"), ("zone", "i8")])  # the zone's number; −1 if the time of day is not used
# The tables, in the order of the kernels' arguments.
_FIXED = {"assets": _ASSET, "channels": CHANNEL, "views": VIEW, "expectations": EXPECTATION, "terms": TERM}
_SIGNATURES = {"signature starts": np.int64, "touched": np.int64, "gains": np.float64}
_STATES: dict[str, DTypeLike] = {
    "pasts": PAST,
    "inputs": _INPUT,
    "view states": _VIEW,
    "baselines": BASELINE,  # two for a view: of its first expectation, and of the fallback in use
    "jumps": JUMP,
    "pattern": "<f8",  # a recent mean of each view's level, counted in its limit
}


@dataclass(frozen=True)
class ViewResiduals:
    """Cells of the views. NaN where a sample was not judged."""

    expected: Floats  # the baseline included
    residual: Floats  # in the channel's unit
    level: Floats  # the residual, scaled for the size of the noise and for doubt
    baseline: Floats  # only where it is following a drift, and not creeping after a fault
    using: Rows  # which of the view's expectations
    precise: Bools  # by the first, with little doubt, no bias, and at the nominal period


class AssetExpecter(AssetTables):
    def __init__(self) -> None:
        super().__init__(_FIXED | _SIGNATURES, _STATES)
        self._zones: dict[str | None, int] = {}

    def add(self, key: int, watch: AssetWatch, signatures: Signatures) -> None:
        asset, channels, views = watch.model, len(watch.model.channels), len(watch.model.views)
        zone = self._zones.setdefault(asset.zone, len(self._zones)) if asset.uses_calendar else -1
        records: list[Rows | int] = [np.array([(asset.end_us, zone)], _ASSET), *compile_asset(asset)]
        records += [signatures.starts, signatures.views, signatures.gains(_PATTERN_MEMORY).ravel()]
        records += [channels, channels, views, 2 * views, views, views]
        self.put(key, **dict(zip(self.tables, records, strict=True)))

    def advance(self, rows: AssetRows, running_us: Ints, sound: Floats, slower: Bools) -> ViewResiduals:
        size = int(self.tables["views"].counts(rows.keys) @ np.diff(rows.starts))
        expected, residual, level, baseline = np.full((4, size), np.nan)
        found = ViewResiduals(expected, residual, level, baseline, np.full(size, -1, np.int8), np.zeros(size, np.bool_))
        given: list[Any] = [self.runs(rows.keys, *_FIXED, *_SIGNATURES), *self.records(*self.tables)]
        given += [rows.starts, rows.time_us, self._clock_us(rows), running_us, sound, slower, *vars(found).values()]
        _advance_all(*given)
        return found

    def _clock_us(self, rows: AssetRows) -> Ints:
        clock_us, assets = rows.time_us.copy(), self.tables["assets"]
        zones = np.repeat(assets.records["zone"][assets.firsts(rows.keys)], np.diff(rows.starts))
        for zone, number in self._zones.items():
            if (own := zones == number).any():
                clock_us[own] = local_us(clock_us[own], zone)
        return clock_us


@kernel
def _advance_all(
    runs: Ints, assets: Rows, channels: Rows, views: Rows, expectations: Rows, terms: Rows,
    signature_starts: Ints, touched: Ints, gains: Floats,
    pasts: Rows, inputs: Rows, states: Rows, baselines: Rows, jumps: Rows, pattern: Floats,
    starts: Ints, time_us: Ints, clock_us: Ints, running_us: Ints, sound: Floats, slower: Bools,
    expected: Floats, residual: Floats, level: Floats, baseline: Floats, used: Rows, precise: Bools,
) -> None:  # fmt: skip
    """Hands each asset its own part of every array."""
    cell = view_cell = 0
    for n in range(len(runs)):
        run, rows, count = runs[n], slice(starts[n], starts[n + 1]), starts[n + 1] - starts[n]
        c, v = slice(run[1, 0], run[1, 1]), slice(run[2, 0], run[2, 1])
        given, found = (run[1, 1] - run[1, 0], count), (run[2, 1] - run[2, 0], count)
        ins, outs = slice(cell, cell + given[0] * count), slice(view_cell, view_cell + found[0] * count)
        _advance(
            assets[run[0, 0]], channels[c], views[v], expectations[run[3, 0] :], terms[run[4, 0] :],
            signature_starts[run[5, 0] : run[5, 1]], touched[run[6, 0] : run[6, 1]],
            gains[run[7, 0] : run[7, 1]].reshape((run[6, 1] - run[6, 0], MOST_EXPECTATIONS)),
            pasts[c], inputs[c], states[v], baselines[2 * run[2, 0] :], jumps[v], pattern[v],
            time_us[rows], clock_us[rows], running_us[rows], sound[ins].reshape(given), slower[ins].reshape(given),
            expected[outs], residual[outs], level[outs], baseline[outs], used[outs], precise[outs],
        )  # fmt: skip
        cell, view_cell = ins.stop, outs.stop


@inlined
def _advance(
    asset: Row, channels: Rows, views: Rows, expectations: Rows, terms: Rows,
    starts: Ints, touched: Ints, gains: Floats,
    pasts: Rows, inputs: Rows, states: Rows, baselines: Rows, jumps: Rows, pattern: Floats,
    time_us: Ints, clock_us: Ints, running_us: Ints, values: Floats, slower: Bools,
    expecteds: Floats, residuals: Floats, levels: Floats, drifts: Floats, used: Rows, precise: Bools,
) -> None:  # fmt: skip
    calendar, sound = np.zeros(CALENDAR_FEATURES), np.zeros(len(channels), np.bool_)
    for row in range(len(time_us)):
        now_us, astray, sharp, scale = time_us[row], False, 0.0, 1.0
        if asset.zone >= 0:
            fill_calendar(clock_us[row], calendar)
        for n in range(len(channels)):
            if channels[n].is_input:
                sound[n] = _take_input(channels[n], pasts[n], inputs[n], now_us, values[n, row], running_us[row] >= 0)
        for v in range(len(views)):
            view, state, cell = views[v], states[v], v * len(time_us) + row
            channel, value, is_slower = channels[view.channel], values[view.channel, row], slower[view.channel, row]
            if np.isnan(value) or running_us[row] < view.settle_us or value == channel.free_rest:
                continue
            if view.jump:  # it takes the residual of the view before it, which an unknown past changes only slowly
                state.using, widened = used[cell - len(time_us)] != 0, scale
                afresh = is_slower or now_us - state.time_us > channel.basis.max_age_us or state.using
                usual, seen_anyway = views[v - 1].envelope.long / 2, abs(pattern[v - 1]) > 1
                level = follow_jumps(view.jump, usual, jumps[v], afresh, seen_anyway, sharp * (not state.using))
                residual, state.time_us = level * scale, now_us
                expected = value - residual
            else:
                using, best = view.first, expectations[view.first]
                expected, doubt, unknown = _evaluate(best, terms, pasts, inputs, calendar)
                near = abs(value - expected) < views[channel.end_view - 1].envelope.short
                if not (near and _is_sound(best, terms, sound)):  # rare, and a call that is slow
                    using, expected, doubt, unknown = _choose(
                        channel, views, v, value, expectations, terms, sound, pasts, inputs, baselines, calendar
                    )
                if using == view.end:
                    continue
                if using - view.first != state.using:
                    state.using, baselines[2 * v + 1], pattern[v] = using - view.first, baselines[2 * v], 0.0
                    state.standing *= not _has_failed_input(expectations[view.first], terms, inputs)
                scale = expectations[using].widening if state.using else _scale_at(view, expected)
                widened = scale + (doubt + unknown) / view.envelope.long
                residual = min(max(short_way(value - expected, channel.turn), -_LARGEST), _LARGEST)
                if view.drift.memory:  # what makes the noise larger is taken to make a drift larger too
                    unit, baseline = 1.0 if state.using else scale, baselines[2 * v + min(state.using, 1)]
                    drift = follow(
                        view.drift, view.envelope, baseline, now_us, asset.end_us, residual / unit, widened / unit
                    )
                    expected, residual = expected + drift * unit, residual - drift * unit
                    drifts[cell] = drift if abs(baseline.offset) < view.envelope.long else np.nan
                state.lasting += (min(max(residual / widened / view.envelope.middle, -_FAR), _FAR) - state.lasting) * (
                    1 / _LASTING_MEMORY
                )
                if _would_hide(view, state, pattern[v], residual, widened):
                    continue
                precise[cell] = not (state.using or is_slower or widened > _PRECISE * scale or abs(state.lasting) > 1)
                scale += doubt / view.envelope.long
                level, sharp = residual / widened, residual / scale
            expecteds[cell], residuals[cell], levels[cell] = expected, residual, level
            used[cell], state.scaling = state.using, 1 / widened
            # Bounded, so that it forgets even an absurd value soon.
            pattern[v] += (min(max(level / view.envelope.middle, -1e4), 1e4) - pattern[v]) * (1 / _PATTERN_MEMORY)
            astray |= abs(pattern[v]) > 1 or inputs[view.channel].failed or inputs[view.channel].doubted > 0
        if astray:
            _find_failed(channels, inputs, states, starts, touched, gains, pattern)


@inlined
def _take_input(channel: Row, past: Row, state: Row, time_us: int, value: float, running: bool) -> bool:
    """Returns whether the input is sound."""
    if value == channel.free_rest or state.failed:
        state.reading = 0
    elif not np.isnan(value):
        take_sample(channel.basis, past, time_us, value)
        level = past.features[0]
        state.reading, state.beyond = 1, max(channel.low - level, level - channel.high, 0.0) * running
        if state.beyond or state.was_beyond[_MEANS - 1]:
            for k in range(_MEANS):
                state.was_beyond[k] += (state.beyond - state.was_beyond[k]) * (1 - past.decays[k])
            if not state.beyond and state.was_beyond[_MEANS - 1] < 1e-6:
                state.was_beyond[:] = 0.0
    return bool(state.reading and time_us - past.time_us <= channel.basis.max_age_us)


@kernel
def _choose(
    channel: Row, views: Rows, v: int, value: float, expectations: Rows, terms: Rows, sound: Bools,
    pasts: Rows, inputs: Rows, baselines: Rows, calendar: Floats,
) -> tuple[int, float, float, float]:  # fmt: skip
    """The expectation to use, or the view's end if none will do; and what `_evaluate` gives for it."""
    last = channel.end_view - 1
    spare = expectations[views[last].first]  # from the drivers alone
    for using in range(views[v].first, views[v].end):
        if not _is_sound(expectations[using], terms, sound):
            continue
        expected, doubt, unknown = _evaluate(expectations[using], terms, pasts, inputs, calendar)
        gap = abs(short_way(value - expected, channel.turn))
        if v != last and not views[last].jump and gap >= views[last].envelope.short and _is_sound(spare, terms, sound):
            # If the drivers bear the value out, it is the inputs of this expectation that are wrong.
            driven = _evaluate(spare, terms, pasts, inputs, calendar)[0] + baselines[2 * last].value
            if abs(short_way(value - driven, channel.turn)) <= _BORNE_OUT * gap:
                continue
        return using, expected, doubt, unknown
    return views[v].end, 0.0, 0.0, 0.0


@inlined
def _is_sound(expectation: Row, terms: Rows, sound: Bools) -> bool:
    usable = True
    for k in range(expectation.first, expectation.end):
        usable &= sound[terms[k].channel]
    return usable


@inlined
def _evaluate(expectation: Row, terms: Rows, pasts: Rows, inputs: Rows, calendar: Floats) -> tuple[float, float, float]:
    """The expected value; how far off inputs beyond their range may put it; and how far their unknown past may."""
    expected, doubt, unknown = expectation.intercept, 0.0, 0.0
    for n in range(expectation.first, expectation.end):
        term = terms[n]
        past, state = pasts[term.channel], inputs[term.channel]
        for k in range(term.width):
            expected += term.weights[k] * past.features[k]
        for k in range(FIRST_DELAY, term.width if past.has_unknown else 0):
            unknown += term.doubts[k] * past.unknown[k]
        doubt += BEYOND_DOUBT * term.steepest * state.beyond
        for k in range(_MEANS if state.was_beyond[_MEANS - 1] else 0):  # the means remember what may have been a fault
            doubt += abs(term.weights[FIRST_MEAN + k]) * max(state.was_beyond[k] - state.beyond, 0.0)
    for k in range(CALENDAR_FEATURES if expectation.has_calendar else 0):
        expected += expectation.calendar[k] * calendar[k]
    return expected, doubt, unknown


@inlined
def _has_failed_input(expectation: Row, terms: Rows, inputs: Rows) -> bool:
    failed = False
    for n in range(expectation.first, expectation.end):
        failed |= inputs[terms[n].channel].failed == 1
    return failed


@inlined
def _would_hide(view: Row, state: Row, pattern: float, residual: float, widened: float) -> bool:
    """Whether a bias that stood out is still there, and only scaled out of sight. That must not clear its alarm."""
    state.recent += (residual - state.recent) * (1 / _PATTERN_MEMORY)
    if abs(pattern) > 1 and widened < _HIDING:
        state.standing = state.recent
    elif state.standing and state.recent / state.standing < 0.5:
        state.standing = 0.0
    return bool(state.standing and widened > _HIDING and abs(state.recent) < view.envelope.middle * widened)


@inlined
def _scale_at(view: Row, expected: float) -> float:
    knots, scales = view.scale_knots, view.scales
    if expected <= knots[0]:
        return float(scales[0])
    for k in range(1, view.knots):
        if expected < knots[k]:
            return float(scales[k] + (scales[k - 1] - scales[k]) * (knots[k] - expected) / (knots[k] - knots[k - 1]))
    return float(scales[view.knots - 1])


@kernel
def _find_failed(
    channels: Rows, inputs: Rows, states: Rows, starts: Ints, touched: Ints, gains: Floats, pattern: Floats
) -> None:
    """Stops using an input that alone explains the residuals around it, until its own are back."""
    for n in range(len(channels)):
        size, state = 0.0, inputs[n]
        for v in range(channels[n].first_view, channels[n].end_view):
            size = max(size, abs(pattern[v]))
        state.doubted = state.doubted + 1 if size > 1 and channels[n].is_input and not state.failed else 0
        if state.failed:
            state.failed = size > _TRUSTED_AGAIN
        elif state.doubted and (state.doubted < _EAGER_SAMPLES or state.doubted % _SELDOM == 0):  # the search is slow
            now = np.empty(len(touched))
            for k, v in enumerate(touched):
                now[k] = gains[k, states[v].using] * states[v].scaling
            state.failed = is_sole_cause(starts, touched, now, pattern, n)
