"""What a candidate and the active model would each have raised on stored history."""

from collections.abc import Mapping
from functools import partial

import streamlit as st

from monitor.alarms.alarm import Verdict
from monitor.alarms.finding import finding, moment
from monitor.core.plurals import counted
from monitor.engine.actor import Actor
from monitor.engine.context import OnProgress
from monitor.engine.engine import Engine
from monitor.engine.running import running_engine
from monitor.engine.services.backtest import Backtest
from monitor.engine.services.modelling import Candidate
from monitor.store.models import ModelVersion
from monitor.ui.browser import chart
from monitor.ui.chart_style import TimeAxis
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import Content, Html, link, muted, table, tag
from monitor.ui.models.draft import Backtesting, Draft
from monitor.ui.models.figures import backtest_figure
from monitor.ui.models.range_marking import extent_of
from monitor.ui.models.wording import span_in_words
from monitor.ui.signal_stack import Signal
from monitor.ui.widgets import actor, lacks, notice, show
from monitor.ui.words import VERDICTS
from monitor.watch.selection import Span

MOST_LISTED = 50
_OVER = ("All stored history", "The stretch on the chart above")
_TALLIES: dict[Verdict, str] = {
    "real-fault": "Real faults found",
    "false-alarm": "False alarms repeated",
    "planned-change": "Planned changes raised",
}


def compare_backtests(draft: Draft, candidate: Candidate, active: ModelVersion | None, shown: Span | None) -> bool:
    """Says whether this candidate has been backtested."""
    engine = running_engine()
    lead = engine.fleet.channel(candidate.fitted.config.channels[0])
    current = draft.backtesting if draft.backtesting and draft.backtesting.candidate is candidate else None
    with st.container(horizontal=True, vertical_alignment="center"):
        busy = bool(current and not current.job.done)
        pressed = st.button(
            "Backtest", type="secondary" if current else "primary", disabled=busy or lacks("configure"), width=110
        )
        over = st.radio("Over", _OVER, horizontal=True, key="backtest-over", label_visibility="collapsed")
    if pressed:
        span = shown if shown and over == _OVER[1] else extent_of([lead])
        task = partial(_backtest_both, engine, candidate, active, span, actor())
        draft.backtesting = Backtesting(candidate, active, engine.jobs.start(task))
        st.rerun()
    if not (current and (outcome := outcome_of(current.job, "Backtesting"))):
        return False
    new, old = outcome
    runs = {"Candidate": (new, candidate.fitted.alarming.value)}
    if old and current.active:
        runs = {f"Version {current.active.version}, in use": (old, current.active.fitted.alarming.value), **runs}
    backtests = {name: run for name, (run, _) in runs.items()}
    found, faults = new.tally("real-fault")
    notice(backtest_in_words(new, old), "caution" if found < faults else "info")
    signal = Signal(lead.name, lead.unit, engine.charts.signal(lead.name, new.span)[0])
    drawn = backtest_figure(TimeAxis(new.span, engine.settings.zone), signal, runs)
    chart(drawn, "backtest", "The signal, and the alarms that each model would have raised")
    show(tally_table(backtests))
    with st.expander("Each alarm"):
        show(_alarm_tables(backtests))
    show(muted(f"{counted(new.samples, 'sample')}, {span_in_words(new.span, engine.settings.zone)}."))
    return True


def _backtest_both(
    engine: Engine, candidate: Candidate, active: ModelVersion | None, span: Span, by: Actor, progress: OnProgress
) -> tuple[Backtest, Backtest | None]:
    share = 0.5 if active else 1.0
    new = engine.backtest(candidate.watch, candidate.runnable, span, lambda done: progress(done * share), by=by)
    if active is None:
        return new, None
    return new, engine.backtest(
        candidate.watch, engine.models.runnable(active), span, lambda done: progress(share + done * share), by=by
    )


def backtest_in_words(new: Backtest, old: Backtest | None) -> str:
    words = f"The candidate would have raised {counted(len(new.alarms), 'alarm')}"
    words += f", the model in use {len(old.alarms):,}." if old else "."
    (found, faults), (repeated, false) = new.tally("real-fault"), new.tally("false-alarm")
    if faults:
        words += f" It {'finds' if found == faults else 'finds only'} {found} of {counted(faults, 'real fault')}."
    if false:
        words += f" It repeats {repeated} of {counted(false, 'false alarm')}."
    if old and not new.judged:
        words += " No alarm in this stretch has a verdict to hold it against; give verdicts on the Alarms page."
    return words


def tally_table(runs: Mapping[str, Backtest]) -> Html:
    rows = [
        (
            name,
            f"{len(run.alarms):,}",
            *("{} of {}".format(*tally) if (tally := run.tally(verdict))[1] else "–" for verdict in _TALLIES),
            f"{sum(alarm.verdict is None for alarm in run.alarms):,}",
        )
        for name, run in runs.items()
    ]
    return table(("Model", "Alarms", *_TALLIES.values(), "Alarms nobody has judged"), rows)


def _alarm_tables(runs: Mapping[str, Backtest]) -> Content:
    zone = running_engine().settings.zone
    raised = [
        (name, moment(one.raised_us, zone), one.traits.label, finding(one, zone), one.verdict and VERDICTS[one.verdict])
        for name, run in runs.items()
        for one in run.alarms[:MOST_LISTED]
    ]
    judged = [
        (
            link(f"Alarm {same[0][0].id}", "alarms", alarm=same[0][0].id),
            finding(same[0][0], zone),
            VERDICTS.get(same[0][0].verdict),
            *("Raised" if again else "Not raised" for _, again in same),
        )
        for same in zip(*(run.judged[:MOST_LISTED] for run in runs.values()), strict=False)
    ]
    cut = any(max(len(run.alarms), len(run.judged)) > MOST_LISTED for run in runs.values())
    return [
        table(("Model", "Raised", "Kind", "Finding", "Verdict"), raised) if raised else tag("p", "No alarm is raised."),
        table(("Judged earlier", "Finding", "Verdict", *runs), judged) if judged else None,
        tag("p.bw-muted", f"Only the first {MOST_LISTED} of each are listed.") if cut else None,
    ]
