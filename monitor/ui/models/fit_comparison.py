"""Fitting the densities side by side, and choosing one."""

from collections.abc import Mapping, Sequence
from functools import partial

import streamlit as st

from monitor.core.errors import InputError
from monitor.density.fit import DensityKind
from monitor.engine.actor import Actor
from monitor.engine.context import OnProgress
from monitor.engine.running import running_engine
from monitor.engine.services.modelling import Candidate, Modelling
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import Html, badge, facts, muted, section, tag, tile, tiles
from monitor.ui.models.draft import Draft, Fit, Fitting
from monitor.ui.models.mixture_view import HOW_TO_READ, MixtureView
from monitor.ui.models.wording import (
    DENSITIES,
    components_in_words,
    key_figures,
    level_badge,
    report_table,
    suggests_rate,
    worst_level,
)
from monitor.ui.state_space_view import show_state_space_fit
from monitor.ui.widgets import actor, lacks, notice, show
from monitor.watch.config import WatchConfig
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection

# In log-likelihood a sample. Closer than this, the simpler density is as good.
_TIE = 0.02


def compare_fits(draft: Draft, settings_valid: bool) -> Candidate | None:
    """The chosen candidate, once there is one for the draft as it stands."""
    engine, selection = running_engine(), draft.ranges.selection
    fitting = draft.current_fitting() if settings_valid else None
    with st.container(horizontal=True, vertical_alignment="center"):
        busy = bool(fitting and not fitting.job.done)
        ready = bool(selection and settings_valid)
        pressed = st.button(
            "Fit",
            type="secondary" if fitting else "primary",
            disabled=busy or not ready or lacks("configure"),
            width=110,
        )
        kinds = [draft.config.density] if draft.config.is_state_space else _pick_kinds()
        if lacks("configure"):
            show(muted("Fitting takes an engineer."))
        elif not ready:
            show(muted("Put the settings right first." if selection else "Choose a range first."))
        elif draft.fitting and not fitting:
            show(muted("The ranges or settings have changed. Fit again."))
    if pressed and selection:
        asked = (draft.watch, draft.config, selection)
        draft.fitting = Fitting(asked, engine.jobs.start(partial(_fit, engine.models, *asked, kinds, actor())))
        st.rerun()
    if not (fitting and (outcomes := outcome_of(fitting.job, "Fitting"))):
        return None
    fits = {kind: fit for kind, fit in outcomes.items() if isinstance(fit, Fit)}
    chosen = next(kind for kind in (draft.density, draft.config.density, *fits) if kind in fits)
    candidate = fits[chosen].candidate
    if draft.config.is_state_space:
        show_state_space_fit(candidate.fitted, candidate.nominal)
    else:
        _cards(draft, outcomes, fits, chosen)
        show(section(f"The candidate: {DENSITIES[chosen][0]}"))
    show(_tiles(draft, candidate.fitted))
    show(report_table(candidate.fitted.report))
    if suggests_rate(candidate.fitted):
        st.button("Watch its rate instead", icon=":material/trending_up:", on_click=partial(draft.configure, rate=True))
    return candidate


def _pick_kinds() -> list[DensityKind]:
    picked = st.pills(
        "Densities to fit",
        DENSITIES,
        selection_mode="multi",
        default=list(DENSITIES),
        format_func=lambda kind: DENSITIES[kind][0],
        key="densities",
        label_visibility="collapsed",
    )
    return [kind for kind in DENSITIES if kind in picked or not picked]


def _fit(
    models: Modelling,
    watch: str,
    config: WatchConfig,
    selection: Selection,
    kinds: Sequence[DensityKind],
    by: Actor,
    progress: OnProgress,
) -> dict[DensityKind, Fit | InputError]:
    return {
        kind: Fit(one, one.innovations()) if isinstance(one, Candidate) else one
        for kind, one in models.compare(watch, config, selection, kinds, progress, by=by).items()
    }


def best_kind(fits: Mapping[DensityKind, FittedWatch]) -> DensityKind | None:
    """The one with the fewest components among those that do best on held-out samples."""
    scores = {kind: score for kind, one in fits.items() if (score := one.report.held_out_log_likelihood) is not None}
    if len(scores) < 2:
        return None
    good = [kind for kind, score in scores.items() if score >= max(scores.values()) - _TIE]
    return min(good, key=lambda kind: len(fits[kind].mixture.weights))


def _cards(
    draft: Draft,
    outcomes: Mapping[DensityKind, Fit | InputError],
    fits: Mapping[DensityKind, Fit],
    chosen: DensityKind,
) -> None:
    best = best_kind({kind: fit.candidate.fitted for kind, fit in fits.items()})
    view = MixtureView.picked(fits[chosen].candidate.fitted, "compared-channels")
    show(muted(HOW_TO_READ, " Higher likelihood is better."))
    for column, (kind, fit) in zip(st.columns(max(len(outcomes), 2), gap="xsmall"), outcomes.items(), strict=False):
        with column.container(border=True, height="stretch", key=f"fit-{kind}"):
            show(section(*DENSITIES[kind]))
            if isinstance(fit, InputError):
                notice(f"It cannot be fitted: {fit}", "caution")
                continue
            fitted = fit.candidate.fitted
            view.density(fitted, fit.innovations, kind, 250 if len(view.axes) == 1 else 320)
            view.quantiles(fitted, fit.innovations, kind, 230)
            show(_facts(fitted))
            with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
                st.button(
                    "Chosen" if kind == chosen else "Choose",
                    key=f"choose-{kind}",
                    type="primary" if kind == chosen else "secondary",
                    icon=":material/check:" if kind == chosen else None,
                    on_click=partial(setattr, draft, "density", kind),
                )
                if kind == best:
                    show(tag("span", badge("Suggested", "good", "★"), title="The simplest of those that fit best"))


def _facts(fitted: FittedWatch) -> Html:
    held_out = fitted.report.held_out_log_likelihood
    return facts(
        [
            ("Held-out log-likelihood", "none" if held_out is None else f"{held_out:.3f}"),
            ("Components, K", components_in_words(fitted)),
            ("Fit report", level_badge(worst_level(fitted.report))),
        ]
    )


def _tiles(draft: Draft, fitted: FittedWatch) -> Html:
    unit, base = running_engine().fleet.channel(fitted.config.channels[0]).unit, draft.base
    before = key_figures(base.fitted, unit) if base else {}
    return tiles(
        tile(label, value, f"version {base.version}: {before[label]}" if base else None)
        for label, value in key_figures(fitted, unit).items()
    )
