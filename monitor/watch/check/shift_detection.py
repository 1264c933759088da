"""Whitening, detectors and episode rules for many series, whose state is in arrays: one kernel call serves them all."""

from collections.abc import Mapping

import numpy as np

from monitor.alarms.episode import Episode
from monitor.checks.shift.detector import DETECTOR_OUTPUT, SEARCH, Detector
from monitor.checks.shift.follower import as_episode
from monitor.checks.shift.rules import CLEARED, EPISODE, HISTORY, RULES, follow
from monitor.core.arrays import Floats, Ints, Row, Rows
from monitor.core.by_key import bytes_of, grown
from monitor.core.readings import Readings
from monitor.core.state_parts import damaged, pack, part_of, unpack
from monitor.core.threads import map_in_threads
from monitor.nominal.level.compiled import FILTER_STATE, MODEL, SAMPLE, compile_model, replace_levels, whiten
from monitor.watch.check.shift_scores import as_scores, miss_probability
from monitor.watch.fitted import FittedWatch, SingleModel
from monitor.watch.results import StepResult

_LABEL = np.dtype([("key", "i8"), ("chi2", "f8"), ("relative_accuracy", "f8"), ("exact", "i8")])
# Detectors run ahead of the episode rules, and what they scored past a clearing is thrown away. So they go in
# strides, which start short and double while nothing clears.
_FIRST_STRIDE = 64
_FAR_STRIDE = 16_384
# Watches are taken in parts of about so many samples, whose working arrays fit a processor's cache.
_PART_SAMPLES = 40_000
_FEW_SLOTS = 6000  # up to here the arrays grow fourfold, which spares a start most copies


class ShiftDetection:
    """With `all_detectors` off, each watch runs only the one that raises its alarms."""

    def __init__(self, detectors: Mapping[str, Detector], all_detectors: bool, keep_scores: bool) -> None:
        self._detectors = tuple(detectors.values())
        self._all_detectors, self._keep_scores = all_detectors, keep_scores
        states = {"filter": FILTER_STATE, "history": HISTORY, "episode": EPISODE}
        states |= {detector.name: detector.state for detector in self._detectors}
        self._versions = dict.fromkeys(states, 1) | {detector.name: detector.version for detector in self._detectors}
        fixed = {"label": _LABEL, "model": MODEL, "search": SEARCH, "rules": RULES}
        self._rows: dict[str, Rows] = {name: np.zeros(1, dtype) for name, dtype in (fixed | states).items()}
        self._rows["alarming"] = np.zeros(1, np.int64)
        self._fixed = (*fixed, "alarming")
        self._bytes = {name: (bytes_of(rows), rows.itemsize) for name, rows in self._rows.items()}
        self._channels: list[str] = []
        self._free: list[int] = []

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> int:
        """Returns the watch's slot."""
        single = fitted.series_model
        assert isinstance(single, SingleModel)
        slot = self._take_slot(fitted.config.channels[0], state)
        rows, model = self._rows, single.channel
        alarming, compiled = fitted.alarming, rows["model"][slot]
        rows["label"][slot] = key, alarming.chi2, model.relative_accuracy, fitted.config.method == "paper"
        compile_model(compiled, model, fitted.mixture, single.habits.gap_us, single.habits.pace)
        single.search.compile(rows["search"][slot], compiled)
        rows["rules"][slot] = single.rules.compile()
        rows["alarming"][slot] = [detector.name for detector in self._detectors].index(alarming.detector)
        return slot

    def compiled(self, slot: int) -> bytes:
        """The records that `add` has made of the model, its key among them."""
        return b"".join(self._rows[name][slot : slot + 1].tobytes() for name in self._fixed)

    def add_compiled(self, channel: str, compiled: bytes, state: bytes | None) -> int:
        slot, rest = self._take_slot(channel, state), memoryview(compiled)
        for name in self._fixed:
            own, size = self._bytes[name]
            own[slot * size : (slot + 1) * size], rest = rest[:size], rest[size:]
        return slot

    def release(self, slot: int) -> None:
        for rows in self._rows.values():
            _zero(rows, slot)
        self._free.append(slot)

    def save(self, slot: int) -> bytes:
        return pack({name: (version, self._rows[name][slot].tobytes()) for name, version in self._versions.items()})

    def advance(self, spans: Ints, readings: Readings, *, biases: Floats | None = None) -> StepResult:
        """Each span (slot, start, stop) gives a watch its rows. `biases` is as in `Residuals`."""
        readings, result = readings.packed(), StepResult()
        firsts = np.cumsum(counts := spans[:, 2] - spans[:, 1]) - counts
        parts = np.split(spans, np.flatnonzero(np.diff(firsts // _PART_SAMPLES)) + 1)
        for found in map_in_threads(lambda own: self._advance(own, readings, biases), parts):
            result.add(found)
        return result

    def _advance(self, spans: Ints, readings: Readings, biases: Floats | None) -> StepResult:
        """It touches only the records of these spans' slots."""
        rows, result = self._rows, StepResult()
        time_us, value, usable = readings.time_us, readings.value, readings.good
        samples = np.empty(int((spans[:, 2] - spans[:, 1]).sum()), SAMPLE)
        given, spans = spans, whiten(rows["model"], rows["filter"], spans, time_us, value, usable, samples)
        if biases is not None:
            replace_levels(rows["model"], given, spans, time_us, np.ascontiguousarray(biases), samples)
        outputs = np.empty((len(self._detectors), len(samples)), DETECTOR_OUTPUT)
        result.episodes += self._judge(spans, samples, outputs)
        for n, detector in enumerate(self._detectors if self._keep_scores else ()):
            if not len(own := self._spans_of(n, spans)):
                continue
            scores = as_scores(detector.name, rows["model"], rows["rules"], rows["label"], own, samples, outputs[n])
            if len(scores.watch):
                result.scores.append(scores)
        return result

    def _judge(self, spans: Ints, samples: Rows, outputs: Rows) -> list[Episode]:
        rows = self._rows
        episodes: dict[tuple[int, int], Episode] = {}
        slots, judged, stops = spans.T.copy()
        scored, strides = judged.copy(), np.full(len(spans), _FAR_STRIDE)
        while len(pending := np.flatnonzero(judged < stops)):
            due = pending[judged[pending] == scored[pending]]
            scored[due] = np.minimum(scored[due] + strides[due], stops[due])
            strides[due] = np.minimum(2 * strides[due], _FAR_STRIDE)
            stretch = np.column_stack([slots[due], judged[due], scored[due]])
            for n, detector in enumerate(self._detectors):
                if len(own := self._spans_of(n, stretch)):
                    detector.run(rows["model"], rows["search"], rows[detector.name], own, samples, outputs[n])
            stretch = np.column_stack([slots[pending], judged[pending], scored[pending]])
            ended = np.empty(len(stretch), EPISODE)
            state = (rows["history"], rows["episode"])
            events = follow(rows["rules"], rows["model"], *state, stretch, samples, outputs, rows["alarming"], ended)
            judged[pending] = stretch[:, 1]
            for i in np.flatnonzero(events):
                span, slot = pending[i], stretch[i, 0]
                if events[i] & CLEARED:
                    cleared_us = int(samples["time_us"][judged[span] - 1])
                    episodes[slot, ended[i]["raised_us"]] = self._describe(slot, ended[i], cleared_us)
                    scored[span], strides[span] = judged[span], _FIRST_STRIDE
                    for detector in self._detectors:
                        _zero(rows[detector.name], slot)
                if (episode := rows["episode"][slot])["side"]:
                    episodes[slot, episode["raised_us"]] = self._describe(slot, episode, None)
        return list(episodes.values())

    def _describe(self, slot: int, episode: Row, cleared_us: int | None) -> Episode:
        label, model = self._rows["label"][slot], self._rows["model"][slot]
        shift = episode["first_bias"] * model["gain"]
        return as_episode(
            episode,
            *self._name(slot),
            float(self._rows["rules"][slot]["threshold"]),
            cleared_us,
            unit=float(model["scale"]),
            beta=miss_probability(label["chi2"], shift, model["information"], episode["first_age"]),
        )

    def _name(self, slot: int) -> tuple[int, str]:
        return int(self._rows["label"]["key"][slot]), self._channels[slot]

    def _spans_of(self, detector: int, spans: Ints) -> Ints:
        return spans if self._all_detectors else spans[self._rows["alarming"][spans[:, 0]] == detector]

    def _take_slot(self, channel: str, state: bytes | None) -> int:
        restored = self._parse(state)
        if not self._free:
            self._free.append(len(self._channels))
            self._channels.append("")
        if (slot := self._free.pop()) == len(self._rows["label"]):
            self._rows = {
                name: grown(rows, 4 * (slot + 1) if slot < _FEW_SLOTS else 2 * slot)
                for name, rows in self._rows.items()
            }
            self._bytes = {name: (bytes_of(rows), rows.itemsize) for name, rows in self._rows.items()}
        self._channels[slot] = channel
        for name, saved in restored.items():
            own, size = self._bytes[name]
            own[slot * size : (slot + 1) * size] = saved
        return slot

    def _parse(self, state: bytes | None) -> dict[str, bytes]:
        """The parts that it has. One that is missing, such as that of a detector added since, starts fresh."""
        parts, restored = unpack(state), {}
        for name, version in self._versions.items():
            if (saved := part_of(parts, name, version)) is not None:
                if len(saved) != self._bytes[name][1]:
                    raise damaged()
                restored[name] = saved
        return restored


def _zero(rows: Rows, slot: int) -> None:
    rows[slot : slot + 1].view(np.uint8)[:] = 0
