"""What is stored of a state-space watch, and the parts that are built again from it."""

from typing import Literal

import numpy as np

from monitor.checks.state_space.window_calibration import CalibratedLadder, Calibration
from monitor.checks.state_space.window_glr import WindowLadder
from monitor.core.records import Record
from monitor.nominal.sensor.profile import SensorProfile
from monitor.statespace.directions import Directions
from monitor.statespace.matrices import Matrices
from monitor.statespace.operating_point import Plant
from monitor.statespace.options import StateSpaceOptions
from monitor.watch.align.alignment import Alignment
from monitor.watch.config import WatchConfig
from monitor.watch.expect.even_rows import Grid


class OutputFit(Record):
    """In per cent, 100·(1 − rms error / sd), on held-out rows. None for an output that never moved."""

    simulation: float | None  # from the inputs alone
    prediction: float | None  # one step ahead


class StateSpaceModel(Record):
    kind: Literal["state-space"] = "state-space"
    matrices: Matrices  # with both offsets
    origin: Literal["given", "subspace", "arx"]
    fits: tuple[OutputFit, ...]
    expected: Literal["simulation", "prediction"]  # which of the two the Expectations are
    window: int
    calibration: Calibration
    tilts: tuple[float, ...]  # for each fault model, the factor on its log-ratios
    alignment: Alignment
    grid: Grid
    habits: tuple[SensorProfile, ...]  # of the outputs, then the inputs

    def plant(self) -> Plant:
        return with_idle_input(Plant.read(self.matrices))

    def tests(self, config: WatchConfig) -> CalibratedLadder:
        directions, ladder = window_ladder(config, self.plant(), self.window)
        return CalibratedLadder.of(directions, ladder, self.calibration, given_tolerance(config))


def options_of(config: WatchConfig) -> StateSpaceOptions:
    return config.state_space or StateSpaceOptions()


def given_tolerance(config: WatchConfig) -> float | tuple[float, ...] | None:
    return config.tolerances or (None if config.tolerance == "auto" else config.tolerance)


def with_idle_input(plant: Plant) -> Plant:
    """Gives a plant without inputs one that has no effect, since `EvenRows` marks a break in the inputs."""
    if plant.system.inputs:
        return plant
    system = plant.system.with_inputs(np.zeros((plant.system.states, 1)), np.zeros((plant.system.outputs, 1)))
    return Plant(system, plant.output_offset, np.zeros(1))


def window_ladder(config: WatchConfig, plant: Plant, window: int) -> tuple[Directions, WindowLadder]:
    options = options_of(config)
    directions = Directions.of(plant.system, options.directions, config.channels, config.inputs)
    return directions, WindowLadder.build(directions, options, window)


def faulty_plants(config: WatchConfig, nominal: Matrices) -> list[Plant]:
    plants = []
    for fault in options_of(config).fault_models:
        lacking = [name for name in ("output_offset", "input_offset") if getattr(fault.matrices, name) is None]
        matrices = fault.matrices.changed(**{name: getattr(nominal, name) for name in lacking})
        plants.append(with_idle_input(Plant.read(matrices)))
    return plants
