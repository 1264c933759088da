"""A first look at each channel beside the others: its inputs, and what its residual shows to be no part of health."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.density.samples import robust_sd
from monitor.nominal.stretches import stretches
from monitor.watch.asset.fit.cleaning import find_faults, find_spikes, rests_freely, settling_us
from monitor.watch.asset.fit.nominal_data import NominalData
from monitor.watch.asset.fit.regression import CALENDAR, Regression
from monitor.watch.asset.fit.relations import Relations
from monitor.watch.asset.fit.spread import scale_curve
from monitor.watch.fit.series import FEWEST_SAMPLES

# Of the variance. A weaker relation does not halve the limits, and brings the faults of its inputs with it.
STRONG = 0.75

_ROUNDS = 2  # the second sees the inputs without their old faults
_SMALLEST_FAULT_SD = 0.1  # of the channel: a smaller one widens the limits less than their floor does
_UNUSUAL = 0.03  # the quantile beyond which a channel is outside its usual range


@dataclass
class Study:
    """What is known of one channel so far."""

    candidates: list[int] = field(default_factory=list)
    inputs: tuple[int, ...] = ()  # if they explain it strongly
    related: tuple[int, ...] = ()  # those, and the ones that do so in their place
    settle_us: int = 0
    spikes_us: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    rests: int = 0  # samples left out, since it was off by itself
    earlier: int = 0  # samples left out, since they were on another level
    stepped_us: int = 0  # the first one after those
    faulty: int = 0  # samples left out as old faults
    faults_us: list[tuple[int, int]] = field(default_factory=list)

    def judged(self, nominal: NominalData, channel: int) -> Bools:
        return np.asarray(nominal.running_for_us(channel) >= self.settle_us)

    def regression(self, nominal: NominalData, channel: int, candidates: Sequence[int]) -> Regression:
        trusted = self.judged(nominal, channel) & ~np.isin(nominal.series[channel].time_us, self.spikes_us)
        return Regression(nominal, channel, candidates, trusted)


def study_channels(nominal: NominalData) -> tuple[dict[int, Study], Relations]:
    """Also takes out of `nominal` what is no part of health."""
    studies = {n: Study() for n in nominal.profiles}
    changed: Collection[int] = studies.keys()
    for _ in range(_ROUNDS):
        relations = Relations(nominal)
        due = [n for n, study in studies.items() if n in changed or any(c in changed for c in study.candidates)]
        kept = {n: _study(nominal, relations, n, studies[n]) for n in due if nominal.profiles[n].role != "constant"}
        if not (changed := {n for n in kept if not kept[n].all()}):
            break
        nominal.series |= {n: nominal.series[n][kept[n]] for n in changed}
    return studies, relations


def _study(nominal: NominalData, relations: Relations, channel: int, study: Study) -> Bools:
    """Returns which of the channel's samples to keep."""
    profile, series, running_us = nominal.profiles[channel], nominal.series[channel], nominal.running_for_us(channel)
    study.candidates = relations.candidates(channel)
    regression = study.regression(nominal, channel, study.candidates)
    fit = regression.fit([*study.candidates, CALENDAR], trimmed=True)
    study.inputs = study.related = fit.expectation.inputs if fit.explained >= STRONG else ()
    if study.inputs:
        spare = regression.fit(set(study.candidates) - {study.inputs[0], *relations.alike(channel)})
        study.related += spare.expectation.inputs if spare.explained >= STRONG else ()
    rows = np.flatnonzero((running_us >= 0) & np.isfinite(fit.expected))
    if (rest := profile.habits.rest_value) is not None and rests_freely(series.value[rows], fit.expected[rows], rest):
        moving = series.value != rest
        if (moving & study.judged(nominal, channel)).sum() >= FEWEST_SAMPLES:
            nominal.profiles[channel], nominal.series[channel] = profile.changed(rests_freely=True), series[moving]
            study.rests = int((~moving).sum())
            return _study(nominal, relations, channel, study)
    residual = (series.value - fit.expected)[rows]
    settle_us = settling_us(residual, running_us[rows], profile.basis.period_us)
    if (settled := running_us[rows] >= settle_us).sum() >= FEWEST_SAMPLES:
        study.settle_us, rows, residual = settle_us, rows[settled], residual[settled]
    if profile.role == "state":
        return np.ones(len(series), np.bool_)
    residual /= np.interp(fit.expected[rows], *scale_curve(fit.expected[rows], residual, robust_sd)).clip(min=1)
    study.spikes_us = series.time_us[rows[find_spikes(residual)]]
    return _without_faults(nominal, channel, study, rows, residual)


def _without_faults(nominal: NominalData, channel: int, study: Study, rows: Ints, residual: Floats) -> Bools:
    series = nominal.series[channel]
    kept = np.ones(len(series), np.bool_)
    earlier, faulty = find_faults(residual, _SMALLEST_FAULT_SD * float(series.value[rows].std()))
    if len(rows) - earlier - faulty.sum() < FEWEST_SAMPLES + len(study.spikes_us) // 4:
        return kept
    if earlier:
        study.earlier, study.stepped_us = study.earlier + int(rows[earlier]), int(series.time_us[rows[earlier]])
        kept[: rows[earlier]] = False
    for start, length in zip(*stretches(faulty), strict=True):
        first_us, last_us = series.time_us[rows[[start, start + length - 1]]].tolist()
        if not _is_condition(nominal, channel, first_us, last_us):
            kept[rows[start : start + length]] = False
            study.faults_us.append((first_us, last_us))
            study.faulty += int(length)
    return kept


def _is_condition(nominal: NominalData, channel: int, first_us: int, last_us: int) -> bool:
    """Whether several other channels were outside their usual range then too, as on one cold day among warm ones."""
    unusual = 0
    for other, series in nominal.series.items():
        running = nominal.running_for_us(other) >= 0
        during = (series.time_us >= first_us) & (series.time_us <= last_us)
        if other != channel and (during & running).any() and (~during & running).any():
            low, high = np.quantile(series.value[~during & running], [_UNUSUAL, 1 - _UNUSUAL])
            unusual += not low <= np.median(series.value[during & running]) <= high
    return unusual >= max(3, len(nominal.series) / 6)
