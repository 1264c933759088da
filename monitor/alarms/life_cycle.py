"""The ISA-18.2 life cycle: an alarm is over once it has both cleared and been seen."""

from typing import Literal

State = Literal["unacknowledged", "acknowledged", "returned", "closed"]
Event = Literal["acknowledge", "clear", "clear-while-suppressed"]

WAITING: tuple[State, ...] = ("unacknowledged", "returned")  # for somebody to acknowledge

_TRANSITIONS: dict[tuple[State, Event], State] = {
    ("unacknowledged", "acknowledge"): "acknowledged",
    ("unacknowledged", "clear"): "returned",
    ("unacknowledged", "clear-while-suppressed"): "closed",
    ("acknowledged", "clear"): "closed",
    ("acknowledged", "clear-while-suppressed"): "closed",
    ("returned", "acknowledge"): "closed",
}


def next_state(state: State, event: Event) -> State:
    """An event that does not apply, such as a second acknowledgement, changes nothing."""
    return _TRANSITIONS.get((state, event), state)
