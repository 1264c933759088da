"""Nominal models: versions, fits, activation and backtests."""

from typing import Any, Literal, get_args

from pydantic import Field

from monitor.alarms.alarm import Verdict
from monitor.api.alarm_fields import JudgedAlarm
from monitor.api.call import Call
from monitor.api.model_fields import Model, Version
from monitor.api.replies import Progress
from monitor.api.wire import OfWatch, Range, Shown, ShownRange, Time, taken_from
from monitor.core.errors import ConflictError, InputError
from monitor.core.records import Record
from monitor.engine.context import OnProgress
from monitor.engine.services import backtest as backtests
from monitor.engine.services.modelling import Candidate
from monitor.watch.selection import Selection

MOST_RANGES = 200


class Nominal(Record):
    include: tuple[Range, ...] = Field((), max_length=MOST_RANGES)
    exclude: tuple[Range, ...] = Field((), max_length=MOST_RANGES)

    def selection(self, first_us: int | None, last_us: int | None, otherwise: Selection | None) -> Selection | None:
        """Ranges that are only excluded are taken out of `otherwise`."""
        include, exclude = (tuple(one.span(first_us, last_us) for one in own) for own in (self.include, self.exclude))
        if include:
            return Selection(include=include, exclude=exclude)
        return otherwise.changed(exclude=otherwise.exclude + exclude) if exclude and otherwise else None


class Recipe(OfWatch, Nominal):
    settings: dict[str, Any] = Field(default_factory=dict)  # what is to differ from the watch's present ones


class Fit(Recipe):
    then: Literal["discard", "save", "activate"] = "discard"
    reason: str = ""
    replacing: int | None = None


class OfVersion(OfWatch):
    version: int | None = None  # the active one if left out


class Activate(OfWatch):
    version: int
    reason: str = ""
    replacing: int | None = None


class AskBacktest(Recipe, Range):
    version: int | None = None


class RefitAsset(Nominal):
    asset: str
    reason: str = ""


class Fitted(Shown):
    watch: str
    version: int | None  # if it was saved
    active: bool
    warnings: list[str]
    model: Model


class Versions(Shown):
    active: int | None
    versions: list[Version]


class NominalSamples(Shown):
    time: list[Time] = taken_from("time_us")
    value: list[float]
    good: list[bool]


class Tally(Shown):
    stored: int
    raised: int


class Backtest(ShownRange):
    version: int | None
    samples: int
    alarms: list[JudgedAlarm]
    verdicts: dict[str, Tally]


class Comparison(Shown):
    active: Backtest | None
    candidate: Backtest | None


class Refitted(Shown):
    watch: str
    error: str | None = None
    warnings: tuple[str, ...] = ()


def _active(call: Call, watch: str) -> int:
    if (version := call.engine.fleet.watch(watch).model) is None:
        raise ConflictError(f'"{watch}" has no active model yet')
    return version


def _version(call: Call, asked: OfVersion) -> int:
    return _active(call, asked.watch) if asked.version is None else asked.version


def _candidate(call: Call, recipe: Recipe) -> Candidate:
    watch = call.engine.fleet.watch(recipe.watch)
    present = call.engine.models.version(watch.name, watch.model).selection if watch.model else None
    selection = recipe.selection(watch.first_us, watch.last_us, present)
    return call.engine.models.fit(watch.name, watch.config.changed(**recipe.settings), selection, by=call.by)


def versions(call: Call, asked: OfWatch) -> Versions:
    watch = call.engine.fleet.watch(asked.watch)
    return Versions(active=watch.model, versions=[*map(Version.stored, call.engine.models.versions(watch.name))])


def one(call: Call, asked: OfVersion) -> Version:
    return Version.stored(call.engine.models.version(asked.watch, _version(call, asked)))


def nominal(call: Call, asked: OfVersion) -> dict[str, NominalSamples]:
    return {
        channel: NominalSamples.of({name: column.tolist() for name, column in vars(readings).items()})
        for channel, readings in call.engine.models.nominal(asked.watch, _version(call, asked)).items()
    }


def fit(call: Call, asked: Fit) -> Fitted:
    candidate = _candidate(call, asked)
    if asked.replacing not in (None, candidate.replacing):
        raise ConflictError(f'version {asked.replacing} of "{asked.watch}" is not the active one; look at that first')
    active = asked.then == "activate"
    saved = None if asked.then == "discard" else call.engine.models.save(candidate, call.by, asked.reason, active)
    return Fitted(
        watch=candidate.watch,
        version=saved.version if saved else None,
        active=active,
        warnings=list(candidate.warnings),
        model=Model.fitted(candidate.fitted, candidate.selection),
    )


def activate(call: Call, asked: Activate) -> None:
    call.engine.models.activate(asked.watch, asked.version, call.by, asked.reason, asked.replacing)


def backtest(call: Call, asked: AskBacktest) -> Comparison | Progress:
    engine, watch = call.engine, call.engine.fleet.watch(asked.watch)
    span = asked.span(watch.first_us, watch.last_us)
    refit = bool(asked.settings or asked.include or asked.exclude)
    if refit and asked.version is not None:
        raise InputError("give either a version, or settings and ranges for a new fit, but not both")
    active = watch.model if refit or asked.version is not None else _active(call, watch.name)

    def task(progress: OnProgress) -> Comparison:
        numbered = {"active": active, "candidate": asked.version}
        stored = {role: engine.models.version(watch.name, n) for role, n in numbered.items() if n is not None}
        models = {role: engine.models.runnable(model) for role, model in stored.items()}
        if refit:
            models["candidate"] = _candidate(call, asked).runnable
        done: dict[str, Backtest] = {}
        for role, fitted in models.items():
            found = engine.backtest(
                watch.name, fitted, span, lambda share: progress((len(done) + share) / len(models)), by=call.by
            )
            done[role] = backtest_fields(call, numbered[role], found)
        return Comparison(active=done.get("active"), candidate=done.get("candidate"))

    return call.long(task)


def backtest_fields(call: Call, version: int | None, found: backtests.Backtest) -> Backtest:
    tallies = {verdict: found.tally(verdict) for verdict in get_args(Verdict)}
    return Backtest(
        start=found.span.start_us,
        end=found.span.end_us,
        version=version,
        samples=found.samples,
        alarms=[JudgedAlarm.worded(alarm, call.engine.settings.zone) for alarm in found.alarms],
        verdicts={verdict: Tally(stored=stored, raised=raised) for verdict, (raised, stored) in tallies.items()},
    )


def refit_asset(call: Call, asked: RefitAsset) -> list[Refitted] | Progress:
    if (selection := asked.selection(None, None, None)) is None:
        raise InputError("include: give the range in which the asset was healthy")

    def task(progress: OnProgress) -> list[Refitted]:
        outcomes = call.engine.models.refit_asset(asked.asset, selection, call.by, asked.reason, progress)
        return [
            Refitted(watch=watch, warnings=outcome.warnings)
            if isinstance(outcome, Candidate)
            else Refitted(watch=watch, error=str(outcome))
            for watch, outcome in outcomes.items()
        ]

    return call.long(task)
