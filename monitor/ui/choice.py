"""What this browser tab opened last, so that a page from the top bar opens on the same thing."""

from dataclasses import dataclass

import streamlit as st


@dataclass(frozen=True)
class Choice:
    machine: str | None = None
    watch: str | None = None
    incident: int | None = None


def last_choice() -> Choice:
    choice: Choice = st.session_state.get("choice", Choice())
    return choice


def choose(machine: str, watch: str | None = None, incident: int | None = None, otherwise: str | None = None) -> None:
    """What is not given stays, as long as the machine does. `otherwise` is the watch for a new machine."""
    before = last_choice() if last_choice().machine == machine else Choice(watch=otherwise)
    st.session_state["choice"] = Choice(machine, watch or before.watch, incident or before.incident)
