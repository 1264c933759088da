"""What follows a verdict of false alarm: the offer to learn that stretch as healthy, after a backtest."""

import streamlit as st

from monitor.alarms.incident import Incident
from monitor.alarms.plain_words import day_and_time, without_jargon
from monitor.engine.running import running_engine
from monitor.engine.services.false_alarms import Offer
from monitor.engine.services.jobs import Job
from monitor.ui.markup import tag
from monitor.ui.widgets import actor, done, errors_shown, lacks, notice, open_dialog, show

_POLL_S = 0.3


def offer_to_learn(incident: Incident) -> None:
    engine = running_engine()
    if incident.verdict != "false-alarm":
        return
    if why_not := engine.false_alarms.why_no_offer(incident.id):
        notice(f"{without_jargon(why_not)}.", "calm")
        return
    with st.container(horizontal=True, vertical_alignment="center", key="false-alarm"):
        who = " That takes an engineer." if lacks("configure") else ""
        notice(f"This stretch can be learned as healthy, so that the like of it alarms no more.{who}")
        if st.button("Try it on the history…", disabled=lacks("configure")):
            by = actor()
            open_dialog(_decide, engine.jobs.start(lambda report: engine.false_alarms.offer(incident.id, by, report)))


@st.dialog("Learn this stretch as healthy", width="medium")
def _decide(job: Job[Offer]) -> None:
    engine, bar = running_engine(), st.empty()
    while not job.wait(_POLL_S):
        bar.progress(job.progress, "Learning, and trying the result on all stored history. Nothing is changed yet.")
    bar.empty()
    with errors_shown():
        offer = job.result()
        start, end = (day_and_time(t, engine.settings.zone) for t in (offer.stretch.start_us, offer.stretch.end_us))
        findings = (tag("li", without_jargon(one)) for one in (*offer.changes.sentences, *offer.warnings))
        show(tag("div.bw-prose", tag("p", f"With {start} to {end} taken as healthy:"), tag("ul", findings)))
        advisable = offer.changes.advisable
        despite = not advisable and st.checkbox("Learn it all the same")
        reason = st.text_input("Reason", placeholder="Optional")
        if st.button("Learn it as healthy", type="primary", disabled=not (advisable or despite)):
            engine.false_alarms.accept(offer, actor(), reason, despite_backtest=despite)
            done("Learned as healthy")
