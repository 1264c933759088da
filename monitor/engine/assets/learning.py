"""One try at the first model of an asset, or at a channel of one that learns afresh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from statistics import median_high

import numpy as np

from monitor.core.errors import InputError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.engine.assets.fits import AssetFit, fit_channel, fit_whole
from monitor.store.assets import Recipe
from monitor.watch.asset.model import FittedAsset
from monitor.watch.fit.learning import Learning, choose_nominal
from monitor.watch.fit.provisional import Course, Known, course_of
from monitor.watch.fit.request import FitRequest, NotYet
from monitor.watch.fit.series import FEWEST_SAMPLES
from monitor.watch.selection import Selection

# Chosen. A channel with less than this share of the samples that it was to learn from is left to learn alone.
_LEARNED_SHARE = 0.25
_CHOSEN_SHARE = 0.9  # the same where a user chose the rows, of which few may be added or left out


@dataclass(frozen=True)
class Waiting:
    channels: dict[str, NotYet]


@dataclass(frozen=True)
class Alone:
    """These channels are to learn models of their own."""

    channels: tuple[str, ...]
    note: str = ""  # why the asset has no model, where that is worth saying


AssetOutcome = AssetFit | Waiting | Alone


@dataclass(frozen=True)
class FirstFit:
    """The first channel to finish learning sets the nominal range, so the cut of the batches does not."""

    channels: Mapping[str, FitRequest]
    recipe: Recipe
    zone: tzinfo
    wait_us: int
    most_channels: int
    chosen_rows: Mapping[str, int]  # how many samples a user has chosen of each channel, if any

    def attempt(self) -> AssetOutcome:
        try:
            return self._chosen() if self.chosen_rows else self._learned()
        except Exception as error:  # each channel can still be watched
            reason = error if isinstance(error, InputError) else f"its fit failed: {error!r}"
            return Alone(tuple(self.channels), f"It has no asset model, so each channel is watched alone: {reason}")

    def given(self, channels: Mapping[str, FitRequest]) -> "FirstFit":
        return replace(self, channels=channels)

    def _chosen(self) -> AssetOutcome:
        spans = {name: own.chosen.include[0] for name, own in self.channels.items() if own.chosen}
        usual_us = median_high(span.end_us for span in spans.values())
        counts = {name: int(np.searchsorted(self._of(name).time_us, usual_us, side="right")) for name in spans}
        names = [
            n
            for n in spans
            if _CHOSEN_SHARE * max(counts[n], self.chosen_rows[n]) <= min(counts[n], self.chosen_rows[n])
        ]
        if len(names) < 2:
            return Alone(tuple(spans))
        start_us, end_us = min(spans[n].start_us for n in names), max(spans[n].end_us for n in names)
        return self._fit(names, Selection.between(start_us, end_us), FEWEST_SAMPLES, tuple(spans))

    def _learned(self) -> AssetOutcome:
        choices = {name: choose_nominal(own.config, own.readings, own.wanted) for name, own in self.channels.items()}
        ends_us = {name: choice.end_us for name, choice in choices.items() if choice.end_us is not None}
        if not ends_us:
            return Waiting({name: _not_yet(choice, len(self._of(name))) for name, choice in choices.items()})
        first = min(ends_us, key=lambda name: (ends_us[name], name))
        nominal, end_us = choices[first].nominal, ends_us[first]
        assert nominal
        fewest = max(FEWEST_SAMPLES, round(_LEARNED_SHARE * self.channels[first].wanted))
        if self._awaits_a_row(end_us, fewest):
            return Waiting({name: NotYet(choice.note, choice.usable, 1) for name, choice in choices.items()})
        return self._fit(list(choices), Selection.between(int(nominal[first].time_us[0]), end_us), fewest, (first,))

    def _awaits_a_row(self, end_us: int, fewest: int) -> bool:
        """Whether a channel may still send a sample of the nominal range."""
        last_us = {name: int(self._of(name).time_us[-1]) for name in self.channels if len(self._of(name))}
        if max(last_us.values()) > end_us + self.wait_us:
            return False
        for name, own_us in last_us.items():
            steps_us = np.diff(self._of(name).time_us[-FEWEST_SAMPLES:])
            step_us = int(np.median(steps_us)) if len(steps_us) else 0
            # The next sample of a slower channel lies beyond the range anyway; one that fell silent is not waited for.
            due = own_us + 0.9 * step_us < end_us <= own_us + step_us + self.wait_us
            if due and (len(steps_us) + 1 >= FEWEST_SAMPLES or step_us * fewest <= self.wait_us):
                return True
        return False

    def _fit(self, names: list[str], selection: Selection, fewest: int, ready: tuple[str, ...]) -> AssetOutcome:
        """`ready` are those that learn alone if too few others have enough samples."""
        picked = {name: selection.pick(self._of(name)) for name in names}
        nominal = {name: own for name, own in picked.items() if own.good.sum() >= fewest}
        if len(nominal) < 2:
            return Alone(ready)
        if len(nominal) > self.most_channels:
            raise InputError(f"it has {len(nominal):,} channels, and assets.most_channels is {self.most_channels:,}")
        return fit_whole(nominal, selection, self.recipe, {n: self.channels[n].config for n in nominal}, self.zone)

    def _of(self, name: str) -> Readings:
        return self.channels[name].readings[name]


@dataclass(frozen=True)
class Relearning:
    """A channel learns a new normal, and is still expected from the others."""

    request: FitRequest
    others: ReadingsByChannel
    fitted: FittedAsset
    recipe: Recipe
    zone: tzinfo

    @property
    def channels(self) -> Mapping[str, FitRequest]:
        return {self.request.config.channels[0]: self.request}

    def given(self, channels: Mapping[str, FitRequest]) -> "Relearning":
        (request,) = channels.values()
        return replace(self, request=request)

    def attempt(self) -> AssetOutcome:
        config, readings, selection = self.request.config, self.request.readings, self.request.chosen
        (name,) = config.channels
        try:
            if selection is None:
                choice = choose_nominal(config, readings, self.request.wanted)
                if choice.nominal is None or choice.end_us is None:
                    return Waiting({name: _not_yet(choice, len(readings[name]))})
                selection = Selection.between(int(choice.nominal[name].time_us[0]), choice.end_us)
            given = {**self.others, **readings}
            nominal = {n: selection.pick(given.get(n, Readings.empty())) for n in self.fitted.names}
            return fit_channel(self.fitted, self.recipe, config, nominal, selection, self.zone)
        except Exception:  # it can still be watched, and its own fit will say what is wrong
            return Alone((name,))


def try_after_courses(fit: FirstFit | Relearning, known: Mapping[str, Known]) -> tuple[dict[str, Course], AssetOutcome]:
    """As `fit.attempt`, after the provisional models of its slow channels. These end when any channel has learned.

    A channel that is in alarm by then is left out, and so keeps its provisional model and its alarm.
    """
    if any(request.chosen for request in fit.channels.values()):
        return {}, fit.attempt()
    courses = {name: course_of(request, known[name]) for name, request in fit.channels.items()}
    slow = {name: course for name, course in courses.items() if course.stages}
    given = {name: request for name, request in fit.channels.items() if name not in slow}
    ends_us = [course.done_us for course in slow.values()]
    ends_us += [choose_nominal(own.config, own.readings, own.wanted).end_us for own in given.values() if slow]
    if (end_us := min((one for one in ends_us if one is not None), default=None)) is not None:
        slow = {name: _cut_short(course, fit.channels[name], end_us) for name, course in slow.items()}
        given |= {name: course.calm for name, course in slow.items() if not course.alarming}
    outcome = fit.given({name: given[name] for name in courses if name in given}).attempt() if given else Waiting({})
    if isinstance(outcome, Waiting):
        outcome = Waiting({n: (slow.get(n) or own).put_off(outcome.channels.get(n)) for n, own in courses.items()})
    return slow, outcome


def _cut_short(course: Course, request: FitRequest, end_us: int) -> Course:
    """As it stood at that time. The later samples stay, since they show that no earlier one is still to come."""
    ((name, own),) = request.readings.items()
    known = {stage.model.selection: stage.model.fitted for stage in course.stages}
    short = course_of(replace(request, readings={name: own[own.time_us <= end_us]}), known)
    calm = Readings.joined([short.calm.readings[name], own[own.time_us > end_us]])
    return replace(short, calm=replace(request, readings={name: calm}), done_us=end_us, more=None)


def _not_yet(choice: Learning, given: int) -> NotYet:
    return NotYet(choice.note, choice.usable, max(choice.retry_at - given, 1))
