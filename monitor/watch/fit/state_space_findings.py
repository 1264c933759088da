"""The fit report of a state-space watch."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from monitor.checks.state_space.window_calibration import CalibratedLadder
from monitor.checks.state_space.window_glr import DIRECTION, LASTING
from monitor.core.arrays import Floats
from monitor.core.plurals import counted
from monitor.core.times import SECOND_US, duration_in_words
from monitor.nominal import data_findings
from monitor.nominal.report import Finding, FitReport, Level
from monitor.statespace.options import LIKELIHOOD_RATIO
from monitor.statespace.window import ALIKE
from monitor.watch.expect.even_rows import EvenRows
from monitor.watch.expect.state_space_model import StateSpaceModel, given_tolerance, options_of
from monitor.watch.fit.findings import threshold_finding
from monitor.watch.fitted import FittedWatch

_ORIGINS = {"subspace": "identified by the subspace method", "arx": "identified as ARX", "given": "given"}
_AMPLE_SAMPLES = 300
_AMPLE_SETTLINGS = 10
_MOST_LISTED = 8


def describe(
    fitted: FittedWatch, model: StateSpaceModel, tests: CalibratedLadder, rows: EvenRows, errors: Floats
) -> FitReport:
    directions, ladder = tests.directions, tests.ladder
    unseen = data_findings.held_out(errors, fitted.config.density)
    by_test = tests.smallest(fitted.thresholds[0].value)
    direction, lasting = ladder.tests[:, DIRECTION], ladder.tests[:, LASTING] == 1
    sudden, gradual = (
        np.array([by_test[(direction == d) & kind].min(initial=np.inf) for d in range(len(directions))])
        for kind in (~lasting, lasting)
    )
    first = (directions.main_output == 0) & np.isfinite(sudden)
    findings = (
        *_data(fitted, tests, rows),
        _model(fitted, model, tests),
        *_trust(fitted, model, tests),
        *_directions(tests),
        _tolerance(fitted),
        threshold_finding(fitted.config, fitted.alarming, fitted.period_s),
        *_fault_models(fitted, model),
        _smallest(tests, sudden, gradual),
    )
    return fitted.report.changed(
        findings=findings,
        smallest_bias=float(
            np.abs(np.minimum(sudden, gradual)[first] * directions.main_effect[first]).min(initial=np.inf)
        ),
        held_out_log_likelihood=unseen.log_likelihood,
        held_out_gain=unseen.gain,
    )


def _listed(parts: list[str]) -> str:
    return "; ".join(parts[:_MOST_LISTED]) + (f"; and {len(parts) - _MOST_LISTED} more" * (len(parts) > _MOST_LISTED))


def _data(fitted: FittedWatch, tests: CalibratedLadder, rows: EvenRows) -> Iterator[Finding]:
    samples, system = fitted.report.samples, tests.directions.system
    text = f"The model steps every {duration_in_words(fitted.period_s)}, and was checked on {samples:,} samples."
    memory = 1 / (1 - system.radius) if system.stable else 0.0
    level: Level = "ok"
    if options_of(fitted.config).matrices is None and samples < _AMPLE_SETTLINGS * memory:
        level = "warning"
        text += (
            f" That is short beside its slowest time constant, of {duration_in_words(memory * fitted.period_s)}, "
            "so its gains are uncertain. A longer range would be better."
        )
    elif samples < _AMPLE_SAMPLES:
        level, text = "warning", f"{text} That is few; {_AMPLE_SAMPLES} or more would calibrate it better."
    yield Finding(topic="samples", level=level, text=text)
    steps = np.diff(rows.time_us[rows.measured]) / (fitted.period_s * SECOND_US)
    if (uneven := float(np.mean((np.abs(steps - np.rint(steps)) > 0.2) | (steps < 0.5)))) > 0.1:
        text = f"{uneven:.0%} of the samples are off the even steps that the model assumes, which blunts the watch."
        yield Finding(topic="sampling", level="warning", text=text)
    for name, values in zip(fitted.config.inputs, rows.u.T, strict=False):
        if np.nanmin(values) == np.nanmax(values):
            text = f'The input "{name}" never moved in the nominal range, so the data has not checked its given effect.'
            yield Finding(topic="input", level="warning", text=text)


def _model(fitted: FittedWatch, model: StateSpaceModel, tests: CalibratedLadder) -> Finding:
    def percent(fit: float | None) -> str:
        return "none" if fit is None or fit < 0 else f"{fit:.0f}%"

    fits = [
        f"{name} {percent(fit.simulation)} from the inputs alone and {percent(fit.prediction)} one step ahead"
        if fitted.config.inputs and tests.directions.system.stable
        else f"{name} {percent(fit.prediction)} one step ahead"
        for name, fit in zip(fitted.config.channels, model.fits, strict=True)
    ]
    text = (
        f"The model has {counted(tests.directions.system.states, 'state')} and was {_ORIGINS[model.origin]}. "
        f"Its fit to {'the nominal' if model.origin == 'given' else 'held-out'} data: {_listed(fits)}."
    )
    return Finding(topic="model", level="ok", text=text)


def _trust(fitted: FittedWatch, model: StateSpaceModel, tests: CalibratedLadder) -> Iterator[Finding]:
    system, ratio = tests.directions.system, np.sqrt(model.calibration.noise)
    advice = "Check the matrices and the sampling period" if model.origin == "given" else "Choose a longer range"
    poor = [n for n, fit in zip(fitted.config.channels, model.fits, strict=True) if (fit.prediction or 0) < -25]
    if poor:
        text = f'The model predicts "{poor[0]}" worse than its plain mean does. {advice}.'
        yield Finding(topic="fit", level="untrusted", text=text)
    if system.radius > 1 + 1e-6 and model.origin != "given":
        text = f"The identified model is unstable, which few plants are. {advice}, or a lower order."
        yield Finding(topic="fit", level="warning", text=text)
    if not 0.5 < ratio < 1.5 and not options_of(fitted.config).unknown_scale:
        effect = "The thresholds allow for that" if ratio > 1 else "The watch is less keen than it could be"
        text = f"The prediction errors are {ratio:.2g} times as large as the model says. {effect}. {advice}."
        yield Finding(topic="noise", level="warning", text=text)
    widest = float(np.sqrt(model.calibration.inflation.max()))
    text = f"On {'the nominal' if model.origin == 'given' else 'held-out'} data the window tests " + (
        f"strayed up to {widest:.2g} times as far as predicted, and each is scaled to match."
        if widest > 1.2
        else "behaved as predicted."
    )
    yield Finding(topic="calibration", level="ok" if widest < 3 else "note", text=text)


def _directions(tests: CalibratedLadder) -> Iterator[Finding]:
    test, names, lasting = tests.ladder.longest, tests.directions.names, tests.directions.lasting_signatures
    if test.invisible:
        which = f"{'robust ' * test.robust}{test.method}"
        text = f"The {which} test cannot see a constant fault in: {_listed([*test.invisible])}."
        yield Finding(topic="invisible", level="warning", text=text)
    if pairs := [f"{first} and {second}" for first, second in test.indistinguishable]:
        text = f"These faults look the same to the test, so an alarm may name either: {_listed(pairs)}."
        yield Finding(topic="indistinguishable", level="warning", text=text)
    products = lasting.T @ lasting
    alike = [
        f"{names[i]} and {names[j]}"
        for i, j in combinations(range(len(names)), 2)
        if products[i, j] ** 2 > ALIKE * products[i, i] * products[j, j]
        and (names[i], names[j]) not in test.indistinguishable
    ]
    if alike:
        text = (
            f"These faults differ only in how they begin, so a slow drift may be put down to either: {_listed(alike)}."
        )
        yield Finding(topic="indistinguishable", level="note", text=text)
    if fading := [
        name for name, left in zip(names, lasting.T, strict=True) if not left.any() and name not in test.invisible
    ]:
        text = f"These faults show only as they begin, so a slow drift will be missed: {_listed(fading)}."
        yield Finding(topic="invisible", level="note", text=text)


def _tolerance(fitted: FittedWatch) -> Finding:
    why = "what the held-out data's wander could explain" if given_tolerance(fitted.config) is None else "as it was set"
    return Finding(topic="tolerance", level="ok", text=f"The tolerance is {fitted.tolerance:.3g}, {why}.")


def _fault_models(fitted: FittedWatch, model: StateSpaceModel) -> Iterator[Finding]:
    faults = options_of(fitted.config).fault_models
    if faults and fitted.alarming.detector != LIKELIHOOD_RATIO:
        text = f"The fault models only help to name an alarm. For them to raise alarms, choose {LIKELIHOOD_RATIO}."
        yield Finding(topic="fault-models", level="note", text=text)
    for fault, tilt in zip(faults, model.tilts, strict=True):
        if tilt < 0.3:
            text = (
                f'Healthy data often resembles the fault model "{fault.name}", so its evidence counts only {tilt:.0%}.'
            )
            yield Finding(topic="fault-models", level="note", text=text)


def _smallest(tests: CalibratedLadder, sudden: Floats, gradual: Floats) -> Finding:
    parts = [
        f"{name} {min(step, drift):.3g}" + (f" ({drift:.3g} if it creeps in)" if 1.5 * step < drift < np.inf else "")
        for name, step, drift in zip(tests.directions.names, sudden, gradual, strict=True)
        if np.isfinite(min(step, drift))
    ]
    return Finding(
        topic="smallest-bias", level="ok", text=f"The smallest faults it will notice are about: {_listed(parts)}."
    )
