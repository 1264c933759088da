"""The state-space model: what a watch's outputs should read, from its inputs and their own past."""

import numpy as np

from monitor.checks.state_space.recent_rows import SavedFilter
from monitor.core.arrays import Floats
from monitor.core.records import Record
from monitor.statespace.operating_point import LEAD_IN, rows_since_break
from monitor.watch.align.rows import AlignedRows, WatchRows
from monitor.watch.expect.even_rows import EvenRows, LastRow, on_grid
from monitor.watch.expect.residuals import Predictions
from monitor.watch.expect.state_space_model import StateSpaceModel
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import Expectations, StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Expecter, ObjectPerWatch


class _State(Record):
    last: LastRow | None
    expectation: SavedFilter
    rows_since_break: int


class _Predictor:
    def __init__(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        assert isinstance(fitted.model, StateSpaceModel)
        saved = _State.model_validate_json(state) if state else None
        self._key, self._config, self._model, self._plant = key, fitted.config, fitted.model, fitted.model.plant()
        self._last, self._age = (saved.last, saved.rows_since_break) if saved else (None, 0)
        self._filter = saved.expectation.restore() if saved else self._plant.system.unknown_state()

    def save(self) -> bytes:
        state = _State(last=self._last, expectation=SavedFilter.of(self._filter), rows_since_break=self._age)
        return state.model_dump_json().encode()

    def advance(self, aligned: WatchRows, result: StepResult) -> tuple[EvenRows, Floats]:
        rows, plant = on_grid(self._config, self._model.grid, aligned, self._last), self._plant
        self._last = rows.last
        y = rows.y - plant.output_offset
        expected = self._expect(y, rows.u - plant.input_offset)
        about, row = np.nonzero(np.isfinite(y + expected).T)
        seen = rows.time_us[row], rows.y[row, about], (expected + plant.output_offset)[row, about]
        result.expectations.append(Expectations(np.full(len(row), self._key), about, *seen))
        return rows, expected

    def _expect(self, y: Floats, u: Floats) -> Floats:
        """What the outputs should be, less their offsets; NaN while the state is still unknown."""
        age, system = rows_since_break(u, self._age), self._plant.system
        simulated = self._model.expected == "simulation"
        shown = np.where(age[:, None] > LEAD_IN, np.nan, y) if simulated else y
        filtered = system.filter(shown, u, self._filter, limit=5.0 if simulated else np.inf)
        self._filter, self._age = filtered.state, int(age[-1])
        return np.where(age[:, None] > min(system.states, LEAD_IN), filtered.predicted, np.nan)


class StateSpaceExpecter(ObjectPerWatch[_Predictor], Expecter[Predictions]):
    part = "state-space"

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.model.kind == "state-space"

    def build(self, key: int, fitted: FittedWatch, state: bytes | None) -> _Predictor:
        return _Predictor(key, fitted, state)

    def expect(self, samples: Samples, rows: AlignedRows, result: StepResult) -> Predictions:
        predicted = {}

        def predict(predictor: _Predictor, n: int) -> None:
            if len(own := rows.of(n)):
                predicted[n] = predictor.advance(own, result)

        self.for_each(rows.watch, result, predict)
        return Predictions(rows.watch[list(predicted)], list(predicted.values()))
