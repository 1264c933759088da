"""When a `bias` alarm is raised, refined, cleared, or superseded by a second shift."""

import math

import numpy as np

from monitor.checks.shift.levels import (
    LEVELS_KEPT,
    ROUGHNESS_SAMPLES,
    TIMES_KEPT,
    estimate_bias,
    find_step,
    latest,
    level_at,
    likeliest_onset,
    robust_mean,
    roughness,
    standard_error,
    time_at,
)
from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.loops import total_of
from monitor.core.records import Record

RAISED, CLEARED, REFINED = 1, 2, 4


class EpisodeRules(Record):
    """When to raise and clear. All but the threshold are in the unit of the levels, whose healthy mean is 0."""

    threshold: float
    tolerance: float
    # An `auto` tolerance is what means over `window` samples keep within; shorter means stray further. 0 for any other.
    window: int
    level_sd: float
    long_run_sd: float  # the standard error of a long mean, times the root of its length
    leeway: float = 0.0  # standard errors by which EM may move a bias from the mean level
    roughness: float = 0.0  # the usual size of a step between levels; 0 to take no notice of gusts
    filter_doubt: float = 0.0  # the share of the threshold that slowly gathered evidence must add
    filter_gain: float = 1.0
    # A mean of m samples must pass the tolerance times (window / m) to this power, but no more than the ceiling.
    steepness: float = 0.5
    ceiling: float = 0.0  # 0 for UNHEARD_OF_SD

    def compile(self) -> tuple[float, ...]:
        """A RULES record."""
        return tuple(vars(self).values())


RULES = np.dtype([(name, "f8") for name in EpisodeRules.model_fields])
EPISODE = np.dtype(
    [
        ("side", "<f8"),  # +1 or −1 while active, else 0
        ("raised_us", "<i8"),
        ("changed_us", "<i8"),
        ("statistic", "<f8"),
        ("first_bias", "<f8"),
        ("first_age", "<i8"),
        ("bias", "<f8"),
        ("age", "<i8"),  # samples since the onset
        ("held", "<i8"),  # samples since it was raised
        ("area", "<f8"),  # the sum of `bias` over those
    ]
)
HISTORY = np.dtype(
    [
        ("seen", "<i8"),
        ("left", "<i8"),  # `seen` when the level left the last episode; no onset lies before
        ("levels", "<f4", LEVELS_KEPT),
        ("times_us", "<i8", TIMES_KEPT),
    ]
)

UNHEARD_OF_SD = 5.0
CLIP_IN_LIMITS = 1.5  # with a ceiling: two thirds of the levels in a mean must lie far out
_GUST_ALLOWANCE = 1.4
_STRONGEST_GUST = 3.0
_SHORTEST_MEAN = 4
_SHORTEST_RETURN = 8
_SHORTEST_PLATEAU = 16
_SHORTEST_ABSENCE = 64  # samples; with fewer, the faults of the pump rig that come and go were cleared early
_BEYOND_ERRORS = 4.0
_RETURN_ERRORS = 5.0
_FADED_ERRORS = 2.0
_STEP_SCATTERS = 5.0
_HYSTERESIS = 0.5
_ONSET_EVIDENCE = 1.5
_SETTLING = 32
_THOROUGH_EVERY = 8
_QUICK_REACH = 32


@kernel
def follow(
    rules: Rows,
    models: Rows,
    histories: Rows,
    episodes: Rows,
    spans: Ints,
    samples: Rows,
    outputs: Rows,
    alarming: Ints,
    ended: Rows,
) -> Ints:
    """Judges each span (slot, start, stop) up to the first sample that raises or clears, and moves its start past that.

    A span's outputs are in row `alarming[slot]`. Returns each span's events. An episode that was cleared is copied
    to that span's place in `ended`, and the caller must then restart its detectors from the next sample.
    """
    events = np.zeros(len(spans), np.int64)
    for i in range(len(spans)):
        slot = spans[i, 0]
        rule, model, history, episode = rules[slot], models[slot], histories[slot], episodes[slot]
        row, event = spans[i, 1], 0
        while row < spans[i, 2] and not event & (RAISED | CLEARED):
            output = outputs[alarming[slot], row]
            history.levels[history.seen & (LEVELS_KEPT - 1)] = samples[row].level
            history.times_us[history.seen & (TIMES_KEPT - 1)] = samples[row].time_us
            history.seen += 1
            row += 1
            if episode.side:
                outcome, later = _review(rule, model, history, episode)
                event |= outcome
                if outcome & CLEARED:
                    ended[i] = episodes[slot]
                    episode.side, history.left = 0.0, history.seen - later
                if outcome & RAISED:
                    _raise(rule, model, history, episode, output.statistic, later, time_at(history, later - 1))
            elif (
                output.statistic >= rule.threshold
                and _beyond_tolerance(rule, history, output)
                and output.statistic >= rule.threshold * _gust(rule, history, output) * _slowness(rule, output)
            ):
                _raise(rule, model, history, episode, output.statistic, output.age, output.onset_us)
                event |= RAISED
        spans[i, 1], events[i] = row, event
    return events


@kernel
def _beyond_tolerance(rules: Row, history: Row, output: Row) -> bool:
    """Whether some mean of the latest levels lies beyond the tolerance, on the detector's side."""
    if rules.tolerance == 0:
        return True
    side = math.copysign(1.0, output.shift)
    longest = min(output.age, int(rules.window)) if rules.window else history.seen - history.left
    longest = min(longest, _reach(history.seen))
    total = 0.0
    for count in range(1, longest + 1):
        total += level_at(history, count - 1)
        if count == longest or count % _SHORTEST_MEAN == 0:
            needed = _needed(rules, count)
            if side * total > needed * count and side * _tamed_mean(rules, latest(history, 0, count), needed) > needed:
                return True
    return False


@inlined
def _tamed_mean(rules: Row, levels: Floats, needed: float) -> float:
    """A mean that a few wild levels cannot carry past `needed`."""
    if not rules.ceiling:
        return robust_mean(levels, rules.level_sd)
    total = 0.0
    for level in levels:
        total += min(max(level, -CLIP_IN_LIMITS * needed), CLIP_IN_LIMITS * needed)
    return total / len(levels)


@inlined
def _reach(turn: int) -> int:
    """How many levels to look back. Long means move slowly, so they are only taken now and then."""
    return _QUICK_REACH if turn % _THOROUGH_EVERY else LEVELS_KEPT


@inlined
def _needed(rules: Row, count: int) -> float:
    """How far out a mean of `count` levels must lie to show that the bias is beyond the tolerance."""
    if rules.window:
        strayed = rules.tolerance * (rules.window / count) ** rules.steepness
        strayed = min(strayed, rules.ceiling or UNHEARD_OF_SD * rules.level_sd)
        return float(max(rules.tolerance, strayed))
    # Short means get many tries at passing by chance. The longest needs no margin.
    return float(rules.tolerance + _BEYOND_ERRORS * (1 - count / LEVELS_KEPT) * standard_error(rules, count))


@inlined
def _slowness(rules: Row, output: Row) -> float:
    """By how much an error in the filter may have inflated the statistic. That takes the filter's memory to build."""
    return float(1 + rules.filter_doubt * (1 - math.exp(-output.age * rules.filter_gain / 2)))


@kernel
def _gust(rules: Row, history: Row, output: Row) -> float:
    """By how much a spell of louder noise has inflated the statistic: a log-ratio scales with the variance."""
    if rules.roughness == 0 or history.seen < ROUGHNESS_SAMPLES:
        return 1.0
    loudness = roughness(latest(history, 0, ROUGHNESS_SAMPLES), rules.level_sd) / rules.roughness
    if abs(output.level) > UNHEARD_OF_SD * loudness * rules.level_sd:
        return 1.0
    return float(min(max(loudness**2 / _GUST_ALLOWANCE, 1.0), _STRONGEST_GUST))


@kernel
def _raise(rules: Row, model: Row, history: Row, episode: Row, statistic: float, age: int, onset_us: int) -> None:
    episode.raised_us, episode.changed_us, episode.statistic = time_at(history, 0), onset_us, statistic
    episode.age, episode.held, episode.area = age, 0, 0.0
    _refine(rules, model, history, episode)
    episode.first_bias, episode.first_age = episode.bias, episode.age
    episode.side = math.copysign(1.0, episode.bias)


@kernel
def _refine(rules: Row, model: Row, history: Row, episode: Row) -> None:
    """Estimates the bias and, while the episode is young, moves its onset to a clearly better place."""
    episode.bias = estimate_bias(latest(history, 0, min(episode.age, LEVELS_KEPT)), rules, model)
    reach = min(history.seen - history.left, TIMES_KEPT)
    if episode.held > _SETTLING or episode.age > reach:
        return
    age, evidence = likeliest_onset(latest(history, 0, reach), 0.0, episode.bias, rules.level_sd)
    if age > episode.held and evidence[age - 1] - evidence[episode.age - 1] > _ONSET_EVIDENCE * rules.level_sd**2:
        episode.age, episode.changed_us = age, time_at(history, age - 1)
        episode.bias = estimate_bias(latest(history, 0, age), rules, model)


@kernel
def _review(rules: Row, model: Row, history: Row, episode: Row) -> tuple[int, int]:
    """The events that one more sample brings to an active episode; if it ends, also how many samples ago it did."""
    episode.age += 1
    episode.held += 1
    episode.area += episode.bias
    later = _returned(rules, history, episode, _reach(episode.held))
    events = CLEARED
    if not later and episode.held % _THOROUGH_EVERY == 0:
        later = _shifted_again(rules, history, episode)
        events = CLEARED | RAISED
    if later:
        if episode.age > LEVELS_KEPT:
            episode.bias = episode.area / episode.held
        else:
            episode.bias = estimate_bias(latest(history, later, episode.age - later), rules, model)
        return events, later
    if _refinement_due(episode.held):
        _refine(rules, model, history, episode)
        return REFINED, 0
    return 0, 0


@inlined
def _refinement_due(held: int) -> bool:
    return held % (1 if held <= 4 else 4 if held <= _SETTLING else 16 if held <= 256 else 64) == 0


@kernel
def _returned(rules: Row, history: Row, episode: Row, reach: int) -> int:
    """For how many samples the level has been back, if it surely is; else 0."""
    whole = min(episode.age, LEVELS_KEPT)
    # A tolerance that was set may have been passed on levels from before the onset, so a young episode proves nothing.
    least_whole = LEVELS_KEPT if rules.tolerance and not rules.window else 0
    total = squares = 0.0
    for count in range(1, min(whole, reach) + 1):
        level = episode.side * level_at(history, count - 1)
        total += level
        squares += level * level
        if count == whole and count >= least_whole and episode.held >= _SHORTEST_RETURN:
            # Taken as a whole, the episode no longer stands out.
            faded = min(_FADED_ERRORS * standard_error(rules, count), abs(episode.first_bias) / 2)
            needed = max(_HYSTERESIS * rules.tolerance, faded)
        elif _SHORTEST_RETURN <= count <= episode.held and count & (count - 1) == 0:
            # A fault may bring more noise with it than health had.
            scatter = math.sqrt(max(squares / count - (total / count) ** 2, 0.0) / count)
            needed = _back_below(rules, history, episode, count, total, max(standard_error(rules, count), scatter))
            # As many samples as raised it can show that it is gone.
            if rules.ceiling and count >= max(episode.first_age, _SHORTEST_ABSENCE):
                needed = max(needed, min(abs(episode.first_bias) / 3, rules.tolerance))
        elif count == _SHORTEST_MEAN <= episode.held and rules.ceiling:
            # After a gross fault, a few quiet samples are enough.
            if math.sqrt(squares / count) > min(rules.ceiling / 2, abs(episode.bias) / 5):
                continue
            needed = rules.ceiling
        else:
            continue
        if total < needed * count and episode.side * robust_mean(latest(history, 0, count), rules.level_sd) < needed:
            recent = latest(history, 0, min(episode.held, TIMES_KEPT))
            return likeliest_onset(recent, episode.bias, episode.side * total / count, rules.level_sd)[0]
    return 0


@kernel
def _back_below(rules: Row, history: Row, episode: Row, count: int, total: float, error: float) -> float:
    """What the mean of `count` levels must fall below: well inside the tolerance, or far down from just before.

    A level that sinks slowly does only the first, so it is not cleared while it could still raise the next alarm.
    """
    bias = episode.side * episode.bias
    line = max(_HYSTERESIS * rules.tolerance, min(bias / 2, 2 * rules.level_sd, _RETURN_ERRORS * error))
    earlier = min(4 * count, episode.age - count, LEVELS_KEPT - count)
    if total < line * count and earlier > 0:
        bias = min(bias, episode.side * total_of(latest(history, count, earlier)) / earlier)
    inside = min(_HYSTERESIS * rules.tolerance, rules.tolerance - _RETURN_ERRORS * error)
    return float(max(min(line, bias - _RETURN_ERRORS * error), inside))


@kernel
def _shifted_again(rules: Row, history: Row, episode: Row) -> int:
    """For how many samples the level has stood on a new plateau that deserves an alarm of its own; else 0.

    The step must stand far out from the scatter about both plateaus, which no part of a steady drift does.
    """
    count = min(episode.held, TIMES_KEPT)
    if count <= 3 * _SHORTEST_PLATEAU:
        return 0
    later, before, after, scatter = find_step(latest(history, 0, count), _SHORTEST_PLATEAU)
    if not _SHORTEST_PLATEAU < later <= count - 2 * _SHORTEST_PLATEAU:
        return 0
    error = standard_error(rules, later)
    step = abs(after - before)
    clear_cut = step > _STEP_SCATTERS * max(scatter, standard_error(rules, _SHORTEST_PLATEAU // 2))
    worth_telling = step > max(rules.tolerance, min(abs(before), abs(after)) / 3)
    still_off = episode.side * after > max(rules.tolerance, 2 * rules.level_sd) + _FADED_ERRORS * error
    return later if clear_cut and worth_telling and still_off else 0
