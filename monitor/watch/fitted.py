"""A watch as it was fitted: all that is needed to run it and to draw it."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from monitor.checks.group.evidence import Evidence
from monitor.checks.shift.detector import Search
from monitor.checks.shift.rules import EpisodeRules
from monitor.checks.thresholds import Threshold
from monitor.core.records import Record, StoredArray
from monitor.density.mixture import StoredMixture
from monitor.nominal.group.model import GroupModel
from monitor.nominal.level.model import ChannelModel
from monitor.nominal.report import FitReport
from monitor.nominal.sensor.pace import Pace
from monitor.nominal.sensor.profile import SensorProfile
from monitor.watch.align.alignment import Alignment
from monitor.watch.config import WatchConfig
from monitor.watch.expect.derivation import Derivation
from monitor.watch.expect.state_space_model import StateSpaceModel

BAND_QUANTILES = (0.005, 0.995)


class Band(Record):
    """Where a channel's healthy values lie; relative to `expected` for a watch that yields Expectations."""

    level: float
    low: float
    high: float


class SingleModel(Record):
    """The model of a watch on one series."""

    kind: Literal["single"] = "single"
    channel: ChannelModel
    habits: SensorProfile
    search: Search
    rules: EpisodeRules


class GroupSeriesModel(Record):
    """The model of a watch on several series together."""

    kind: Literal["joint"] = "joint"
    group: GroupModel
    evidence: Evidence
    tolerances: StoredArray | None  # in levels, one for each channel; None is `auto`
    pace: Pace = Pace()


class DerivedModel(Record):
    """The model of a group, or of a watch with covariates, run conditions or a rate."""

    kind: Literal["derived"] = "derived"
    derivation: Derivation
    habits: tuple[SensorProfile, ...]  # of each channel's sensor while the machine runs
    series: Annotated[SingleModel | GroupSeriesModel, Field(discriminator="kind")]


class FittedWatch(Record):
    config: WatchConfig
    report: FitReport
    period_s: float  # the typical step
    longest_gap_s: float  # the longest silence that is still a habit
    tolerance: float  # in the first channel's unit
    thresholds: tuple[Threshold, ...]  # one for each detector that runs
    bands: tuple[Band, ...]  # one for each of config.channels
    mixture: StoredMixture  # of the innovations, in the channels' units
    gain: StoredArray  # (d, d): a lasting bias Δ shifts the innovations by gain @ Δ
    model: Annotated[SingleModel | DerivedModel | GroupSeriesModel | StateSpaceModel, Field(discriminator="kind")]

    @property
    def alarming(self) -> Threshold:
        """The threshold of the detector that raises the alarms: the one named, else the first."""
        return next((t for t in self.thresholds if t.detector == self.config.detector), self.thresholds[0])

    @property
    def alignment(self) -> Alignment | None:
        """None for a watch whose samples are its rows."""
        if self.model.kind == "derived":
            return self.model.derivation.alignment
        return self.model.alignment if self.model.kind == "state-space" else None

    @property
    def sensors(self) -> tuple[SensorProfile, ...]:
        """Of its channels, and then its inputs."""
        assert self.model.kind != "joint"
        return (self.model.habits,) if self.model.kind == "single" else self.model.habits

    @property
    def series_model(self) -> SingleModel | GroupSeriesModel | StateSpaceModel:
        """The model of the series that the detectors see."""
        return self.model.series if self.model.kind == "derived" else self.model

    @property
    def pace(self) -> Pace:
        model = self.series_model
        return model.habits.pace if model.kind == "single" else model.pace if model.kind == "joint" else Pace()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FittedWatch) and self.model_dump() == other.model_dump()


class CompiledWatch(NamedTuple):
    """A plain watch as its stages hold it. It starts far faster, but only the code that made it can run it."""

    channel: str
    detector: str  # that raises its alarms
    period_s: float
    longest_gap_s: float
    stages: tuple[bytes | None, ...]  # for each stage of the pipeline, its records; None if it does not serve the watch
