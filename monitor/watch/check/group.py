"""The shift check for groups: have several series moved, taken together?"""

from functools import partial

import numpy as np

from monitor.alarms.episode import Episode
from monitor.checks.group.detectors import GROUP_DETECTORS, GroupDetector, GroupSearch
from monitor.checks.group.episodes import GroupEpisodes
from monitor.checks.group.kernels import GroupOutputs
from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.state_parts import pack, part_of, unpack
from monitor.density.glr_test import miss_probability
from monitor.nominal.group.imputation import impute
from monitor.nominal.group.model import GroupFilter
from monitor.nominal.group.scatter import whitener_of
from monitor.nominal.sensor.pace import Pacer
from monitor.watch.expect.residuals import GroupResiduals
from monitor.watch.fitted import FittedWatch, GroupSeriesModel
from monitor.watch.results import Scores, StepResult
from monitor.watch.stage import Check, ObjectPerWatch

# What the detectors scored past a clearing is thrown away, so they do not run far ahead.
_STRIDE = 1024
_EPISODE_PARTS = ("standing", "follower", "times", "levels")


class GroupDetection:
    """The filter, detectors and episode rules of one group."""

    def __init__(self, key: int, fitted: FittedWatch, state: bytes | None = None, all_detectors: bool = True) -> None:
        series_model, config = fitted.series_model, fitted.config
        assert isinstance(series_model, GroupSeriesModel)
        self._key, self._model, self._alarming = key, series_model.group, fitted.alarming
        mixture = fitted.mixture.rescaled(1 / series_model.group.scales)
        self._search = GroupSearch(mixture, series_model.evidence, series_model.group.samples, config.window)
        saved = partial(part_of, unpack(state))
        self._pacer = Pacer(series_model.pace, saved("pace"))
        self._filter = GroupFilter(series_model.group, saved("filter"))
        self._detectors = [GroupDetector(name, self._search, saved(name)) for name in GROUP_DETECTORS]
        self._running = [d for d in self._detectors if all_detectors or d.name == self._alarming.detector]
        self._episodes = GroupEpisodes(
            key,
            config.channels,
            series_model.group,
            mixture,
            self._alarming,
            series_model.tolerances,
            [*map(saved, _EPISODE_PARTS)],
        )
        whitener = whitener_of(series_model.group.long_run_covariance)
        self._pulls = whitener.T @ whitener / np.linalg.norm(whitener, axis=0)

    def advance(self, time_us: Ints, values: Floats, biases: Floats | None) -> StepResult:
        """A member that is NaN in a row is absent, and the others are judged without it."""
        model, due = self._model, self._pacer.advance(time_us)[1]
        time_us, absent = time_us[due], np.isnan(values[due])
        levels = impute(model.levels(values[due]), absent, model.wander_covariance)
        innovations = impute(self._filter.advance(time_us, levels), absent, model.innovation_covariance)
        if biases is not None:
            levels = impute(model.levels(model.centres + biases[due]), absent, model.wander_covariance)
        scored = ~np.isnan(innovations[:, 0])
        time_us, levels, innovations, absent = time_us[scored], levels[scored], innovations[scored], absent[scored]
        evidence = self._search.evidence.of(self._search.mixture, innovations)
        outputs = {detector.name: GroupOutputs.empty(*levels.shape) for detector in self._running}
        episodes: dict[int, Episode] = {}
        row = 0
        while row < len(time_us):
            part = slice(row, row + _STRIDE)
            stride = {name: whole.part(part) for name, whole in outputs.items()}
            for detector in self._running:
                detector.run(time_us[part], innovations[part], evidence[part], levels[part], stride[detector.name])
            taken, changed = self._episodes.follow(
                time_us[part], levels[part], absent[part], stride[self._alarming.detector]
            )
            episodes |= {episode.raised_us: episode for episode in changed}
            if any(episode.cleared_us is not None for episode in changed):
                for detector in self._running:
                    detector.restart()
            row += taken
        scores = [self._scores(name, time_us, absent, own) for name, own in outputs.items() if len(time_us)]
        return StepResult(scores=scores, episodes=list(episodes.values()))

    def save(self) -> bytes:
        parts = {"filter": self._filter.save(), "pace": self._pacer.save()}
        parts |= {detector.name: detector.save() for detector in self._detectors}
        parts |= zip(_EPISODE_PARTS, self._episodes.save(), strict=True)
        return pack({name: (1, part) for name, part in parts.items()})

    def _scores(self, detector: str, time_us: Ints, absent: Bools, outputs: GroupOutputs) -> Scores:
        """Each row's bias is that of the channel which by itself would best explain the statistic."""
        model = self._model
        about = np.where(absent, -1, np.abs(np.einsum("ni,ij->nj", outputs.level, self._pulls))).argmax(axis=1)
        variance = np.minimum(
            np.diag(model.level_covariance)[about], np.diag(model.long_run_covariance)[about] / outputs.age
        )
        return Scores(
            detector=detector,
            watch=np.full(len(time_us), self._key),
            time_us=time_us,
            statistic=outputs.statistic,
            bias=outputs.level[np.arange(len(about)), about] * model.scales[about],
            bias_sd=np.sqrt(variance) * model.scales[about],
            beta=miss_probability(self._alarming.chi2, model.dimension, 2 * outputs.statistic),
            onset_us=outputs.onset_us,
            about=about,
        )


class GroupCheck(ObjectPerWatch[GroupDetection], Check[GroupResiduals]):
    part = "group"
    reads = GroupResiduals

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.series_model.kind == "joint"

    def build(self, key: int, fitted: FittedWatch, state: bytes | None) -> GroupDetection:
        return GroupDetection(key, fitted, state, self.options.all_detectors)

    def advance(self, data: GroupResiduals, result: StepResult) -> None:
        def judge(detection: GroupDetection, n: int) -> None:
            series = data.series[n]
            result.add(detection.advance(series.time_us, series.values, series.biases))

        self.for_each(data.watch, result, judge)
