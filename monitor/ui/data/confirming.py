"""Saying what a change will do, and making it once that is confirmed."""

from collections.abc import Callable

import streamlit as st

from monitor.engine.services.changes import Change
from monitor.ui.markup import tag
from monitor.ui.widgets import done, errors_shown, show


def confirm(change: Callable[[bool], Change], label: str, confirmation: str) -> None:
    """For a dialog. `change` takes whether it is a dry run."""
    with errors_shown():
        show(tag("ul", (tag("li", effect) for effect in change(True).effects)))
        if st.button(label, type="primary", key="confirm-change"):
            with st.spinner("Working"):
                change(False)
            done(confirmation)
