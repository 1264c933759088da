"""How long history is kept. Keeping it less long is confirmed first."""

from collections.abc import Mapping, Sequence

import streamlit as st

from monitor.core.home import SETTINGS_FILE
from monitor.engine.running import running_engine
from monitor.ui.markup import tag
from monitor.ui.widgets import actor, done, errors_shown, lacks, open_dialog, show

_FIELDS = {
    "samples": ("Samples", "For ever. Such as: 180d"),
    "scores": ("Detector results", "As long as the samples"),
    "rollups": ("Roll-ups of deleted samples", "For ever"),
}


def retention_form() -> None:
    engine = running_engine()
    in_file, typed = engine.configuration.retention_in_file(), {}
    with st.form("retention", border=False):
        for column, (key, (label, placeholder)) in zip(st.columns(3), _FIELDS.items(), strict=True):
            text = column.text_input(
                f"{label} (set in {SETTINGS_FILE})" if key in in_file else label,
                getattr(engine.settings.retention, key) or "",
                placeholder=placeholder,
                disabled=key in in_file or lacks("connect"),
            )
            if key not in in_file:
                typed[key] = text.strip() or None
        submitted = st.form_submit_button("Save retention", disabled=not typed or lacks("connect"))
    if submitted:
        with errors_shown():
            if effects := engine.configuration.set_retention(typed, actor(), dry_run=True):
                open_dialog(_confirm, typed, effects)
            _save(typed)


def _save(typed: Mapping[str, str | None]) -> None:
    running_engine().configuration.set_retention(typed, actor())
    done("Saved, and in effect")


@st.dialog("Keep less history")
def _confirm(typed: Mapping[str, str | None], effects: Sequence[str]) -> None:
    show(tag("ul.bw-effects", (tag("li", effect) for effect in effects)))
    if st.button("Save, and delete what is older", type="primary"):
        with errors_shown():
            _save(typed)
