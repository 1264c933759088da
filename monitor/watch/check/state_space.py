"""The shift check for state-space watches: window tests on the innovations, and likelihood ratios of fault models."""

from dataclasses import replace

import numpy as np

from monitor.alarms.episode import Diagnosis, Episode, Share
from monitor.alarms.kinds import BIAS
from monitor.checks.state_space.episodes import WindowAlarms
from monitor.checks.state_space.likelihood_ratio import LikelihoodRatios, Ratios, SavedRatios
from monitor.checks.state_space.memory import FaultAlarm, SavedAlarms
from monitor.core.arrays import Bools, Floats
from monitor.core.records import Record
from monitor.density.glr_test import miss_probability
from monitor.statespace.options import LIKELIHOOD_RATIO, WINDOW_GLR
from monitor.watch.expect.even_rows import EvenRows
from monitor.watch.expect.residuals import Predictions
from monitor.watch.expect.state_space_model import StateSpaceModel, faulty_plants, options_of
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import Scores, StepResult
from monitor.watch.stage import Check, ObjectPerWatch


class _State(Record):
    window: SavedAlarms
    ratios: SavedRatios | None
    switched: Episode | None  # the likelihood-ratio detector's active alarm


class StateSpaceDetection:
    def __init__(self, key: int, fitted: FittedWatch, state: bytes | None = None) -> None:
        assert isinstance(fitted.model, StateSpaceModel)
        saved = _State.model_validate_json(state) if state else None
        self._key, self._fitted, self._config, self._model = key, fitted, fitted.config, fitted.model
        config, model = self._config, self._model
        self._plant, self._tests = model.plant(), model.tests(config)
        self._faults = [fault.name for fault in options_of(config).fault_models]
        self._window = WindowAlarms(self._tests, fitted.thresholds[0].value, saved.window if saved else None)
        self._ratios, self._switched = None, saved.switched if saved else None
        if self._faults:
            plants = [self._plant, *faulty_plants(config, model.matrices)]
            threshold = fitted.thresholds[1].value
            self._ratios = LikelihoodRatios(plants, model.tilts, threshold, saved.ratios if saved else None)

    def save(self) -> bytes:
        ratios = self._ratios.save() if self._ratios else None
        return _State(window=self._window.save(), ratios=ratios, switched=self._switched).model_dump_json().encode()

    def advance(self, rows: EvenRows, expected: Floats, result: StepResult) -> None:
        measured, y, u = rows.measured, rows.y - self._plant.output_offset, rows.u - self._plant.input_offset
        outputs = self._window.advance(rows.time_us, y, u)
        columns = rows.time_us, outputs.statistic, outputs.bias, outputs.bias_sd, outputs.onset_us, outputs.output
        result.scores.append(self._scores(WINDOW_GLR, self._tests.ladder.dof, measured, *columns))
        ratios = self._ratios.advance(rows.time_us, rows.y, rows.u, y - expected) if self._ratios else None
        if ratios:
            result.scores.append(self._ratio_scores(rows, ratios))
        if ratios and self._fitted.alarming.detector == LIKELIHOOD_RATIO:
            result.episodes += self._switches(rows, ratios)
        else:
            latest = {(alarm.raised_us, alarm.output): (row, alarm) for row, alarm in outputs.alarms}
            result.episodes += [self._episode(alarm, ratios, row) for row, alarm in latest.values()]

    def _scores(self, detector: str, dof: int, kept: Bools, *columns: np.ndarray) -> Scores:
        time_us, statistic, bias, bias_sd, onset_us, about = (column[kept] for column in columns)
        chi2 = next(threshold.chi2 for threshold in self._fitted.thresholds if threshold.detector == detector)
        beta = miss_probability(chi2, dof, 2 * statistic)
        return Scores(
            detector, np.full(len(time_us), self._key), time_us, statistic, bias, bias_sd, beta, onset_us, about
        )

    def _ratio_scores(self, rows: EvenRows, ratios: Ratios) -> Scores:
        best = np.arange(len(rows)), ratios.statistic.argmax(axis=1)
        residual, noise_sd = ratios.residual[best], self._tests.directions.noise_sd
        about = np.abs(residual / noise_sd).argmax(axis=1)
        bias, bias_sd = residual[best[0], about], noise_sd[about] / np.sqrt(ratios.count[best])
        columns = rows.time_us, ratios.statistic[best], bias, bias_sd, ratios.onset_us[best], about
        return self._scores(LIKELIHOOD_RATIO, 1, rows.measured, *columns)

    def _raised(self, output: int, raised_us: int, changed_us: int, statistic: float, dof: int) -> Episode:
        threshold = self._fitted.alarming
        beta = float(miss_probability(threshold.chi2, dof, 2 * statistic))
        channel = self._config.channels[output]
        return Episode(
            self._key, BIAS.name, channel, raised_us, changed_us, None, 0.0, statistic, threshold.value, beta
        )

    def _episode(self, alarm: FaultAlarm, ratios: Ratios | None, row: int) -> Episode:
        names, config = self._tests.directions.names, self._config
        suspect, of_channel = names[alarm.direction], not options_of(config).directions
        notes = [f"The likeliest fault is {suspect}, of size {alarm.size:+.3g}."]
        if of_channel and alarm.direction >= len(config.channels):
            higher = "higher" if alarm.size > 0 else "lower"
            notes.append(f"The plant behaves as if that input were {abs(alarm.size):.3g} {higher} than it reads.")
        if alarm.rivals:
            notes.append(f"The data fits nearly as well: {', '.join(names[rival] for rival in alarm.rivals)}.")
        if alarm.reversals >= 2:
            notes.append(
                "The fault comes and goes, or lies in no one direction; the plant's dynamics may have changed."
            )
        if ratios and ratios.active[row].any():
            notes.append(
                f'The data favours the fault model "{self._faults[_likeliest(ratios, row)]}" over the nominal.'
            )
        shares = (Share(channel=config.members[alarm.direction], share=1.0, bias=alarm.size),) if of_channel else ()
        episode = self._raised(alarm.output, alarm.raised_us, alarm.changed_us, alarm.statistic, self._tests.ladder.dof)
        diagnosis = Diagnosis(shares=shares, suspect=suspect, notes=tuple(notes))
        return replace(episode, cleared_us=alarm.cleared_us, bias=alarm.bias, diagnosis=diagnosis)

    def _switches(self, rows: EvenRows, ratios: Ratios) -> list[Episode]:
        """One alarm lasts while any fault model holds, and names the one with the most evidence."""
        active = ratios.active.any(axis=1)
        edges = np.flatnonzero(np.diff(np.r_[self._switched is not None, active], append=False))
        edges = np.r_[0, edges] if self._switched else edges
        episodes = []
        for start, stop in edges.reshape(-1, 2):
            if self._switched is None:
                best = start, _likeliest(ratios, start)
                output = int(np.abs(ratios.residual[best] / self._tests.directions.noise_sd).argmax())
                times_us = int(rows.time_us[start]), int(ratios.onset_us[best])
                self._switched = self._raised(output, *times_us, float(ratios.statistic[best]), 1)
            if stop > start:
                model, output = _likeliest(ratios, stop - 1), self._config.channels.index(self._switched.channel)
                diagnosis = Diagnosis(suspect=f"fault model {self._faults[model]}")
                bias = float(ratios.residual[stop - 1, model, output])
                self._switched = replace(self._switched, bias=bias, diagnosis=diagnosis)
            episodes.append(replace(self._switched, cleared_us=int(rows.time_us[stop]) if stop < len(rows) else None))
            if stop < len(rows):
                self._switched = None
        return episodes


class StateSpaceCheck(ObjectPerWatch[StateSpaceDetection], Check[Predictions]):
    part = "window tests"
    reads = Predictions

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.model.kind == "state-space"

    def build(self, key: int, fitted: FittedWatch, state: bytes | None) -> StateSpaceDetection:
        return StateSpaceDetection(key, fitted, state)

    def advance(self, data: Predictions, result: StepResult) -> None:
        self.for_each(data.watch, result, lambda own, n: own.advance(*data.predicted[n], result))


def _likeliest(ratios: Ratios, row: int) -> int:
    return int((ratios.statistic[row] * ratios.active[row]).argmax())
