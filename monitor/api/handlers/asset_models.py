"""Asset models: versions, fits, activation and backtests, and their notices."""

from typing import Annotated, Any, Literal

from pydantic import Field

from monitor.api.asset_fields import AssetModel, AssetVersionFields, NoticeFields, StoredAssetModel
from monitor.api.call import Call
from monitor.api.handlers.models import Backtest, Nominal, backtest_fields
from monitor.api.replies import Progress
from monitor.api.wire import Page, Range, Repeated, Shown, Time, taken_from
from monitor.core.errors import ConflictError, InputError
from monitor.core.records import Record
from monitor.engine.context import OnProgress
from monitor.engine.services.asset_modelling import AssetCandidate
from monitor.store.notices import NoticeFilter


class OfAsset(Record):
    asset: str


class OfVersion(OfAsset):
    version: int | None = None  # the active one if left out


class Recipe(OfAsset, Nominal):
    roles: dict[str, str | None] = Field(default_factory=dict)  # null has the fit find that channel's role again
    settings: dict[str, Any] = Field(default_factory=dict)  # what is to differ from the asset's present ones


class Fit(Recipe):
    then: Literal["discard", "save", "activate"] = "activate"
    judge_again: bool = True
    reason: str = ""
    replacing: int | None = None


class Activate(OfAsset):
    version: int
    judge_again: bool = False
    reason: str = ""
    replacing: int | None = None


class AskBacktest(Recipe, Range):
    version: int | None = None


class ListNotices(Range, Page):
    asset: str | None = None
    channel: str | None = None
    kind: Annotated[tuple[Literal["unfamiliar", "drift", "not-judged"], ...], Repeated] = ()
    open: bool = False


class Fitted(Shown):
    asset: str
    version: int | None  # if it was saved
    active: bool
    warnings: list[str]
    model: AssetModel


class Versions(Shown):
    active: int | None
    learning: bool
    note: str
    judged: list[str]
    alone: list[str]
    versions: list[AssetVersionFields]


class TrialIncident(Shown):
    raised_at: Time = taken_from("raised_us")
    cleared_at: Time | None = taken_from("cleared_us")
    changed_at: Time = taken_from("changed_us")
    suspect: str
    channels: list[str]
    finding: str


class AssetBacktest(Backtest):
    incidents: list[TrialIncident]


class Comparison(Shown):
    active: AssetBacktest | None
    candidate: AssetBacktest | None


def _active(call: Call, asset: str) -> int:
    if (version := call.engine.asset_models.status(asset).model) is None:
        raise ConflictError(f'the asset "{asset}" has no active model')
    return version


def _candidate(call: Call, recipe: Recipe) -> AssetCandidate:
    service = call.engine.asset_models
    status = service.status(recipe.asset)
    present = next((one.selection for one in service.versions(recipe.asset) if one.version == status.model), None)
    selection = recipe.selection(status.first_us, status.last_us, present)
    return service.fit(recipe.asset, selection, recipe.roles, recipe.settings, by=call.by)


def versions(call: Call, asked: OfAsset) -> Versions:
    asset = asked.asset
    status, stored = call.engine.asset_models.status(asset), call.engine.asset_models.versions(asset)
    return Versions.of(vars(status) | {"active": status.model, "versions": [*map(AssetVersionFields.stored, stored)]})


def one(call: Call, asked: OfVersion) -> StoredAssetModel:
    version = _active(call, asked.asset) if asked.version is None else asked.version
    return StoredAssetModel.whole(*call.engine.asset_models.version(asked.asset, version))


def fit(call: Call, asked: Fit) -> Fitted | Progress:

    def task(progress: OnProgress) -> Fitted:
        candidate, active, saved = _candidate(call, asked), asked.then == "activate", None
        if asked.replacing not in (None, candidate.replacing):
            raise ConflictError(
                f'version {asked.replacing} of "{asked.asset}" is not the active one; look at that first'
            )
        if asked.then != "discard":
            saved = call.engine.asset_models.save(candidate, call.by, asked.reason, active, asked.judge_again)
        made = candidate.fit
        return Fitted(
            asset=asked.asset,
            version=saved.version if saved else None,
            active=active,
            warnings=list(candidate.warnings),
            model=AssetModel.fitted(made.fitted, made.recipe, made.selection, set(made.parts)),
        )

    return call.long(task)


def activate(call: Call, asked: Activate) -> None:
    service = call.engine.asset_models
    service.activate(asked.asset, asked.version, call.by, asked.reason, asked.replacing, asked.judge_again)


def backtest(call: Call, asked: AskBacktest) -> Comparison | Progress:
    engine, status = call.engine, call.engine.asset_models.status(asked.asset)
    span = asked.span(status.first_us, status.last_us)
    refit = bool(asked.settings or asked.roles or asked.include or asked.exclude)
    if refit and asked.version is not None:
        raise InputError("give either a version, or settings, roles and ranges for a new fit, but not both")
    active = status.model if refit or asked.version is not None else _active(call, asked.asset)

    def task(progress: OnProgress) -> Comparison:
        numbered, models = {"active": active, "candidate": asked.version}, {}
        for role, number in numbered.items():
            if number is not None:
                about, fitted = engine.asset_models.version(asked.asset, number)
                models[role] = fitted, list(about.watches)
        if refit:
            made = _candidate(call, asked).fit
            models["candidate"] = made.fitted, list(made.parts)
        done: dict[str, AssetBacktest] = {}
        for role, (fitted, judged) in models.items():
            found = engine.backtest_asset(
                fitted, judged, span, lambda share: progress((len(done) + share) / len(models)), by=call.by
            )
            incidents = [vars(incident) | {"finding": finding} for incident, finding in found.incidents]
            done[role] = AssetBacktest.of(dict(backtest_fields(call, numbered[role], found)) | {"incidents": incidents})
        return Comparison(active=done.get("active"), candidate=done.get("candidate"))

    return call.long(task)


def notices(call: Call, asked: ListNotices) -> list[NoticeFields]:
    wanted = NoticeFilter(
        asset=asked.asset, channel=asked.channel, kinds=asked.kind, open_only=asked.open, **dict(asked.span())
    )
    return [NoticeFields.of(notice) for notice in call.engine.asset_models.notices(wanted, asked.limit, asked.offset)]
