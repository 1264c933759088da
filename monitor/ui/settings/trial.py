"""Trying a connection, and showing what came of it."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import streamlit as st

from monitor.alarms.finding import moment
from monitor.core.errors import BiaswatchError
from monitor.core.plurals import counted
from monitor.sources.preview import Message, Preview, Sample, UntrustedCertificateError
from monitor.ui.markup import Html, badge, facts, joined, message, muted, rows_table, tag
from monitor.ui.settings.forms import Draft
from monitor.ui.widgets import errors_shown, notice, show

SAMPLES_SHOWN = 8  # of one message


def attempted(
    draft: Draft, name: str, attempt: Callable[[], object] | None = None, retry: Callable[[], None] | None = None
) -> Any:
    """With `attempt`, makes it and keeps its outcome. Without, returns the one kept, or shows its error.

    A certificate that is not trusted is offered for trust, after which `retry` is called.
    """
    if attempt:
        try:
            with st.spinner("Connecting"):
                draft.shown[name] = attempt()
        except BiaswatchError as error:
            draft.shown[name] = error
        return None
    outcome = draft.shown.get(name)
    if isinstance(outcome, UntrustedCertificateError) and retry:
        _offer_trust(draft, name, outcome, retry)
    elif isinstance(outcome, BiaswatchError):
        with errors_shown():
            raise outcome
    else:
        return outcome
    return None


def _offer_trust(draft: Draft, name: str, error: UntrustedCertificateError, retry: Callable[[], None]) -> None:
    def trust() -> None:
        draft.fingerprint = error.fingerprint
        draft.shown.clear()
        retry()

    advice = "The server's certificate is not trusted, so no login was sent. Compare it with what the server shows."
    notice([advice, facts([("Issued to", error.subject), ("Fingerprint", error.fingerprint)])], "caution")
    st.button("Trust this certificate", key=draft.key(f"trust-{name}"), on_click=trust)


def show_trial(preview: Preview, zone: tzinfo) -> None:
    found = f"Connected. What came in would give {counted(preview.channels, 'channel')}. Nothing was stored."
    show(
        message(found, "good") if preview.messages else message("Connected, but nothing came in.", "caution"),
        [message(note) for note in preview.notes],
    )
    if preview.messages:
        rows = (_row(one, zone) for one in preview.messages)
        show(tag("div.bw-scroll", rows_table("bw-trial", ("Message", "Would give"), rows)))


def _row(one: Message, zone: tzinfo) -> Html:
    more = len(one.samples) - SAMPLES_SHOWN
    gives = joined(
        [_sample(sample, zone) for sample in one.samples[:SAMPLES_SHOWN]],
        muted(f"and {more:,} more") if more > 0 else None,
        [tag("div", badge("Left out", "caution"), " ", problem) for problem in one.problems],
    )
    return tag("tr", tag("td.note", one.origin, tag("div.bw-muted.bw-clamped", one.text)), tag("td.note", gives))


def _sample(sample: Sample, zone: tzinfo) -> Html:
    when = "on arrival" if sample.time_us is None else moment(sample.time_us, zone)
    quality = None if sample.good else badge("Bad quality", "caution")
    return tag("div", tag("b", sample.channel), f" = {sample.value:.10g} {sample.unit} ", muted(when, " "), quality)
