"""Who asks the engine to do something, and what each role may do."""

import getpass
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Literal, ParamSpec, TypeVar

from monitor.core.errors import ForbiddenError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

UserRole = Literal["viewer", "operator", "engineer", "admin"]
TokenRole = Literal["write-only", UserRole]
# The owner is whoever can read the home's files. No account or token has that role.
Role = Literal["none", TokenRole, "owner"]
Right = Literal["read", "send", "operate", "configure", "connect", "administer"]

RIGHTS: dict[Role, tuple[Right, ...]] = {
    "none": (),
    "write-only": ("send",),
    "viewer": ("read",),
    "operator": ("read", "operate"),
    "engineer": ("read", "send", "operate", "configure"),
    "admin": ("read", "send", "operate", "configure", "connect"),
    "owner": ("read", "send", "operate", "configure", "connect", "administer"),
}
HOLDERS: dict[Right, str] = {
    "read": "a viewer, an operator or an engineer",
    "send": "a write-only token or an engineer",
    "operate": "an operator or an engineer",
    "configure": "an engineer",
    "connect": "an admin",
    "administer": "the command line on the server's computer",
}


@dataclass(frozen=True)
class Actor:
    name: str
    role: Role

    def may(self, right: Right) -> bool:
        # Until access is set up nobody could be made an admin, and the local user is reported as an engineer.
        return right in RIGHTS["admin" if self == LOCAL_USER else self.role]

    def require(self, right: Right, deed: str = "do this") -> None:
        if not self.may(right):
            raise ForbiddenError(f"the role {self.role} may not {deed}; that takes {HOLDERS[right]}")


LOCAL_USER = Actor("local user", "engineer")  # everybody, until access is set up
NOBODY = Actor("nobody", "none")
SYSTEM = Actor("biaswatch", "engineer")


def login_name() -> str:
    """The operating system's name for whoever runs this process."""
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # a container's user may have none
        return "unknown"


def owner(login: str) -> Actor:
    return Actor(f"{login} (command line)", "owner")


@dataclass(frozen=True)
class Need:
    right: Right
    deed: str


def needs(right: Right, deed: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a method an action: its argument `by` must have `right` before anything else is looked at."""

    def decorate(action: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(action)

        @wraps(action)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            signature.bind(*args, **kwargs).arguments["by"].require(right, deed)
            return action(*args, **kwargs)

        vars(checked)["need"] = Need(right, deed)
        return checked

    return decorate
