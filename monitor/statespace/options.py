"""The settings of a state-space watch."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from monitor.core.errors import InputError
from monitor.core.records import Record
from monitor.statespace.matrices import Matrices, Vector, read_matrices
from monitor.statespace.model import StateSpace

WindowMethod = Literal["window", "parity", "kalman"]
Identification = Literal["auto", "subspace", "arx"]

WINDOW_GLR = "window-glr"
LIKELIHOOD_RATIO = "likelihood-ratio"
LONGEST_WINDOW = 256
HIGHEST_ORDER = 20


def _from_any_form(given: Any) -> Any:
    if isinstance(given, StateSpace):
        return Matrices.of(given)
    return read_matrices(given) if isinstance(given, str) else given


GivenMatrices = Annotated[Matrices, BeforeValidator(_from_any_form)]
Name = Annotated[str, Field(min_length=1, max_length=100)]


class FaultDirection(Record):
    """A way in which a fault of unknown size f can enter: x⁺ gains Bf·f and y gains Df·f."""

    name: Name
    Bf: Vector | None = Field(None, description="A value for each state")
    Df: Vector | None = Field(None, description="A value for each output")


class FaultModel(Record):
    """The plant as it behaves with one known fault. Offsets that are left out are the nominal model's."""

    name: Name
    matrices: GivenMatrices


class StateSpaceOptions(Record):
    """The defaults identify a model and test each sensor and each input."""

    matrices: GivenMatrices | None = Field(None, description="The nominal model; identified if left out")
    identify: Identification = Field("auto", description="How to identify; auto tries both ways")
    order: int | None = Field(None, ge=1, le=HIGHEST_ORDER, description="States, or lags for ARX; chosen if left out")
    test: WindowMethod = Field("kalman", description="How the window test deals with the unknown state")
    window: int | None = Field(None, ge=3, le=LONGEST_WINDOW, description="Longest, in samples; chosen if left out")
    robust: bool = Field(False, description="Test only the part of a fault that no other state could explain")
    degree: int = Field(0, ge=0, le=3, description="Of the fault's polynomial in time: 0 is a step, 1 adds a drift")
    unknown_scale: bool = Field(False, description="Estimate the noise level within each window")
    directions: tuple[FaultDirection, ...] = Field((), description="Faults to tell apart; each channel if left out")
    fault_models: tuple[FaultModel, ...] = Field((), description="For the likelihood-ratio detector")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for noun, named in (("fault directions", self.directions), ("fault models", self.fault_models)):
            names = [each.name for each in named]
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"two {noun} are named {repeated[0]!r}")
        if self.matrices is None and (blind := [each.name for each in self.directions if each.Bf is not None]):
            raise InputError(
                f"fault direction {blind[0]!r} has a Bf, but the states of an identified model have no fixed meaning; "
                "give the matrices too"
            )
        return self
