"""What every page uses: who is acting, messages, errors, live parts, and the choice of a watch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from monitor.core.errors import BiaswatchError
from monitor.engine.actor import Actor, Right
from monitor.engine.running import running_engine
from monitor.store.fleet import WATCH_STATES, FleetFilter, WatchStatus
from monitor.store.machines import machine_key
from monitor.ui.address import keep_last_change, mirroring, place_of
from monitor.ui.choice import choose, last_choice
from monitor.ui.markup import Content, Tone, joined, link, message, tag

Arguments = ParamSpec("Arguments")
Kept = TypeVar("Kept")

REFRESH_S = 2.0
WATCH_LIST_PX = 340


def actor() -> Actor:
    """As things stand now, and not as they stood when the page was opened."""
    return running_engine().authenticator.identify(st.context.headers)


def lacks(right: Right) -> bool:
    """For a control's `disabled`. It is the engine that refuses."""
    return not actor().may(right)


def show(*contents: Content) -> None:
    """Plain text, or what `monitor.ui.markup` builds."""
    st.html(tag("div", contents))


def notice(content: Content, tone: Tone = "info") -> None:
    """In place of `st.info` and its kin, which would render a name as Markdown."""
    show(message(content, tone))


def heading(title: str, question: str = "") -> None:
    show(tag("header.bw-heading", tag("h1", title), tag("span", question)))


def empty_page(title: str, advice: Content) -> None:
    show(tag("div.bw-empty", tag("h2", title), tag("p", advice)))


def no_watches() -> None:
    upload = link("Upload a file on the Data page", "data")
    post = tag("code", "POST /api/v1/samples")
    advice = joined(upload, ", or send samples to ", post, ". Each new channel learns what is normal by itself.")
    empty_page("Nothing is being watched yet", advice)


@contextmanager
def errors_shown() -> Iterator[None]:
    """An error that the user can put right ends the block, and is shown in its place."""
    try:
        yield
    except BiaswatchError as error:
        text = str(error)
        notice(text[:1].upper() + text[1:], "warning")


def done(words: str) -> None:
    """Redraw the page after an action, and confirm it. `words` is Markdown: no names."""
    st.session_state["confirmation"] = words
    st.rerun()


def open_dialog(dialog: Callable[Arguments, None], *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
    """Has the shell open it. A dialog that a live part opened itself would close at its next refresh."""
    st.session_state["dialog"] = partial(dialog, *args, **kwargs)
    st.rerun()


def answer_last_action() -> None:
    if words := st.session_state.pop("confirmation", None):
        st.toast(words, icon=":material/check:")
    if dialog := st.session_state.pop("dialog", None):
        dialog()


@st.dialog("That was not done")
def _refusal(error: BiaswatchError) -> None:
    with errors_shown():
        raise error


@contextmanager
def action(confirmation: str) -> Iterator[None]:
    """Around what a button in a live part does. A refusal goes in a dialog, where no refresh wipes it."""
    try:
        yield
    except BiaswatchError as error:
        open_dialog(_refusal, error)
    done(confirmation)


def switch_on_button(status: WatchStatus) -> None:
    """For a watch that is off or has failed."""
    if st.button("Switch on" if status.state == "off" else "Restart", type="primary", disabled=lacks("configure")):
        with action("Switched on"):
            running_engine().fleet.switch(status.name, True, actor())


def note_box(name: str, placeholder: str) -> str:
    """Keeps what is typed through every refresh, until `wipe_note`."""
    key = f"note-{name}-{st.session_state.get(f'notes-{name}', 0)}"
    return st.text_input("Note", key=key, placeholder=placeholder, label_visibility="collapsed", on_change="ignore")


def wipe_note(name: str) -> None:
    st.session_state[f"notes-{name}"] = st.session_state.get(f"notes-{name}", 0) + 1


def live(draw: Callable[Arguments, None], every_s: float | None = REFRESH_S) -> Callable[Arguments, None]:
    """Decorates a part of a page that redraws by itself."""

    @wraps(draw)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        keep_last_change()
        with errors_shown():
            draw(*args, **kwargs)

    return st.fragment(guarded, run_every=every_s)


def slowly_live(draw: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """As `live`, at half the pace, for a part that asks the store a dozen things."""
    return live(draw, 2 * REFRESH_S)


def kept(name: str, depends_on: object, make: Callable[[], Kept]) -> Kept:
    """For what is costly to make at each refresh of a live part. It is made again when the whole page is drawn."""
    held: dict[str, tuple[object, Kept]] = st.session_state.setdefault("kept", {})
    if name not in held or held[name][0] != depends_on:
        held[name] = depends_on, make()
    return held[name][1]


def forget_kept() -> None:
    st.session_state.pop("kept", None)


def pick_watch(toolbar: DeltaGenerator) -> WatchStatus:
    """The open watch, and the list in which to choose another."""
    status = open_watch(toolbar)
    list_watches(toolbar, status.name)
    return status


def open_watch(toolbar: DeltaGenerator) -> WatchStatus:
    """The watch in the URL, else the last one opened, else the worst. Ends the page if there is none."""
    fleet, asked = running_engine().fleet, st.query_params.get("channel")
    name = asked or last_choice().watch
    found = fleet.watches(FleetFilter(name=name)) if name else []
    if not found and not (found := fleet.watches(limit=1)):
        no_watches()
        st.stop()
    status = found[0]
    if not asked:
        st.query_params["channel"] = status.name
    elif asked != status.name:
        list_watches(toolbar, None)
        notice(f'There is no watch named "{asked}". Choose one from the list.', "caution")
        st.stop()
    choose(machine_key(status.asset, status.name), status.name)
    return status


def list_watches(toolbar: DeltaGenerator, name: str | None) -> None:
    """Worst first. A list of thousands keeps the browser busy for a moment, so draw a chart before it."""
    states = running_engine().fleet.states()
    rank = {state: place for place, state in enumerate(WATCH_STATES)}
    names = sorted(states, key=lambda one: (rank[states[one]], one))
    toolbar.selectbox(
        "Watch",
        names,
        place_of(name, names),
        **mirroring("channel", name, _go_to_watch),
        placeholder="Choose a watch",
        label_visibility="collapsed",
        filter_mode="contains",
        width=WATCH_LIST_PX,
    )


def _go_to_watch(name: str | None) -> None:
    if name:
        st.query_params.from_dict({"channel": name})
