"""The fit report's findings on what was left out of a fit, or was read as an angle."""

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.nominal.report import Finding
from monitor.nominal.sensor.angles import DEGREES
from monitor.nominal.sensor.profile import SensorProfile


def habit_findings(habits: SensorProfile, nominal: Readings) -> list[Finding]:
    findings = [code_finding(code, nominal) for code in habits.error_codes]
    return [*findings, angle_finding(habits.turn)] if habits.turn else findings


def code_finding(code: float, nominal: Readings) -> Finding:
    text = (
        f"The value {code:.12g} comes {np.count_nonzero(nominal.value[nominal.good] == code):,} times, in short bursts "
        "and far from the samples around it. It is taken for an error code, and counts as a bad sample."
    )
    return Finding(topic="error-code", level="warning", text=text)


def angle_finding(turn: float) -> Finding:
    unit = "degrees" if turn == DEGREES else "radians"
    text = f"It is taken for an angle in {unit}, so a bias goes the short way round."
    return Finding(topic="angle", level="note", text=text)


def later_level_finding(values: Floats, start: int) -> Finding:
    size = np.median(values[start:]) - np.median(values[:start])
    text = (
        f"The level steps by {size:+.3g} within the nominal range, at sample {start + 1:,} of {len(values):,}. Only "
        "the later level is fitted. If the earlier one is the healthy one, choose a range before the step."
    )
    return Finding(topic="step", level="warning", text=text)


def rest_finding(rest_values: tuple[float, ...], share: float) -> Finding:
    reads = " and ".join(f"{rest:.12g}" for rest in rest_values)
    text = (
        f"It reads exactly {reads} in {share:.0%} of the nominal samples. That is taken for a stop: such samples "
        "are neither fitted nor judged. To be told of a stop that should not happen, add a run condition."
    )
    return Finding(topic="rest", level="note", text=text)
