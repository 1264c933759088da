"""The imports, and undoing one."""

import streamlit as st

from monitor.alarms.finding import moment
from monitor.engine.running import running_engine
from monitor.store.imports import Import
from monitor.ui.browser import panel
from monitor.ui.data.confirming import confirm
from monitor.ui.markup import Content, badge, muted, section, table, tag
from monitor.ui.widgets import actor, lacks, live, open_dialog, show

LISTED = 8
OFFERED = 1000


@st.dialog("Undo this import")
def _undo(import_id: int) -> None:
    engine = running_engine()
    one = engine.imports.find(import_id)
    show(tag("b", one.name), f", imported by {one.imported_by} at {moment(one.time_us, engine.settings.zone)}.")
    confirm(lambda dry_run: engine.imports.undo(import_id, actor(), dry_run), "Undo the import", "Import undone")


def undo_button(import_id: int, key: str = "undo-import") -> None:
    if st.button("Undo this import…", key=key, disabled=lacks("configure")):
        open_dialog(_undo, import_id)


def _state(one: Import) -> Content:
    if one.state == "broken-off":
        return badge("Broke off", "caution", "◆"), muted("Undo it, or import the file again.")
    return "Running" if one.state == "running" else "Done"


@live
def import_list() -> None:
    engine = running_engine()
    if not (imports := engine.imports.newest(OFFERED)):
        return
    rows = (
        (
            str(one.id),
            one.name,
            moment(one.time_us, engine.settings.zone),
            one.imported_by,
            *("–" if one.state == "running" else f"{count:,}" for count in (one.stored, one.replaced, one.rejected)),
            _state(one),
        )
        for one in imports[:LISTED]
    )
    headings = ("Number", "File", "When", "By", "Stored", "Replaced", "Rejected", "State")
    more = muted("Older ones are in the list below.") if imports[LISTED:] else None
    panel(
        section("Imports", "A file that was read wrongly can be taken back"), table(headings, rows), more, key="imports"
    )
    labels = {one.id: f"{one.id}: {one.name}" for one in imports}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox(
            "Import to undo", labels, format_func=labels.__getitem__, filter_mode="contains", width=340
        )
        undo_button(chosen, "undo-chosen")
