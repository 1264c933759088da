"""The models and checks of the pipeline. A new one is a file in expect/ or check/, and a line here."""

from typing import Any

from monitor.watch.check.group import GroupCheck
from monitor.watch.check.sensor import SensorCheck
from monitor.watch.check.shift import PaperShiftCheck, ShiftCheck
from monitor.watch.check.state_space import StateSpaceCheck
from monitor.watch.expect.covariates import CovariateExpecter, GroupExpecter
from monitor.watch.expect.level import LevelExpecter
from monitor.watch.expect.state_space import StateSpaceExpecter
from monitor.watch.stage import Check, Expecter

# Exactly one serves each watch.
EXPECTERS: list[type[Expecter[Any]]] = [
    LevelExpecter,
    CovariateExpecter,
    GroupExpecter,
    StateSpaceExpecter,
]
CHECKS: list[type[Check[Any]]] = [
    SensorCheck,
    ShiftCheck,
    PaperShiftCheck,
    GroupCheck,
    StateSpaceCheck,
]
