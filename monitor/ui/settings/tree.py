"""Browsing an OPC UA server's tree, and ticking what is to be read."""

import streamlit as st

from monitor.engine.running import running_engine
from monitor.sources.preview import Branch
from monitor.ui.markup import in_label, muted, section
from monitor.ui.settings.forms import Draft, Fields
from monitor.ui.settings.trial import attempted
from monitor.ui.widgets import actor, show

LISTED = 50  # each is a widget


def variables(draft: Draft, server: Fields) -> list[str]:
    """The paths that are ticked. `server` is the rest of the form."""
    show(section("Variables", "A ticked folder stands for every numeric variable below it"))
    if st.button("Browse the server", icon=":material/account_tree:"):
        _open(draft, draft.path)
    if draft.shown.pop("wanted", False):
        browse = running_engine().configuration.browse
        attempted(draft, "tree", lambda: browse(server, draft.path, actor()))
    if (branches := attempted(draft, "tree", retry=lambda: _open(draft, draft.path))) is not None:
        _folder(draft, branches)
    key = draft.key(f"ticked-{hash(tuple(draft.ticked))}")
    st.multiselect(
        "Ticked",
        draft.ticked,
        draft.ticked,
        format_func=lambda path: path or "Everything",
        key=key,
        on_change=_replace,
        args=(draft, key, draft.ticked),
        placeholder="Nothing yet. Browse, or type a path",
        accept_new_options=True,
    )
    return draft.ticked


def _open(draft: Draft, path: str) -> None:
    draft.path, draft.shown["wanted"] = path, True


def _replace(draft: Draft, key: str, drawn: list[str]) -> None:
    if (chosen := st.session_state.get(key, drawn)) != drawn:
        draft.ticked = chosen


def _toggle(draft: Draft, path: str, key: str, drawn: bool) -> None:
    if st.session_state.get(key, drawn) == drawn:  # in a dialog, Streamlit also calls back for untouched widgets
        return
    if drawn:
        draft.ticked = [one for one in draft.ticked if one != path]
    else:
        draft.ticked = [*(one for one in draft.ticked if not one.startswith(f"{path}/")), path]


def _folder(draft: Draft, branches: list[Branch]) -> None:
    with st.container(border=True, gap="xsmall", key="tree"):
        with st.container(horizontal=True, vertical_alignment="center"):
            above = draft.path.rpartition("/")[0]
            st.button(
                "Up", icon=":material/arrow_upward:", disabled=not draft.path, on_click=_open, args=(draft, above)
            )
            show(muted(" / ".join(["Objects", *filter(None, draft.path.split("/"))])))
        if len(branches) > LISTED:
            text = st.text_input("Search this folder", key=draft.key(f"search-{draft.path}")).casefold()
            branches = [one for one in branches if text in one.name.casefold()]
        for place, branch in enumerate(branches[:LISTED]):
            _branch(draft, branch, place)
        if len(branches) > LISTED:
            show(muted(f"These are the first {LISTED} of {len(branches):,}. Search, or tick the whole folder."))
        elif not branches:
            show(muted("There is nothing here."))


def _branch(draft: Draft, branch: Branch, place: int) -> None:
    covered = any(not one or branch.path.startswith(f"{one}/") for one in draft.ticked)
    unreadable = branch.variable and not branch.numeric
    ticked = branch.path in draft.ticked or (covered and not unreadable)
    key = draft.key(f"tick-{place}-{branch.path}-{ticked}")
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.checkbox(
            in_label(branch.name),
            ticked,
            key=key,
            disabled=covered or (unreadable and not ticked),
            on_change=_toggle,
            args=(draft, branch.path, key, ticked),
        )
        show(muted("not a number" if unreadable else branch.unit))
        if unreadable or not branch.variable:  # a structure's members may be numbers
            st.button(
                "Open",
                type="tertiary",
                icon=":material/folder_open:",
                key=draft.key(f"open-{place}"),
                on_click=_open,
                args=(draft, branch.path),
            )
