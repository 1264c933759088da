"""What a watch looks at, and how it decides."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from monitor.checks.shift.glr import LONGEST_WINDOW
from monitor.core.records import Duration, Record
from monitor.core.times import parse_duration_s
from monitor.density.fit import DensityKind
from monitor.nominal.sensor.angles import Declared
from monitor.statespace.options import StateSpaceOptions

Finite = Annotated[float, Field(allow_inf_nan=False)]

MOST_CHANNELS = 64
MOST_COVARIATES = 6


class DetectionSettings(Record):
    """The part of a watch's settings that a whole site can share."""

    false_alarm_every: Annotated[int, Field(ge=10)] | Duration = "365d"  # a count of samples, or a duration
    tolerance: Literal["auto"] | Annotated[Finite, Field(ge=0)] = "auto"
    detector: str = "change-time"  # the one that raises the alarms
    threshold: Literal["calibrated", "chi2"] | Annotated[Finite, Field(gt=0)] = "calibrated"
    alpha: float = Field(0.01, gt=0, lt=1)  # of the χ² line
    density: DensityKind = "gmm"
    # "paper": no whitening, guard or `auto` tolerance; the exact statistics, against the χ² threshold or a number.
    method: Literal["guarded", "paper"] = "guarded"
    window: int = Field(50, ge=8, le=LONGEST_WINDOW)  # samples in `glr`; under "paper", how far back an onset may lie

    def samples_between_false_alarms(self, period_s: float) -> float:
        every = self.false_alarm_every
        return max(10.0, parse_duration_s(every) / period_s if isinstance(every, str) else float(every))


class Condition(Record):
    """One comparison in a run condition."""

    channel: str
    operator: Literal[">", ">=", "<", "<=", "==", "!="]
    value: Finite

    def __str__(self) -> str:
        return f"{self.channel} {self.operator} {self.value:.12g}"


class WatchConfig(DetectionSettings):
    """Everything that, with the nominal data, determines a fitted watch."""

    channels: tuple[str, ...] = Field(min_length=1)  # several make a group; the first sets the pace
    covariates: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()  # of a state-space model
    state_space: StateSpaceOptions | None = None  # makes `channels` the outputs of a state-space model
    run_while: tuple[Condition, ...] = ()  # all must hold
    settle: Duration = "0s"  # how long they must have held
    rate: bool = False  # watch the rate of change per second, as for a counter
    # True, a unit, or some of a group's channels. An angle that wraps in the nominal data is found without this.
    angle: Declared | tuple[str, ...] = False
    tolerances: tuple[Annotated[Finite, Field(ge=0)], ...] = ()  # a group's, by channel; overrides `tolerance`
    max_age: Literal["auto"] | Duration = "auto"  # how long another channel's latest sample stands in for it
    wait: Duration = "10s"  # how long, in the data's time, a row waits for the other channels to report

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        if not all(map(str.strip, self.members)):
            raise ValueError("a channel's name must not be empty")
        roles = (*self.channels, *self.covariates, *self.inputs)
        if len(set(roles)) < len(roles):
            repeated = [name for name, count in Counter(roles).items() if count > 1]
            raise ValueError(f'"{repeated[0]}" is named twice among the channels, covariates and inputs')
        if len(self.channels) > MOST_CHANNELS:
            raise ValueError(f"a group has at most {MOST_CHANNELS} channels, not {len(self.channels)}; split it")
        if len(self.covariates) > MOST_COVARIATES:
            raise ValueError(f"a watch has at most {MOST_COVARIATES} covariates, not {len(self.covariates)}")
        if self.tolerances and (len(self.channels) < 2 or len(self.tolerances) != len(self.channels)):
            raise ValueError("tolerances is for a group, and has one number for each of its channels")
        if parse_duration_s(self.settle) and not self.run_while:
            raise ValueError("a settling time needs a run condition to count from; set run_while too")
        if isinstance(self.angle, tuple) and (unknown := set(self.angle) - set(self.channels)):
            raise ValueError(f'angle names "{min(unknown)}", which is not among the channels')
        return self

    def angle_of(self, channel: str) -> Declared:
        return channel in self.angle if isinstance(self.angle, tuple) else channel in self.channels and self.angle

    @property
    def members(self) -> tuple[str, ...]:
        """Every channel that the watch reads."""
        if len(self.channels) == 1 and not (self.covariates or self.inputs or self.run_while):
            return self.channels
        conditions = (condition.channel for condition in self.run_while)
        return tuple(dict.fromkeys((*self.channels, *self.covariates, *self.inputs, *conditions)))

    @property
    def is_state_space(self) -> bool:
        """Naming inputs is enough; the options then take their defaults."""
        return self.state_space is not None or bool(self.inputs)

    @property
    def is_derived(self) -> bool:
        """Whether its rows are computed, and not simply the samples of one channel."""
        return len(self.members) > 1 or self.rate or bool(self.run_while)
