"""Waiting on a page for a job that runs in the background."""

from typing import Any

import streamlit as st

from monitor.engine.services.jobs import Job, Result
from monitor.ui.widgets import errors_shown

_POLL_S = 0.5


def outcome_of(job: Job[Result], label: str) -> Result | None:
    """The job's result. In its place, a progress bar while it runs, or its error. `label` is Markdown: no names."""
    if job.wait(_POLL_S):
        with errors_shown():
            return job.result()
    else:
        _progress_bar(job, label)
    return None


@st.fragment(run_every=_POLL_S)
def _progress_bar(job: Job[Any], label: str) -> None:
    if job.done:
        st.rerun()
    st.progress(job.progress, f"{label}: {job.progress:.0%}")
