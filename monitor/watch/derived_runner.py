"""Runs a group, or a watch with covariates, run conditions or a rate."""

import numpy as np

from monitor.nominal.readings import Readings, ReadingsByChannel
from monitor.watch.alignment import Aligner, AlignerState, Rows
from monitor.watch.derivation import Series
from monitor.watch.derived import as_readings
from monitor.watch.derived_findings import out_of_range
from monitor.watch.fitted import DerivedModel, FittedWatch
from monitor.watch.joint_runner import JointRunner
from monitor.watch.member_sensors import MemberSensor
from monitor.watch.progress import Expectations, Progress
from monitor.watch.single_runner import SingleRunner
from monitor.watch.state_parts import pack, unpack


class DerivedRunner:
    def __init__(self, key: int, fitted: FittedWatch, state: bytes | None = None, all_detectors: bool = True) -> None:
        config, model = fitted.config, fitted.model
        assert isinstance(model, DerivedModel)
        self._key, self._config, self._model = key, config, model
        aligner, judge, outside, *sensors = unpack(state, 3 + len(config.channels))
        alignment = model.derivation.alignment
        self._aligner = Aligner(config, alignment, AlignerState.model_validate_json(aligner) if aligner else None)
        runner = SingleRunner if model.series.kind == "single" else JointRunner
        self._judge = runner(key, fitted.model_copy(update={"model": model.series}), judge, all_detectors)
        self._outside = outside.decode() if outside else None
        self._sensors = {
            name: MemberSensor(key, config, alignment, name, habits, saved)
            for name, habits, saved in zip(config.channels, model.habits, sensors, strict=True)
        }

    def advance(self, readings: ReadingsByChannel) -> Progress:
        pause = self._pause
        judged = {name: sensor.advance(readings) for name, sensor in self._sensors.items()}
        rows = self._aligner.advance({**readings, **{name: own for name, (own, _) in judged.items()}})
        self._check_coverage(rows)
        series = self._model.derivation.series(rows, len(self._config.channels))
        progress = self._follow(series) if len(series.time_us) else Progress()
        progress.episodes += [episode for _, episodes in judged.values() for episode in episodes]
        if self._pause != pause:
            progress.pauses[self._key] = self._pause
        return progress

    def finish(self) -> Progress:
        """Judges the rows of a group that still wait for a silent channel."""
        self._aligner.stop_waiting()
        return self.advance(dict.fromkeys(self._config.members, Readings.empty()))

    def save(self) -> bytes:
        return pack(
            self._aligner.save().model_dump_json().encode(),
            self._judge.save(),
            (self._outside or "").encode(),
            *(sensor.save() for sensor in self._sensors.values()),
        )

    @property
    def _pause(self) -> str | None:
        return self._aligner.pause or self._outside

    def _check_coverage(self, rows: Rows) -> None:
        derivation = self._model.derivation
        for covered in derivation.covered(rows.values[rows.partly_usable][-1:]):
            self._outside = None
            for name, coverage, inside in zip(self._config.covariates, derivation.coverages, covered, strict=True):
                if not inside:
                    self._outside = f"out of range: {out_of_range(name, coverage)}"

    def _follow(self, series: Series) -> Progress:
        if isinstance(self._judge, SingleRunner):
            progress = self._judge.follow(
                as_readings(series), biases=None if series.biases is None else series.biases[:, 0]
            )
        else:
            progress = self._judge.follow(series.time_us, series.values, series.biases)
        if self._config.covariates or self._config.rate:
            progress.expectations.append(self._expectations(series))
        return progress

    def _expectations(self, series: Series) -> Expectations:
        inner = self._model.series
        centres = inner.channel.centre if inner.kind == "single" else inner.group.centres
        expected = series.expected + (0 if self._config.covariates else centres)
        about, row = np.nonzero(~np.isnan(series.observed.T))
        return Expectations(
            watch=np.full(len(row), self._key),
            about=about,
            time_us=series.time_us[row],
            observed=series.observed[row, about],
            expected=expected[row, about],
        )
