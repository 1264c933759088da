"""The steps from a stretch of healthy data to an asset model in use."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, get_args

import streamlit as st

from monitor.alarms.finding import moment
from monitor.core.plurals import counted
from monitor.engine.actor import Actor
from monitor.engine.context import OnProgress
from monitor.engine.engine import Engine
from monitor.engine.running import running_engine
from monitor.engine.services.asset_modelling import AssetCandidate, AssetStatus
from monitor.engine.services.backtest import Backtest
from monitor.engine.services.jobs import Job
from monitor.store.alarms import AlarmFilter
from monitor.store.assets import Recipe
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import in_label, message, muted, table, tag
from monitor.ui.models.asset_model import asset_status, channel_table
from monitor.ui.models.backtest_comparison import MOST_LISTED, tally_table
from monitor.ui.models.draft import Ranges, fresh_key
from monitor.ui.models.range_marking import mark_ranges
from monitor.ui.models.views import open_view
from monitor.ui.steps import seeded, step
from monitor.ui.widgets import actor, done, lacks, notice, show
from monitor.watch.asset.model import Role
from monitor.watch.selection import Selection

_FOUND = "found by the fit"
_ROLE_COLUMNS = 4

_Asked = tuple[Selection, dict[str, str | None], dict[str, Any]]


@dataclass
class _Draft:
    recipe: Recipe
    ranges: Ranges
    key: str = field(default_factory=fresh_key)  # starts the keys of its widgets
    fitting: tuple[_Asked, Job[AssetCandidate]] | None = None
    backtesting: tuple[AssetCandidate, Job[dict[str, Backtest]]] | None = None


def fit_asset_model(watch: str, asset: str) -> None:
    if not (status := asset_status(asset)):
        return
    draft, names = _draft_of(status), sorted((*status.judged, *status.alone))
    with step(1, "Choose when the whole asset was healthy", "Cover every load and way of running. Stops may stay in."):
        mark_ranges(draft.ranges, names, AlarmFilter(asset=asset))
    with step(2, "Check the roles", "Optional. A driver, such as load or weather, is not held to its own range."):
        roles, settings = _roles(draft, names), _settings(draft)
    selection, candidate, tested = draft.ranges.selection, None, False
    with step(3, "Fit", "It runs in the background, and changes nothing yet."):
        candidate = _fit(draft, asset, (selection, roles, settings) if selection else None)
    with step(4, "Backtest", "What would it have raised on stored history?" if candidate else "After a fit."):
        tested = bool(candidate and _backtest(draft, status, candidate))
    with step(5, "Activate", "Earlier versions are kept, one click away." if candidate else "After a fit."):
        if candidate:
            _activate(draft, watch, candidate, tested)


def _draft_of(status: AssetStatus) -> _Draft:
    """It starts from the model in use, and lasts as long as the browser's tab."""
    engine, drafts = running_engine(), st.session_state.setdefault("asset-drafts", {})
    if status.name not in drafts:
        drafts[status.name] = _Draft(Recipe(settings=engine.settings.detection), Ranges())
        for version in engine.asset_models.versions(status.name):
            if version.version == status.model:
                drafts[status.name] = _Draft(version.recipe, Ranges(*(list(spans) for _, spans in version.selection)))
    draft: _Draft = drafts[status.name]
    return draft


def _roles(draft: _Draft, names: list[str]) -> dict[str, str | None]:
    columns, roles = st.columns(_ROLE_COLUMNS), {}
    for n, name in enumerate(names):
        key = seeded(f"{draft.key}-role-{name}", draft.recipe.roles.get(name, _FOUND))
        role = columns[n % _ROLE_COLUMNS].selectbox(in_label(name), (_FOUND, *get_args(Role)), key=key)
        roles[name] = None if role == _FOUND else role
    return roles


def _settings(draft: _Draft) -> dict[str, Any]:
    key = seeded(f"{draft.key}-rate", str(draft.recipe.settings.false_alarm_every))
    why = "For the whole asset: a duration such as 365d, or a count of rows."
    text = st.text_input("One false alarm in", key=key, help=why, width=220).strip()
    return {"false_alarm_every": int(text) if text.isdecimal() and len(text) < 19 else text}


def _fit(draft: _Draft, asset: str, asked: _Asked | None) -> AssetCandidate | None:
    """The candidate, once there is one for the draft as it stands."""
    engine, by = running_engine(), actor()
    job = draft.fitting[1] if draft.fitting and draft.fitting[0] == asked else None
    with st.container(horizontal=True, vertical_alignment="center"):
        unable = bool(job and not job.done) or not asked or lacks("configure")
        pressed = st.button("Fit", type="secondary" if job else "primary", disabled=unable, width=110)
        if not asked:
            show(muted("Choose a range first."))
        elif draft.fitting and not job:
            show(muted("The ranges or roles have changed. Fit again."))
    if pressed and asked:
        draft.fitting = asked, engine.jobs.start(lambda progress: engine.asset_models.fit(asset, *asked, by=by))
        st.rerun()
    if candidate := job and outcome_of(job, "Fitting"):
        show(channel_table(candidate.fit.fitted, candidate.fit.parts, candidate.fit.recipe.roles))
    return candidate or None


def _backtest(draft: _Draft, status: AssetStatus, candidate: AssetCandidate) -> bool:
    """Says whether this candidate has been backtested."""
    engine = running_engine()
    job = draft.backtesting[1] if draft.backtesting and draft.backtesting[0] is candidate else None
    unable = bool(job and not job.done) or lacks("configure")
    if st.button("Backtest", type="secondary" if job else "primary", disabled=unable, width=110):
        draft.backtesting = candidate, engine.jobs.start(partial(_backtest_both, engine, status, candidate, actor()))
        st.rerun()
    if not (runs := job and outcome_of(job, "Backtesting")):
        return False
    notice(" ".join(f"{name}: {counted(len(run.incidents), 'incident')}." for name, run in runs.items()))
    rows = [
        (name, moment(incident.raised_us, engine.settings.zone), finding)
        for name, run in runs.items()
        for incident, finding in run.incidents[:MOST_LISTED]
    ]
    cut = any(len(run.incidents) > MOST_LISTED for run in runs.values())
    show(
        table(("Model", "Raised", "Finding"), rows) if rows else None,
        tag("p.bw-muted", f"Only the first {MOST_LISTED} of each are listed.") if cut else None,
        tally_table(runs),
    )
    return True


def _backtest_both(
    engine: Engine, status: AssetStatus, candidate: AssetCandidate, by: Actor, progress: OnProgress
) -> dict[str, Backtest]:
    models = {"The candidate": (candidate.fit.fitted, list(candidate.fit.parts))}
    if status.model:
        version, fitted = engine.asset_models.version(status.name, status.model)
        models = {f"Version {status.model}, in use": (fitted, list(version.watches)), **models}
    runs: dict[str, Backtest] = {}
    for name, model in models.items():
        runs[name] = engine.backtest_asset(
            *model, None, lambda share: progress((len(runs) + share) / len(models)), by=by
        )
    return runs


def _activate(draft: _Draft, watch: str, candidate: AssetCandidate, tested: bool) -> None:
    if doubts := [*candidate.warnings, *([] if tested else ["It has not been backtested."])]:
        show(message(doubt, "caution") for doubt in doubts)
    with st.form("asset-activation", border=False, enter_to_submit=False):
        again = st.checkbox(
            "Judge the stored history after these ranges again",
            help="Alarms of that time are withdrawn, unless somebody has dealt with them or was told of them.",
        )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            reason = st.text_input("Why", placeholder="Such as: overhauled", key=f"{draft.key}-reason")
            activate = st.form_submit_button(
                "Activate", type="primary" if tested else "secondary", disabled=lacks("configure")
            )
            keep = st.form_submit_button("Save without activating", disabled=lacks("configure"))
    if activate or keep:
        version = running_engine().asset_models.save(candidate, actor(), reason, activate, again).version
        del st.session_state["asset-drafts"][candidate.asset]
        open_view("asset-model", watch)
        done(f"Version {version} is {'now in use' if activate else 'saved'}")
