"""The watches that run, advanced together through one pipeline: align → expect → check."""

from collections import Counter
from collections.abc import Mapping, Sequence

from monitor.core.block import Block, block_of
from monitor.core.state_parts import Parts, pack, unpack
from monitor.watch.align.rows import AlignedRows
from monitor.watch.align.stage import AlignStage
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.stage import AssetStages
from monitor.watch.fitted import CompiledWatch, FittedWatch
from monitor.watch.released_state import parts_of
from monitor.watch.results import StepResult
from monitor.watch.routing import Router, Samples, Start
from monitor.watch.stage import Options, Stage
from monitor.watch.table import CHECKS, EXPECTERS


class WatchSet:
    """The output is the same however the stream is cut into blocks, and whenever a watch is saved and restored.

    A watch goes by a key, which is a small whole number. So does an asset, which is one watch over all its
    channels. The arguments are those of `Options`; expectations are always kept with the scores.
    """

    def __init__(
        self,
        all_detectors: bool = True,
        keep_scores: bool = True,
        keep_expectations: bool = False,
        raise_alarms: bool = True,
    ) -> None:
        self.options = options = Options(all_detectors, keep_scores, keep_scores or keep_expectations, raise_alarms)
        self._router = Router()
        self._align = AlignStage(options)
        self._expecters = [kind(options) for kind in EXPECTERS]
        self._checks = [kind(options) for kind in CHECKS]
        self._pipeline: list[Stage] = [self._align, *self._expecters, *self._checks]
        self._assets = AssetStages(options)
        self._stages: dict[int, list[Stage]] = {}  # those that serve each watch, in the pipeline's order
        self._members: dict[int, tuple[str, ...]] = {}
        self._served: Counter[Stage] = Counter()
        self._pauses: dict[int, str | None] = {}  # as they were last reported

    def __contains__(self, key: int) -> bool:
        return key in self._members

    def members(self, key: int) -> tuple[str, ...]:
        """The channels that a watch reads; none if there is no such watch."""
        return self._members.get(key, ())

    def put(self, key: int, fitted: FittedWatch | CompiledWatch | AssetWatch, state: bytes | None = None) -> None:
        """Adds or replaces a watch. `state` is from `save`, for the same fitted watch. A compiled one keeps its key."""
        parts = parts_of(state, fitted) if isinstance(fitted, FittedWatch) else unpack(state)
        if key in self._members:
            self.remove(key)
        try:
            if isinstance(fitted, AssetWatch):
                self._assets.add(key, fitted, parts)
                members = fitted.members
            elif isinstance(fitted, CompiledWatch):
                self._add_compiled(key, fitted, parts)
                members = (fitted.channel,)
            else:
                self._add(key, fitted, parts)
                members = fitted.config.members
        except Exception:
            self._assets.remove(key)
            self.remove(key)
            raise
        self._members[key] = members
        self._router.add(key, members)

    def _add(self, key: int, fitted: FittedWatch, parts: Parts) -> None:
        self._stages[key] = [stage for stage in self._pipeline if stage.serves(fitted)]
        self._served.update(self._stages[key])
        for stage in self._stages[key]:
            stage.add(key, fitted, stage.state_in(parts))
        self._pauses[key] = self._pause(key)

    def compiled(self, key: int, fitted: FittedWatch) -> CompiledWatch | None:
        """Of a watch that was put as `fitted`. None unless it is a plain one, and all its stages can give theirs."""
        own = {stage: stage.compiled(key) for stage in self._stages[key]} if fitted.model.kind == "single" else None
        if own is None or None in own.values():
            return None
        about = fitted.config.channels[0], fitted.alarming.detector, fitted.period_s, fitted.longest_gap_s
        return CompiledWatch(*about, tuple(map(own.get, self._pipeline)))

    def _add_compiled(self, key: int, watch: CompiledWatch, parts: Parts) -> None:
        self._stages[key] = []
        for stage, compiled in zip(self._pipeline, watch.stages, strict=True):
            if compiled is not None:
                self._stages[key].append(stage)
                self._served[stage] += 1
                stage.add_compiled(key, watch.channel, compiled, stage.state_in(parts))
        self._pauses[key] = self._pause(key)

    def remove(self, key: int) -> None:
        """Does nothing if there is no such watch."""
        for stage in self._stages.pop(key, ()):
            stage.remove(key)
            self._served[stage] -= 1
        if key in self._assets:
            self._assets.remove(key)
        self._router.remove(key)
        self._members.pop(key, None)
        self._pauses.pop(key, None)

    def save(self, key: int) -> bytes:
        if key in self._assets:
            return pack(self._assets.save(key))
        return pack({stage.part: (stage.version, own) for stage in self._stages[key] if (own := stage.save(key))})

    def advance(
        self, block: Block, only: Sequence[int] | None = None, starts: Mapping[int, Start] | None = None
    ) -> StepResult:
        """Advances every watch, or `only` those, that reads a channel in the block; each from its start, if given."""
        # An asset's rows take nothing from before its start.
        starts = {key: own._replace(fresh=own.fresh and key not in self._assets) for key, own in (starts or {}).items()}
        return self._step(self._router.route(block, only, starts), finished=False)

    def finish(self) -> StepResult:
        """At the end of the data, judges the rows that still wait for a silent channel."""
        waiting = [*self._align.stop_waiting(), *self._assets.waiting()]
        return self._step(self._router.route(block_of({}), waiting, {}, even_idle=True), finished=True)

    def waiting_assets(self) -> list[int]:
        """Those whose latest rows wait for a channel."""
        return self._assets.waiting()

    def release_assets(self, keys: Sequence[int]) -> StepResult:
        """Judges the rows of these assets that wait, as when their data has ended for now."""
        return self._step(self._router.route(block_of({}), keys, {}, even_idle=True), finished=True)

    def _step(self, samples: Samples, finished: bool) -> StepResult:
        result = self._step_watches(samples) if self._stages and len(samples.watch) else StepResult()
        if self._assets and len(samples.watch):
            result.add(self._assets.advance(samples, finished))
        for key in result.failures:
            self.remove(key)
        return result

    def _step_watches(self, samples: Samples) -> StepResult:
        result = StepResult()
        self._check(samples, result)
        rows = self._align.advance(samples, result) if self._served[self._align] else AlignedRows.empty()
        for expecter in self._expecters:
            if self._served[expecter]:
                self._check(expecter.expect(samples, rows, result), result)
        self._conclude(result)
        return result

    def _check(self, data: object, result: StepResult) -> None:
        for check in self._checks:
            if self._served[check] and isinstance(data, check.reads):
                check.advance(data, result)

    def _conclude(self, result: StepResult) -> None:
        if result.failures:
            result.drop(list(result.failures))
        # An earlier stage's reason to pause hides a later one's.
        pauses = {key: self._pause(key) for key in result.pauses}
        result.pauses = {key: pause for key, pause in pauses.items() if pause != self._pauses[key]}
        self._pauses |= pauses
        if not self.options.keep_scores:
            result.scores = []
        if not self.options.keep_expectations:
            result.expectations = []

    def _pause(self, key: int) -> str | None:
        return next((pause for stage in self._stages[key] if (pause := stage.pause(key))), None)
