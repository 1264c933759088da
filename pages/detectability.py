"""Detectability: how small a shift will I catch, how soon, and how likely am I to miss it?"""

from functools import partial

import numpy as np
import streamlit as st

from monitor.alarms.finding import amount
from monitor.engine.running import running_engine
from monitor.offline.detectability import RARELY, DirectionOutlook, outlooks
from monitor.offline.detectability_trials import run_trials
from monitor.ui import detectability_figures as figures
from monitor.ui.browser import chart
from monitor.ui.detectability_summary import answer, comparison_table, key_figures, starting_bias
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import in_label, joined, link, muted, section
from monitor.ui.steps import seeded
from monitor.ui.widgets import empty_page, heading, notice, pick_watch, show

MOST_SAMPLES_ASKED = 2000

engine = running_engine()

toolbar = st.container(horizontal=True, vertical_alignment="center")
with toolbar:
    heading("Detectability", "What can I hope to see?")
status = pick_watch(toolbar)
if status.model is None:
    refit = link("fit one now on the Models page", "models", channel=status.name)
    empty_page("This watch has no model yet", joined("Wait until it has learned what is normal, or ", refit, "."))
    st.stop()

model = engine.models.version(status.name, status.model)
if model.sensor_only:
    empty_page("Only this channel's sensor is checked", "No other channel explains it, and it may take any value.")
    st.stop()
if model.part:
    notice("These figures are for its residual in the asset model, at familiar conditions and with all inputs sound.")

fitted = model.fitted
prospects = outlooks(fitted)
units = [
    engine.fleet.channel(each.channel).unit + "/s" * model.per_second if each.channel else "" for each in prospects
]
if fitted.report.distrust:
    notice(f"These figures rest on a model that should not be trusted. {fitted.report.distrust}", "caution")

key = f"outlook-{status.id}-{status.model}"
with st.container(horizontal=True, vertical_alignment="bottom"):
    names = [each.name for each in prospects]
    index = names.index(st.selectbox("A fault in", names, key=key, width=340)) if len(names) > 1 else 0
    outlook, unit = prospects[index], units[index]
    start = starting_bias(outlook)
    bias = st.number_input(
        f"Size of the shift, in {in_label(unit)}" if unit else "Size of the shift",
        min(start * 1e-6, 1e-6),
        max(start * 1e6, 1e6),
        step=start / 10,
        format="%g",
        key=seeded(f"{key}-{index}-bias", start),
        width=220,
    )
    samples = st.number_input("Within (samples)", 1, MOST_SAMPLES_ASKED, 30, 10, width=180)
    question, asked = figures.Question(outlook, unit, bias, samples), (key, index, bias, samples)
    simulated, job = st.session_state.get("simulation", (None, None))
    if st.button("Run a simulation", icon=":material/casino:", disabled=bool(job and not job.done)):
        task = partial(run_trials, outlook, question.simulated_biases(), samples, np.random.default_rng())
        simulated, job = st.session_state["simulation"] = asked, engine.jobs.start(task)
outcome = outcome_of(job, "Simulating") if job else None
trials = outcome if simulated == asked else None

notice(answer(question))
show(key_figures(question))
alpha, threshold = fitted.config.alpha, fitted.thresholds[0] if fitted.config.is_state_space else fitted.alarming
panels = (
    (figures.miss_against_bias, "Misses by size", f"Within {samples:,} samples"),
    (figures.miss_against_samples, "Misses by time", "For the size chosen above"),
    (figures.delay_against_bias, "Expected delay", f"At the watch's own threshold of {threshold.value:.3g}"),
    (
        figures.roc_figure,
        "ROC of one test",
        f"For a shift of {amount(question.roc_bias, unit)}, on {samples:,} samples",
    ),
)
for row in (panels[:2], panels[2:]):
    for column, (draw, title, detail) in zip(st.columns(2, gap="large"), row, strict=True):
        with column:
            show(section(title, detail))
            chart(draw(question, trials), draw.__name__, title)
show(
    muted(
        f"The ideal test is told when the shift began, tests once, and alarms falsely {100 * alpha:g}% of the time; β "
        "is its chance of a miss, not the chance that an alarm is false. The watch tests at every sample and has a "
        "tolerance, so it needs more. Lines are theory. Markers are trials on noise drawn from the watch's model."
    )
)

if isinstance(outlook, DirectionOutlook):
    comparison = outlook.comparison()
    show(section("Tests and windows compared", f"The fault that one test finds {1 - RARELY:.0%} of the time"))
    left, right = st.columns(2, gap="large")
    with left:
        chart(figures.comparison_figure(question, comparison), "comparison", "Smallest fault against window length")
    with right:
        show(comparison_table(comparison, prospects, units, outlook.tests.ladder.longest.length))
        for finding in fitted.report.findings:
            if finding.topic in ("invisible", "indistinguishable"):
                notice(finding.text)
