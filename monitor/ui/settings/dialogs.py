"""Adding, changing, testing and removing a source or a notification route."""

from collections.abc import Callable

import streamlit as st

from monitor.engine.running import running_engine
from monitor.engine.saved_settings import Kind
from monitor.engine.services.configuration import NOUNS, Entry
from monitor.sources.preview import Preview
from monitor.ui.browser import panel
from monitor.ui.markup import tag
from monitor.ui.settings.forms import Draft, Fields, broker_form, route_form, server_form
from monitor.ui.settings.lists import connection_table
from monitor.ui.settings.tree import variables
from monitor.ui.settings.trial import attempted, show_trial
from monitor.ui.widgets import actor, done, errors_shown, lacks, live, notice, open_dialog, show


def connections(kind: Kind, add_label: str) -> None:
    """Those of one kind, and the button that adds one."""
    if any(one.kind == kind for one in running_engine().configuration.entries()):
        _listed(kind)
    if st.button(add_label, icon=":material/add:", disabled=lacks("connect")):
        open_dialog(_dialog, add_label, _edit, Draft(kind, None))


@live
def _listed(kind: Kind) -> None:
    engine = running_engine()
    if not (entries := [one for one in engine.configuration.entries() if one.kind == kind]):
        return
    verb, _, name = (panel(connection_table(engine, entries, lacks("connect")), key=f"list-{kind}") or "").partition(
        " "
    )
    if entry := next((one for one in entries if one.name == name), None):
        body = {"Test": _test, "Change": _edit, "Remove": _remove}[verb]
        open_dialog(_dialog, f"{verb} this {NOUNS[kind]}", body, Draft(kind, entry))


def _dialog(title: str, body: Callable[[Draft], None], draft: Draft) -> None:
    st.dialog(title, width="small" if body is _remove else "medium")(body)(draft)


def _edit(draft: Draft) -> None:
    configuration = running_engine().configuration
    fields = {"mqtt": broker_form, "opcua": server_form, "notify": route_form}[draft.kind](draft)
    tried = fields
    if draft.kind == "opcua":
        fields = fields | {"browse": variables(draft, fields)}
        tried = fields | {"browse": fields["browse"] or [""]}
    with st.container(horizontal=True):
        saving = st.button("Save", type="primary", key=draft.key("save"))
        testing = st.button("Send a test message" if draft.kind == "notify" else "Test", key=draft.key("test"))
    if saving:
        draft.shown.pop("trial", None)
        with errors_shown():
            with st.spinner("Saving"):
                (configuration.change if draft.entry else configuration.add)(draft.kind, fields, actor())
            done("Saved, and in effect")
    elif testing or draft.shown.pop("again", False):
        _try(draft, tried)
    elif draft.shown.get("tried") != tried:  # an outcome must not seem to be that of what has been typed since
        draft.shown.pop("trial", None)
    _show_outcome(draft, lambda: draft.shown.update(again=True))


def _try(draft: Draft, fields: Fields) -> None:
    test = running_engine().configuration.test
    draft.shown["tried"] = fields
    attempted(draft, "trial", lambda: test(draft.kind, fields, actor()) or "sent")


def _show_outcome(draft: Draft, retry: Callable[[], None] | None = None) -> None:
    outcome = attempted(draft, "trial", retry=retry)
    if isinstance(outcome, Preview):
        show_trial(outcome, running_engine().settings.zone)
    elif outcome:
        notice("The test message was sent. Look whether it has arrived.", "good")


def _test(draft: Draft) -> None:
    assert draft.entry
    show(tag("b", draft.entry.name))
    _try(draft, {"name": draft.entry.name})
    _show_outcome(draft)


def _remove(draft: Draft) -> None:
    assert draft.entry
    show(tag("b", draft.entry.name), _consequence(draft.entry))
    if st.button("Remove", type="primary", key=draft.key("remove")):
        with errors_shown():
            running_engine().configuration.remove(draft.kind, draft.entry.name, actor())
            done("Removed")


def _consequence(entry: Entry) -> str:
    if entry.origin != "saved":
        return " stays as the settings file has it. Only what was saved here under that name goes."
    if entry.kind == "notify":
        return " is told nothing more, and any messages that are still waiting for it are dropped."
    return (
        " is disconnected. Its channels and their history stay, and go stale unless you retire them on the Data page."
    )
