"""A refit in the making: what an engineer has chosen so far, and the fits and backtests that came of it."""

from dataclasses import dataclass, field
from itertools import count
from typing import Literal

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.fit import DensityKind
from monitor.engine.services.backtest import Backtest
from monitor.engine.services.jobs import Job
from monitor.engine.services.modelling import Candidate
from monitor.store.models import ModelVersion
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Selection, Span

Mark = Literal["replace", "include", "exclude"]

_serials = count()


def fresh_key() -> str:
    return f"draft{next(_serials)}"


@dataclass
class Ranges:
    include: list[Span] = field(default_factory=list)
    exclude: list[Span] = field(default_factory=list)

    @staticmethod
    def of(model: ModelVersion | None) -> "Ranges":
        return Ranges(list(model.selection.include), list(model.selection.exclude)) if model else Ranges()

    @property
    def selection(self) -> Selection | None:
        """None while nothing is left to fit on."""
        selection = Selection(include=tuple(self.include), exclude=tuple(self.exclude)) if self.include else None
        return selection if selection and selection.spans() else None

    def mark(self, how: Mark, span: Span) -> None:
        """The latest word on a stretch holds: including it undoes an earlier exclusion."""
        if how == "replace":
            self.include, self.exclude = [span], []
        elif how == "include":
            self.include = Selection(include=(*self.include, span)).spans()
            self.exclude = Selection(include=tuple(self.exclude), exclude=(span,)).spans() if self.exclude else []
        else:
            self.exclude = Selection(include=(*self.exclude, span)).spans()

    def forget(self, span: Span, excluded: bool) -> None:
        spans = self.exclude if excluded else self.include
        spans[:] = [other for other in spans if other != span]


@dataclass(frozen=True)
class Fit:
    candidate: Candidate
    innovations: Floats  # of its nominal data


@dataclass(frozen=True)
class Fitting:
    asked: tuple[str, WatchConfig, Selection]
    job: Job[dict[DensityKind, Fit | InputError]]


@dataclass(frozen=True)
class Backtesting:
    candidate: Candidate
    active: ModelVersion | None
    job: Job[tuple[Backtest, Backtest | None]]  # of the candidate, and of the active model


@dataclass
class Draft:
    watch: str
    config: WatchConfig  # the last that was valid
    base: ModelVersion | None = None  # the version that was active when the draft began
    ranges: Ranges = field(default_factory=Ranges)
    density: DensityKind | None = None  # the one chosen among the fits
    fitting: Fitting | None = None
    backtesting: Backtesting | None = None
    key: str = field(default_factory=fresh_key)  # starts the keys of its widgets

    @staticmethod
    def after(watch: str, config: WatchConfig, base: ModelVersion | None) -> "Draft":
        return Draft(watch, config, base, Ranges.of(base))

    @property
    def untouched(self) -> bool:
        same_settings = self.base is None or self.config == self.base.fitted.config
        return same_settings and self.ranges == Ranges.of(self.base)

    def configure(self, **fields: object) -> None:
        """Change settings from outside their form, whose widgets then start again from them."""
        self.config, self.key = self.config.changed(**fields), fresh_key()

    def current_fitting(self) -> Fitting | None:
        """None if the ranges or settings have changed since, so that nobody activates what they no longer see."""
        asked = (self.watch, self.config, self.ranges.selection)
        return self.fitting if self.fitting and self.fitting.asked == asked else None
