"""What a short trial of a source's settings shows. Nothing of it is stored."""

from dataclasses import dataclass

from monitor.core.errors import UnavailableError

PROBE_S = 3.0
MOST_MESSAGES = 20
LONGEST_TEXT = 500


@dataclass(frozen=True)
class Sample:
    channel: str
    time_us: int | None  # None if the message has no time of its own
    value: float
    good: bool
    unit: str


@dataclass(frozen=True)
class Message:
    origin: str  # a topic, or a variable's node id
    text: str  # the start of the payload, or a variable's status
    samples: tuple[Sample, ...]
    problems: tuple[str, ...] = ()  # why all or part of it gives no sample


@dataclass(frozen=True)
class Preview:
    messages: tuple[Message, ...]  # of at most MOST_MESSAGES origins
    channels: int  # how many were seen in all
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Branch:
    """An entry of an OPC UA server's tree."""

    name: str
    path: str  # as `browse` takes it; for a variable, also its channel
    variable: bool  # else a folder or another object
    numeric: bool  # a variable that would be read
    unit: str


class UntrustedCertificateError(UnavailableError):
    """Setting `server_fingerprint` to `fingerprint` would trust it."""

    def __init__(self, message: str, subject: str, fingerprint: str) -> None:
        super().__init__(message)
        self.subject, self.fingerprint = subject, fingerprint
