"""A group's detectors, each with its state."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from monitor.checks.group import kernels
from monitor.checks.group.evidence import Evidence
from monitor.checks.group.kernels import OCTAVES, ONSETS_PER_OCTAVE, EmConstants, GroupOutputs
from monitor.checks.shift.sequential_em import CANDIDATES
from monitor.core.arrays import Floats, Ints
from monitor.density.mixture import Mixture

_KERNELS: dict[str, Callable[..., None]] = {
    "glr": kernels.sliding_window,
    "change-time": kernels.change_time,
    "sequential-em": kernels.sequential_em,
}
GROUP_DETECTORS = tuple(_KERNELS)


@dataclass(frozen=True)
class GroupSearch:
    """What the detectors know of a group."""

    mixture: Mixture  # of the innovations of its levels
    evidence: Evidence
    nominal_samples: int
    window: int  # of `glr`

    def em_constants(self) -> EmConstants:
        plain, dimension = self.evidence.views[0], self.mixture.dimension
        return EmConstants(
            *self.mixture.components,
            inverse_information=np.asarray(np.linalg.inv(self.mixture.fisher_information()), np.float64),
            whitener=plain.whitener,
            radius=plain.radius,
            cap=max(math.log(self.nominal_samples) - 2, plain.radius**2 / 2),
            allowance=float(scipy.special.chdtri(dimension, 1e-3)) / (2 * self.nominal_samples),
            caution=1 + dimension / 4,
        )


class GroupDetector:
    def __init__(self, name: str, search: GroupSearch, state: bytes | None = None) -> None:
        self.name = name
        self._constants = search.em_constants() if name == "sequential-em" else float(search.nominal_samples)
        dimension = search.mixture.dimension
        width = (len(search.evidence.views) + 1) * dimension
        slots = OCTAVES * ONSETS_PER_OCTAVE
        if name == "glr":
            fields = [("sums", "<f8", (search.window + 1, width)), ("onsets_us", "<i8", (search.window,))]
        elif name == "change-time":
            fields = [("sums", "<f8", (slots, width)), ("ages", "<i8", (slots,)), ("onsets_us", "<i8", (slots,))]
        else:
            fields = [("sums", "<f8", (CANDIDATES, 1 + dimension)), ("shifts", "<f8", (CANDIDATES, dimension))]
            fields += [("ages", "<i8", (CANDIDATES,)), ("onsets_us", "<i8", (CANDIDATES,))]
        layout = np.dtype([("clock", "<i8", (2,)), *fields])
        self._state = np.frombuffer(state or bytes(layout.itemsize), layout).copy()
        self._arrays = [self._state[0][field] for field in layout.names or ()]

    def run(self, time_us: Ints, innovations: Floats, evidence: Floats, levels: Floats, out: GroupOutputs) -> None:
        if self.name == "sequential-em":
            evidence = innovations  # which it weighs itself, by the density
        _KERNELS[self.name](self._constants, *self._arrays, time_us, np.hstack([evidence, levels]), out)

    def restart(self) -> None:
        self._state.view(np.uint8)[:] = 0

    def save(self) -> bytes:
        return self._state.tobytes()
