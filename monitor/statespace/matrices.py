"""A state-space model as it is written down: in a file, on a page, or in a stored model."""

import json
import tomllib
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.core.records import Record
from monitor.density.samples import as_numbers
from monitor.statespace.model import StateSpace

LARGEST_ORDER = 100


def _nested(given: Any, info: ValidationInfo) -> Any:
    """Arrays and single numbers become lists, so that the record compares and hashes by value."""
    array = np.atleast_1d(as_numbers(info.field_name or "a matrix", given))
    if array.ndim > 2 or not np.isfinite(array).all():
        raise InputError("must be rows of finite numbers")
    return array.tolist()


Vector = Annotated[tuple[float, ...], BeforeValidator(_nested)]
Matrix = Annotated[tuple[tuple[float, ...], ...] | tuple[float, ...], BeforeValidator(_nested)]


class Matrices(Record):
    """x⁺ = A x + Bu (u − input_offset) + Bv v and y = output_offset + C x + Du (u − input_offset) + e."""

    A: Matrix = Field(description="State transition over one sampling period", max_length=LARGEST_ORDER)
    C: Matrix = Field(description="A row for each output channel")
    Q: Matrix = Field(description="Covariance of the process noise v")
    R: Matrix = Field(description="Covariance of the measurement noise e")
    Bv: Matrix | None = Field(None, description="How v enters the state; the identity if left out")
    Bu: Matrix | None = Field(None, description="A column for each input channel")
    Du: Matrix | None = Field(None, description="Direct effect of the inputs on the outputs")
    N: Matrix | None = Field(None, description="Covariance of v with e; zero if left out")
    output_offset: Vector | None = Field(None, description="Outputs at the operating point; fitted if left out")
    input_offset: Vector | None = Field(None, description="Inputs at the operating point; zero if left out")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        system = self.system()
        for name, offset, size, noun in (
            ("output_offset", self.output_offset, system.outputs, "output"),
            ("input_offset", self.input_offset, system.inputs, "input"),
        ):
            if offset is not None and len(offset) != size:
                raise InputError(f"{name} has {counted(len(offset), 'value')}, but the model has {counted(size, noun)}")
        return self

    def system(self) -> StateSpace:
        return StateSpace(self.A, self.C, self.Q, self.R, self.Bv, self.Bu, self.Du, self.N)

    def offsets(self) -> tuple[Floats, Floats]:
        """Of the outputs and the inputs; zero where none is given."""
        system = self.system()
        outputs, inputs = self.output_offset or np.zeros(system.outputs), self.input_offset or np.zeros(system.inputs)
        return np.array(outputs), np.array(inputs)

    @classmethod
    def of(cls, system: StateSpace, output_offset: Floats | None = None, input_offset: Floats | None = None) -> Self:
        names = ["A", "C", "Q", "R", "Bv", *(["Bu", "Du"] if system.inputs else []), *(["N"] if system.N.any() else [])]
        offsets = {"output_offset": output_offset, "input_offset": input_offset}
        return cls.parse({name: getattr(system, name) for name in names} | offsets)

    def as_toml(self) -> str:
        """Text that `read_matrices` reads back exactly."""
        return "".join(f"{name} = {json.dumps(value)}\n" for name, value in self.model_dump(exclude_none=True).items())


def read_matrices(text: str | bytes) -> Matrices:
    """From a file's contents: a JSON object or a TOML table whose keys are the fields of `Matrices`."""
    try:
        text = (text.decode() if isinstance(text, bytes) else text).lstrip("\ufeff").strip()
    except UnicodeDecodeError:
        raise InputError("the matrices are not UTF-8 text; save them as JSON or TOML") from None
    if not text:
        raise InputError("no matrices were given; at least A, C, Q and R are needed")
    is_json = text.startswith("{")
    try:
        fields = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the matrices are not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if unknown := [name for name in fields if name not in Matrices.model_fields]:
        raise InputError(f"{unknown[0]!r} is not part of a model; the names are {', '.join(Matrices.model_fields)}")
    return Matrices.parse(fields)
