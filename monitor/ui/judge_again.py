"""Having stored history judged again by the models in use."""

from collections.abc import Callable
from datetime import tzinfo

import streamlit as st

from monitor.core.plurals import counted
from monitor.core.times import from_us
from monitor.engine.running import running_engine
from monitor.store.fleet import WatchStatus
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.ui.markup import tag
from monitor.ui.models.range_marking import typed_us
from monitor.ui.widgets import actor, done, errors_shown, lacks, open_dialog, show
from monitor.watch.selection import Span


def judge_again_button(status: WatchStatus, span: Span | None = None, whole: bool = False) -> None:
    """The dialog starts from `span`, or else from all that the watch has judged. `whole` is for all of its asset."""
    at_work = status.model and status.state not in ("off", "failed")
    if at_work and st.button("Judge again…", disabled=lacks("configure")):
        open_dialog(_ask, status, span, whole)


@st.dialog("Judge history again")
def _ask(status: WatchStatus, span: Span | None, whole: bool) -> None:
    engine = running_engine()
    show(
        "The model that ",
        tag("b", status.name),
        " uses now judges this range afresh. An asset model does so for all its channels. Alarms that are found "
        "again keep their notes and verdicts; the others are withdrawn.",
    )
    zone = engine.settings.zone
    with st.form("judge-again", border=False):
        start = _time_input("From", span.start_us if span else None, "Where judging began", zone)
        end = _time_input("To", span.end_us if span else None, "The latest sample", zone)
        whole = bool(status.asset) and st.checkbox("Every watch of its asset", value=whole)
        confirmed = st.form_submit_button("Judge again", type="primary")
    if confirmed:
        with errors_shown(), st.spinner("Judging"):
            found = engine.replays.judge_again(
                by=actor(),
                watch=None if whole else status.name,
                asset=status.asset if whole else None,
                span=Span.parse({"start_us": start(EARLIEST_US), "end_us": end(LATEST_US)}),
            )
            done(f"{counted(found.raised, 'new alarm')}, {found.kept:,} found again, {found.withdrawn:,} withdrawn")


def _time_input(label: str, time_us: int | None, placeholder: str, zone: tzinfo) -> Callable[[int], int]:
    """Returns what reads the field, given the time that an empty one stands for."""
    shown = "" if time_us is None else f"{from_us(time_us).astimezone(zone):%Y-%m-%d %H:%M:%S}"
    text = st.text_input(f"{label} ({zone})", shown, placeholder=placeholder)
    # The text has lost the fraction of a second, and which of two equal times it is when the clocks go back.
    return lambda empty_us: time_us if time_us is not None and text == shown else typed_us(text, zone, empty_us)
