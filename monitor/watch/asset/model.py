"""An asset model as it is stored. Channels are referred to by their position in `FittedAsset.channels`."""

from dataclasses import dataclass
from typing import Literal, Self, cast, get_args

from pydantic import model_validator

from monitor.core.errors import InputError
from monitor.core.records import Record
from monitor.core.times import SECOND_US
from monitor.nominal.report import FitReport
from monitor.nominal.sensor.profile import SensorProfile
from monitor.watch.asset.features import Basis
from monitor.watch.config import Finite
from monitor.watch.fitted import FittedWatch

SHORT, MIDDLE = 4, 16  # samples in the means of an envelope
MOST_INPUTS = 5
MOST_EXPECTATIONS = MOST_INPUTS + 3  # the best, one without each input, one without any of them, and the plain level

Role = Literal["signal", "driver", "state", "counter", "angle", "constant"]


def read_role(channel: str, given: object) -> Role:
    if isinstance(given, str) and given in get_args(Role):
        return cast(Role, given)
    raise InputError(f'"{given}" is not a role for "{channel}"; choose one of {", ".join(get_args(Role))}')


class Limits(Record):
    """Plain limits on a channel's own values."""

    low: Finite | None = None
    high: Finite | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be below high")
        return self


class Profile(Record):
    """What kind of values a channel has. For a counter, all but `reset_step` is about its rate."""

    role: Role
    habits: SensorProfile
    basis: Basis
    low: float  # the nominal range while the machine runs
    high: float
    step: float = 0.0  # the sensor's resolution
    jitter: float = 0.0  # the sd of its noise, judged by the steps from one sample to the next
    centre: float = 0.0  # of an angle, whose values are taken within half a turn of this
    reset_step: float = 0.0  # of a counter
    rests_freely: bool = False  # nothing tells when it will be off, so being off is no fault
    drives: bool = False  # others follow it, and it is not held to its own range


class Term(Record):
    """One input's part in an expected value."""

    channel: int
    weights: tuple[float, ...]  # one for each feature, in the unit of the expected channel
    doubts: tuple[float, ...]  # how far off each feature may put the result when the past is unknown
    slope: float  # the mean lasting effect of one sd of the input
    steepest: float  # the size of that effect, or of the one at an end of its range if that is more


class Expectation(Record):
    """A formula for a channel's healthy value."""

    intercept: float
    terms: tuple[Term, ...] = ()
    calendar: tuple[float, ...] = ()  # a weight for each calendar feature, or none
    widening: float = 1.0  # how much less precise it is than the first of its view

    @property
    def inputs(self) -> tuple[int, ...]:
        return tuple(term.channel for term in self.terms)


class Drift(Record):
    """How a baseline follows a residual that wandered in the nominal data. In the channel's unit."""

    memory: int  # in samples
    share: float  # of the residual's variance that was slow wander
    reach: float  # how far from 0 the baseline may be when the nominal data ends
    speed: float  # how fast that reach grows, per second
    noticed: float  # the nominal data has not been so far from 0


class Envelope(Record):
    """How far out the mean of a few, some and many residuals must lie to be a fault. In the channel's unit."""

    short: float
    middle: float
    long: float
    window: int  # samples in the long mean


class NoiseModel(Record):
    """The healthy size of a residual's turns at several lags, and the ratios to it that raise `noise`."""

    sizes: tuple[float, ...]
    highs: tuple[float, ...]
    low: float  # at the first lag; 0 if the noise was never steady enough to tell that it died
    gusts: tuple[float, ...]  # the ratio over a few samples beyond which the shift check makes allowance
    threshold: float
    roughness: float = 0.0  # the size of the expected value's own turns, at the first lag


class View(Record):
    """One way of expecting a channel, with the watch on its residual."""

    channel: int
    expectations: tuple[Expectation, ...]  # the first whose inputs are all sound is used
    scale_knots: tuple[float, ...]  # expected values ...
    scales: tuple[float, ...]  # ... and the relative size of the noise at each
    settle_us: int  # after a start, it is not judged for so long
    drift: Drift | None
    envelope: Envelope
    noise: NoiseModel | None
    watch: FittedWatch
    jump: float = 0.0  # if not 0, it watches the view before it for steps beyond this size

    @property
    def inputs(self) -> tuple[int, ...]:
        return self.expectations[0].inputs


class Channel(Record):
    name: str
    profile: Profile | None  # None if the nominal data had too few samples of it
    limits: Limits = Limits()
    report: FitReport


class StopRule(Record):
    """The machine is stopped while all these channels that report lie within their distance of 0."""

    channels: tuple[int, ...] = ()
    within: tuple[float, ...] = ()
    # If the nominal data had no stop: the channels that follow the one above, half of which must leave their range.
    followers: tuple[int, ...] = ()


class FittedAsset(Record):
    channels: tuple[Channel, ...]
    views: tuple[View, ...]  # by channel; a channel's first view is its most precise
    twins: tuple[tuple[int, ...], ...]  # channels that read alike, and so may fail together
    stop_rule: StopRule
    zone: str | None  # whose time of day is meant; None for data without times
    end_us: int  # of the nominal data

    @property
    def profiles(self) -> dict[int, Profile]:
        return {n: channel.profile for n, channel in enumerate(self.channels) if channel.profile}

    @property
    def first_views(self) -> dict[int, int]:
        """The position of each channel's first view, for those that have any."""
        return dict(sorted({view.channel: n for n, view in reversed(list(enumerate(self.views)))}.items()))

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def inputs(self) -> list[tuple[int, ...]]:
        """For each channel, those that it is expected from at best."""
        first = self.first_views
        return [self.views[first[n]].inputs if n in first else () for n in range(len(self.channels))]

    @property
    def uses_calendar(self) -> bool:
        return any(one.calendar for view in self.views for one in view.expectations)


@dataclass(frozen=True)
class AssetWatch:
    """An asset model as a `WatchSet` takes it: under a key of its own, which no channel's watch has."""

    model: FittedAsset
    # For each channel, the key under which its episodes, scores and expectations are given. With None it is only an
    # input of the others.
    watches: tuple[int | None, ...]
    wait_us: int = 10 * SECOND_US  # how long, in the data's time, a row waits for a channel that has not reported

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.model.names)
