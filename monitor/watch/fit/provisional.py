"""The models that judge a slow channel until it has learned: one on 50 samples, and another each time they double.

Everything is decided at counts of samples that follow from the samples before them, so the models, and the times at
which they take over, are the same however the samples were cut into batches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.alarms.episode import Episode
from monitor.checks.shift.rules import UNHEARD_OF_SD
from monitor.core.block import block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.nominal.report import Finding
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.fit.learning import choose_nominal
from monitor.watch.fit.request import FitRequest, Learned, NotYet, Outcome, try_fits
from monitor.watch.fit.series import FEWEST_SAMPLES, with_rules
from monitor.watch.fitted import FittedWatch, SingleModel
from monitor.watch.replay import LatestEpisodes
from monitor.watch.selection import Selection, Span
from monitor.watch.watch_set import WatchSet

WEEK_US = 7 * 86400 * SECOND_US
# A refit waits for so many samples more, in which a gross fault that began within its data would alarm. Chosen.
QUIET_SAMPLES = 25
# For data that is worth few independent samples, and so understates its spread. Chosen with benchmarks/provisional.py.
_SLUGGISH_WIDENING = 2.5

Known = Mapping[Selection, FittedWatch]  # the provisional models that are fitted already


@dataclass(frozen=True)
class Stage:
    after_us: int  # it judges the samples after this
    model: Learned


@dataclass(frozen=True)
class Course:
    """What provisional models make of a channel's samples."""

    stages: tuple[Stage, ...]
    calm: FitRequest  # without the samples of their alarms, which no model may learn
    alarming: bool = False  # at the last sample
    done_us: int | None = None  # where the channel has the samples to finish learning
    more: int | None = None  # samples until the next decision, if there is to be one

    def put_off(self, not_yet: NotYet | None = None) -> NotYet:
        """The wait for the next try. `not_yet` is what learning itself waits for, where no provisional model runs."""
        if not_yet:
            return replace(not_yet, more=min(not_yet.more, self.more or not_yet.more))
        return NotYet("", sum(int(own.good.sum()) for own in self.calm.readings.values()), self.more or 1)


def may_be_provisional(config: WatchConfig) -> bool:
    return not (config.is_derived or config.is_state_space)


def shortest_slow_us(wanted: int) -> int:
    """A channel whose samples span less than this is not slow."""
    return (FEWEST_SAMPLES // 2 - 1) * WEEK_US // wanted


def try_with_courses(requests: Sequence[FitRequest], known: Sequence[Known]) -> list[tuple[Course, Outcome]]:
    """As `try_fits`, each after its provisional models."""
    tried: list[tuple[Course, Outcome]] = []
    for course in map(course_of, requests, known):
        (outcome,) = [course.put_off()] if course.stages and course.done_us is None else try_fits([course.calm])
        if isinstance(outcome, NotYet):
            course, outcome = replace(course, done_us=None), course.put_off(outcome)
        tried.append((course, outcome))
    return tried


def course_of(request: FitRequest, known: Known) -> Course:
    if request.chosen or not may_be_provisional(request.config):
        return Course((), request)
    try:
        return _follow(request, known)
    except Exception:  # it can still learn, and its fit will then say what is wrong
        return Course((), request)


def _follow(request: FitRequest, known: Known) -> Course:
    config, wanted, name = request.config, request.wanted, request.config.channels[0]
    own, trial, done_us = request.readings[name], _Trial(name), None
    stages: list[Stage] = []
    count = size = FEWEST_SAMPLES
    while count <= len(own) and (stages or size < wanted):
        seen = own[:count]
        trial.judge(seen)
        if trial.alarming:
            count += max(QUIET_SAMPLES, count // 8)
            continue
        if not stages and not _is_slow(seen, wanted):
            count, size = max(count, 2 * size), 2 * size
            continue
        calm = trial.calm(seen)
        final = choose_nominal(config, {name: calm}, wanted)
        if final.end_us is not None:
            done_us = int(seen.time_us[-1])
            break
        missing, margin = final.retry_at - len(calm), QUIET_SAMPLES if stages else 0
        if size + margin < wanted:
            settled = calm[: max(len(calm) - margin, 0)]
            choice = choose_nominal(config, {name: settled}, size)
            if choice.nominal:
                if model := _fit(request, choice.nominal[name], trial.spans(), known):
                    stages.append(Stage(int(seen.time_us[-1]), model))
                    trial.change_to(model, seen)
                size *= 2
                continue
            missing = min(missing, choice.retry_at - len(settled))
        count += max(missing, 1)
    if done_us is None:
        trial.judge(own)
    more = count - len(own) if done_us is None and (stages or size < wanted) else None
    return Course(tuple(stages), replace(request, readings={name: trial.calm(own)}), trial.alarming, done_us, more)


def _is_slow(seen: Readings, wanted: int) -> bool:
    """Whether learning takes over a week at its usual step, or over two with gaps that recur."""
    steps_us = np.sort(np.diff(seen.time_us[seen.good]))
    if len(steps_us) < FEWEST_SAMPLES - 1:
        return False
    return bool(max(np.median(steps_us), steps_us[:-1].mean() / 2) * wanted > WEEK_US)


def _fit(request: FitRequest, nominal: Readings, alarmed: list[Span], known: Known) -> Learned | None:
    """None for data on which a model would soon alarm for nothing, such as a counter's, or a stopped machine's."""
    config, readings = request.config, {request.config.channels[0]: nominal}
    whole = Span(start_us=int(nominal.time_us[0]), end_us=int(nominal.time_us[-1]))
    within = tuple(one for one in alarmed if whole.start_us < one.start_us < whole.end_us)
    selection = Selection(include=(whole,), exclude=within)
    if selection in known:
        return Learned(known[selection], readings, selection)
    if not np.ptp(nominal.value[nominal.good]) and whole.end_us - whole.start_us < WEEK_US:
        return None
    try:
        fitted = fit_watch(config, readings)
    except InputError:
        return None
    return None if fitted.report.distrust else Learned(_marked(fitted, request.wanted), readings, selection)


def _marked(fitted: FittedWatch, wanted: int) -> FittedWatch:
    """With a report that says what it is, and a wide tolerance: a few days show little of how a level wanders."""
    assert isinstance(fitted.model, SingleModel)
    rules, count = fitted.model.rules, fitted.report.samples
    if fitted.config.method == "guarded":
        sluggish = any(one.topic == "autocorrelation" and one.level == "warning" for one in fitted.report.findings)
        wide = UNHEARD_OF_SD * rules.level_sd * (_SLUGGISH_WIDENING if sluggish else 1)
        fitted = with_rules(fitted, tolerance=max(rules.tolerance, wide))
    text = (
        f"This model is provisional: it has {count:,} of the {wanted:,} samples that learning takes, and notices only "
        f"a bias beyond {fitted.report.smallest_bias:.3g}. It is refitted as more come, but not during an alarm."
    )
    outdated = ("samples", "tolerance", "smallest-bias")
    kept = (finding for finding in fitted.report.findings if finding.topic not in outdated)
    findings = (Finding(topic="provisional", level="warning", text=text), *kept)
    return fitted.model_copy(update={"report": fitted.report.changed(findings=findings)})


class _Trial:
    """Runs the models one after the other, as the watch does."""

    def __init__(self, name: str) -> None:
        self._name, self._judged = name, 0
        self._watches: WatchSet | None = None
        self._earlier: list[Episode] = []
        self._episodes = LatestEpisodes()

    def change_to(self, model: Learned, seen: Readings) -> None:
        self._earlier, self._episodes = self._all(), LatestEpisodes()
        self._watches = WatchSet(all_detectors=False)
        self._watches.put(0, model.fitted)
        self._judged = int(np.searchsorted(seen.time_us, model.selection.include[0].end_us, side="right"))

    def judge(self, seen: Readings) -> None:
        if self._watches is not None and len(seen) > self._judged:
            self._episodes.add(self._watches.advance(block_of({self._name: seen[self._judged :]})).episodes)
            self._judged = len(seen)

    def _all(self) -> list[Episode]:
        return [*self._earlier, *self._episodes.in_order()]

    @property
    def alarming(self) -> bool:
        return any(one.cleared_us is None for one in self._all())

    def spans(self) -> list[Span]:
        """Of the alarms that are over."""
        over = [(one.changed_us, one.cleared_us) for one in self._all() if one.cleared_us is not None]
        return [Span(start_us=start_us, end_us=max(start_us, end_us)) for start_us, end_us in over]

    def calm(self, seen: Readings) -> Readings:
        alarmed = np.zeros(len(seen), np.bool_)
        for one in self._all():
            alarmed |= (seen.time_us >= one.changed_us) & (one.cleared_us is None or seen.time_us <= one.cleared_us)
        return seen[~alarmed]
