"""Errors whose message is meant for the user. Each face shows them without a traceback."""

from pydantic import ValidationError


class BiaswatchError(Exception):
    """Something the user can put right."""


class InputError(BiaswatchError, ValueError):
    """Data or a setting is wrong. The message says what, where, and what to do."""


class TooLargeError(InputError):
    """The request is over a limit, which the message names. Smaller ones would work."""


class NotFoundError(BiaswatchError):
    """No channel, watch, model or alarm goes by that name."""


class ConflictError(BiaswatchError):
    """Somebody else got there first, or the thing is no longer in a state that allows this."""


class UnauthenticatedError(BiaswatchError):
    """No valid login or token came with the request."""


class ForbiddenError(BiaswatchError):
    """The role, or the place that the request came from, does not allow it."""


class TooSoonError(BiaswatchError):
    """Signing in has failed too often."""

    def __init__(self, wait_s: int) -> None:
        super().__init__(f"too many failed attempts; try again in {wait_s} s")
        self.wait_s = wait_s


class UnavailableError(BiaswatchError):
    """Nothing was stored, and the same request may work later."""


def explain(error: ValidationError) -> str:
    """Pydantic's findings as one line that names each field."""
    parts = []
    for problem in error.errors():
        place = ".".join(str(step) for step in problem["loc"])
        message = problem["msg"].removeprefix("Value error, ")
        parts.append(f"{place}: {message}" if place else message)
    return "; ".join(dict.fromkeys(parts))
