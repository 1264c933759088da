"""Explains a stretch of innovations: by which fault, since when and how large, or by a mere glitch.

Each candidate is a known signature of unknown size, so its evidence is that of a matched filter. The level's healthy
wander is a nuisance that all candidates share.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.checks.state_space.window_calibration import Calibration
from monitor.core.arrays import Floats, kernel
from monitor.statespace import stacked
from monitor.statespace.directions import Directions

Shape = Literal["step", "ramp", "lasting"]

# Evidence is twice a log-ratio. These handicaps are the priors: steps before ramps, and sensors before the rest.
_RAMP_HANDICAP = 4.0
_STATE_HANDICAP = 2.0
_RIVAL_MARGIN = 6.0
LONGEST_GLITCH = 2


@dataclass(frozen=True)
class Fault:
    direction: int
    shape: Shape
    age: int  # rows since its onset, that one and the latest included
    size: float  # on the latest row
    variance: float
    rivals: tuple[int, ...] = ()  # directions that explain the data nearly as well

    @property
    def evidence(self) -> float:
        return self.size**2 / self.variance

    def profile(self) -> Floats:
        """Its size on each row since the onset."""
        return self.size * (np.arange(1, self.age + 1) / self.age if self.shape == "ramp" else np.ones(self.age))


@dataclass(frozen=True)
class Glitch:
    """One sensor was wild for a sample or two."""

    output: int
    age: int
    width: int
    evidence: float
    evidence_with_next: float  # together with the next likeliest glitch


@kernel
def _match(innovations: Floats, signatures: Floats, level: Floats, shrink: Floats) -> tuple[Floats, Floats]:
    """Each signature's product with the innovations and with itself, for each age; both less the wander's share."""
    rows, outputs = innovations.shape
    products, energies = np.zeros((len(signatures), rows)), np.zeros((len(signatures), rows))
    total = np.empty(outputs)
    for s in range(len(signatures)):
        for age in range(1, rows + 1):
            product, energy = 0.0, 0.0
            for i in range(outputs):
                total[i] = 0.0
                for k in range(age):
                    innovation, weight = innovations[rows - age + k, i], signatures[s, i, k]
                    if not np.isnan(innovation):
                        product += weight * innovation
                        energy += weight * weight
                        total[i] += weight
            for i in range(outputs):
                for j in range(outputs):
                    product -= total[i] * shrink[i, j] * level[j]
                    energy -= total[i] * shrink[i, j] * total[j]
            products[s, age - 1], energies[s, age - 1] = product, energy
    return products, energies


class Isolator:
    """Finds the likeliest fault or glitch in stretches of `rows` standardised innovations."""

    def __init__(self, directions: Directions, calibration: Calibration, rows: int, unknown_scale: bool) -> None:
        self._calibration, self._unknown_scale, self._rows = calibration, unknown_scale, rows
        system = directions.system
        steps = directions.step_signatures(rows).T
        lasting = np.repeat(directions.lasting_signatures.T[:, :, None], rows, axis=2)
        self._faults = np.ascontiguousarray(np.concatenate([steps, steps.cumsum(axis=2), lasting]))
        self._lasting = np.ascontiguousarray(lasting)
        self._handicap = np.array([0.0, _RAMP_HANDICAP, 0.0])[:, None] + _STATE_HANDICAP * directions.Bf.any(axis=0)
        Bf, Df = (part[:, : system.outputs] for part in stacked.each_channel(system))
        sensors = Directions(system, (), Bf, Df).step_signatures(rows).T
        delayed = (np.pad(sensors, ((0, 0), (0, 0), (width, 0)))[:, :, :rows] for width in range(1, LONGEST_GLITCH + 1))
        self._glitches = np.ascontiguousarray(np.concatenate([sensors - each for each in delayed]))

    def _fit(self, innovations: Floats, signatures: Floats) -> tuple[Floats, Floats]:
        """The size of each signature at each age, and its information."""
        noise, wander = self._calibration.noise, self._calibration.wander
        seen = np.isfinite(innovations)
        if self._unknown_scale and (steps := np.diff(innovations, axis=0)[seen[1:] & seen[:-1]]).size:
            noise = max(noise, float(np.mean(steps**2)) / 2)
        shrink = np.linalg.solve(noise * np.eye(len(wander)) + wander * seen.sum(axis=0), wander)
        level = np.where(seen, innovations, 0.0).sum(axis=0)
        products, energies = _match(innovations, signatures, level, np.ascontiguousarray(shrink, np.float64))
        usable = energies > 1e-12 * energies.max(axis=1, keepdims=True)
        return np.where(usable, products, 0.0) / np.where(usable, energies, 1.0), np.where(usable, energies, 0) / noise

    def fault(self, innovations: Floats, favour: Floats) -> Fault | None:
        """The likeliest fault. `favour` is added to each direction's evidence."""
        sizes, information = (each.reshape(3, -1, self._rows) for each in self._fit(innovations, self._faults))
        information[2, :, :-1] = 0.0
        score = np.where(information > 0, sizes**2 * information + (favour - self._handicap)[:, :, None], -np.inf)
        best = shape, direction, age = tuple(map(int, np.unravel_index(score.argmax(), score.shape)))
        if not information[best] > 0:
            return None
        close = (sizes**2 * information).max(axis=(0, 2)) + favour > score[best] - _RIVAL_MARGIN
        rivals = tuple(int(other) for other in np.flatnonzero(close) if other != direction)
        shapes: tuple[Shape, ...] = ("step", "ramp", "lasting")
        scale = age + 1 if shapes[shape] == "ramp" else 1
        size, variance = float(sizes[best]) * scale, scale**2 / float(information[best])
        return Fault(direction, shapes[shape], age + 1, size, variance, rivals)

    def lasting(self, innovations: Floats) -> list[Fault]:
        """The fault of long standing in each direction where one would show."""
        sizes, information = (each[:, -1] for each in self._fit(innovations, self._lasting))
        visible = map(int, np.flatnonzero(information))
        return [Fault(d, "lasting", self._rows, float(sizes[d]), 1 / float(information[d])) for d in visible]

    def glitch(self, innovations: Floats) -> Glitch:
        sizes, information = self._fit(innovations, self._glitches)
        outputs = innovations.shape[1]
        evidence = sizes**2 * information
        # Only a sample that is there can be at fault.
        evidence[np.tile(np.isnan(innovations[::-1].T), (LONGEST_GLITCH, 1))] = 0.0
        kind, age = map(int, np.unravel_index(evidence.argmax(), evidence.shape))
        rest = innovations.copy()
        rest[-age - 1 :] -= sizes[kind, age] * self._glitches[kind, :, : age + 1].T
        sizes, information = self._fit(rest, self._glitches[:outputs])
        first, second = float(evidence[kind, age]), float((sizes**2 * information).max())
        return Glitch(kind % outputs, age + 1, kind // outputs + 1, first, first + second)
