"""The kinds of alarm. The store, the pages and the notifications know a kind only by its row here."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator

# A process alarm says that the machine has changed, and a sensor alarm that its readings cannot be trusted.
Family = Literal["process", "sensor"]


@dataclass(frozen=True)
class AlarmKind:
    name: str  # as it is stored, and as the API gives it
    family: Family
    label: str  # in lists and legends
    finding: str  # starts the alarm's sentence, unless the kind is a shift of a known size
    explanation: str = ""  # why it alarmed; a shift is explained from its statistics instead
    is_shift: bool = False  # it has an onset and a bias, and may be accepted as the new normal
    outlives_model: bool = False  # no model raises it, so a new model neither takes it over nor clears it
    spoils_nominal: bool = True  # a fit on samples from its time is warned of
    is_limit: bool = False  # a value that a person set has been crossed

    @property
    def gravity(self) -> int:
        """A change of the machine is graver than a fault of a sensor, and a crossed limit is graver still."""
        return (self.family == "process") + self.is_limit


BIAS = AlarmKind("bias", "process", "Shift", "Not behaving as nominal", is_shift=True)
NOISE = AlarmKind(
    "noise",
    "process",
    "Noise",
    "Noisier than nominal",
    "The readings scatter more widely than they did when healthy.",
)
HIGH = AlarmKind(
    "high",
    "process",
    "High",
    "Above its high limit",
    "The readings stayed above the limit that was set for the channel.",
    outlives_model=True,
    is_limit=True,
)
LOW = AlarmKind(
    "low",
    "process",
    "Low",
    "Below its low limit",
    "The readings stayed below the limit that was set for the channel.",
    outlives_model=True,
    is_limit=True,
)
STALE = AlarmKind(
    "stale",
    "sensor",
    "No data",
    "No data",
    "The channel has been silent for longer than is its habit. Check the sensor and its link.",
    outlives_model=True,
    spoils_nominal=False,
)
STUCK = AlarmKind(
    "stuck",
    "sensor",
    "Stuck",
    "Stuck at one value",
    "The channel repeated one value for longer than it ever did when healthy. The sensor may be frozen.",
)
BAD_QUALITY = AlarmKind(
    "bad-quality",
    "sensor",
    "Bad quality",
    "Bad quality",
    "The source marked a run of samples as bad. They are stored, but not judged.",
    spoils_nominal=False,
)

KINDS = {kind.name: kind for kind in (BIAS, NOISE, HIGH, LOW, STALE, STUCK, BAD_QUALITY)}


def kinds_with(**traits: object) -> tuple[str, ...]:
    """The names of the kinds whose fields have these values.

    >>> kinds_with(family="sensor", outlives_model=False)
    ('stuck', 'bad-quality')
    """
    return tuple(name for name, kind in KINDS.items() if traits.items() <= vars(kind).items())


def _known(name: str) -> str:
    if name not in KINDS:
        raise ValueError(f'"{name}" is not a kind of alarm; choose one of {", ".join(KINDS)}')
    return name


Kind = Annotated[str, AfterValidator(_known)]
