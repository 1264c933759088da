"""The steps from a stretch of healthy data to a model in use, for a watch that exists and for a new one."""

import streamlit as st

from monitor.core.errors import InputError
from monitor.engine.running import running_engine
from monitor.engine.services.modelling import Candidate
from monitor.sources.batch import check_name
from monitor.store.alarms import AlarmFilter
from monitor.store.fleet import FleetFilter, WatchStatus
from monitor.store.models import ModelVersion
from monitor.ui.markup import message, muted
from monitor.ui.models.backtest_comparison import compare_backtests
from monitor.ui.models.draft import Draft
from monitor.ui.models.fit_comparison import compare_fits
from monitor.ui.models.range_marking import mark_ranges
from monitor.ui.models.views import open_view
from monitor.ui.models.watch_form import watch_form
from monitor.ui.models.wording import doubts_about
from monitor.ui.steps import step
from monitor.ui.widgets import actor, done, errors_shown, lacks, notice, show
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Span


def _drafts() -> dict[tuple[str, str], Draft]:
    """By view, and by watch or first channel. They last as long as the browser's tab."""
    drafts: dict[tuple[str, str], Draft] = st.session_state.setdefault("drafts", {})
    return drafts


def draft_of(status: WatchStatus, active: ModelVersion | None) -> Draft:
    """A draft that holds no work yet follows the active version."""
    draft = _drafts().get(("refit", status.name))
    if draft is None or (draft.base != active and draft.untouched):
        draft = _drafts()["refit", status.name] = Draft.after(status.name, status.config, active)
    return draft


def forget_draft(watch: str) -> None:
    _drafts().pop(("refit", watch), None)


def refit(status: WatchStatus, active: ModelVersion | None) -> None:
    draft = draft_of(status, active)
    if active and (draft.base is None or draft.base.version != active.version):
        notice(f"Version {active.version} has been activated since you began. Start again to work from it.", "caution")
    # The settings are read first, since they say which channels the chart above them shows.
    above, valid = st.container(), False
    with step(2, "Check the settings", "Optional. A change is fitted and backtested like any other."):
        valid = watch_form(draft)
    with above:
        shown = _choose_data(1, draft, status.name)
    _fit_and_activate(draft, active, valid, shown)
    st.button("Start again", icon=":material/restart_alt:", on_click=forget_draft, args=(status.name,))


def new_watch(suggested: str) -> None:
    engine = running_engine()
    names = [channel.name for channel in engine.fleet.channels()]
    draft, valid = None, False
    with step(1, "Say what to watch", "Each channel already has a plain watch. Add a group, or a second view of one."):
        left, right = st.columns(2)
        lead = left.selectbox("First channel", names, names.index(suggested), filter_mode="contains", key="new-lead")
        config = WatchConfig.parse({**dict(engine.settings.detection), "channels": (lead,)})
        draft = _drafts().setdefault(("new", lead), Draft(f"{lead} (2)", config))
        label = "Name of the watch"
        name = right.text_input(
            label, draft.watch, key=f"{draft.key}-name", help="What comes before the last / is its asset."
        )
        if watch_form(draft):
            draft.watch = check_name(name.strip())
            if engine.fleet.watches(FleetFilter(name=draft.watch)):
                raise InputError(f'there is already a watch named "{draft.watch}"; choose another name')
            valid = True
    if draft is None:
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        at_once = st.button("Create it, and let it learn", disabled=not valid or lacks("configure"))
        first = f"{engine.settings.learn_samples:,}"
        show(muted(f"From its first {first} usable samples. Or choose the data yourself, below."))
    if at_once:
        with errors_shown():
            engine.fleet.create(draft.watch, draft.config, actor())
            _finish(draft, "The watch is created")
    _fit_and_activate(draft, None, valid, _choose_data(2, draft, draft.config.channels[0]))


def _choose_data(number: int, draft: Draft, alarms_of: str) -> Span | None:
    with step(number, "Choose the healthy data", "The model takes it for normal, so leave out faults and start-ups."):
        return mark_ranges(draft.ranges, draft.config.members, AlarmFilter(watch=alarms_of))
    return None


def _fit_and_activate(draft: Draft, active: ModelVersion | None, valid: bool, shown: Span | None) -> None:
    candidate, tested = None, False
    with step(3, "Fit and compare", "Fits run in the background, and change nothing yet."):
        candidate = compare_fits(draft, valid)
    with step(4, "Backtest", "What would it have raised on stored history?" if candidate else "After a fit."):
        if candidate:
            tested = compare_backtests(draft, candidate, active, shown)
    with step(5, "Activate", "Earlier versions are kept, one click away." if candidate else "After a fit."):
        if candidate:
            _activate(draft, candidate, tested)


def _activate(draft: Draft, candidate: Candidate, tested: bool) -> None:
    if doubts := doubts_about(candidate) + ([] if tested else ["It has not been backtested."]):
        show(message(doubt, "caution") for doubt in doubts)
    with (
        st.form("activation", border=False, enter_to_submit=False),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        reason = st.text_input("Why", placeholder="Such as: bearing replaced", key=f"{draft.key}-reason")
        activate = st.form_submit_button(
            "Activate", type="primary" if tested else "secondary", disabled=lacks("configure")
        )
        keep = st.form_submit_button("Save without activating", disabled=lacks("configure"))
    if activate or keep:
        version = running_engine().models.save(candidate, actor(), reason, activate).version
        _finish(draft, f"Version {version} is {'now in use' if activate else 'saved'}")


def _finish(draft: Draft, words: str) -> None:
    st.session_state["drafts"] = {place: other for place, other in _drafts().items() if other is not draft}
    open_view("versions", draft.watch)
    done(words)
