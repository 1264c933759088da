"""Fit a state-space watch: its model, given or identified, and the calibration of its detectors."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.checks.shift.table import DETECTORS
from monitor.checks.state_space.likelihood_ratio import nominal_log_ratios, tilt
from monitor.checks.state_space.window_calibration import CalibratedLadder, calibrate
from monitor.checks.state_space.window_glr import WindowLadder
from monitor.checks.thresholds import Tail, Threshold, model_tail
from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.core.readings import ReadingsByChannel
from monitor.core.times import SECOND_US
from monitor.density.fit import fit_density
from monitor.density.glr_test import chi2_threshold
from monitor.nominal.report import FitReport
from monitor.nominal.sensor.profile import NEVER, SensorProfile
from monitor.statespace import stacked
from monitor.statespace.directions import Directions
from monitor.statespace.identification import FEWEST_ROWS, HeldOut, identify, past_lead_ins, without_outliers
from monitor.statespace.matrices import Matrices
from monitor.statespace.operating_point import Plant, fit_offsets, fit_percent
from monitor.statespace.options import LIKELIHOOD_RATIO, LONGEST_WINDOW, WINDOW_GLR
from monitor.statespace.window import shortest_window
from monitor.watch.align.aligner import align
from monitor.watch.align.alignment import Alignment, learn_alignment
from monitor.watch.align.rows import WatchRows
from monitor.watch.config import WatchConfig
from monitor.watch.expect.even_rows import EvenRows, Grid, on_grid
from monitor.watch.expect.state_space_model import (
    OutputFit,
    StateSpaceModel,
    faulty_plants,
    given_tolerance,
    options_of,
    window_ladder,
    with_idle_input,
)
from monitor.watch.fit.derived_findings import alignment_findings
from monitor.watch.fit.sensors import learn_member_profile
from monitor.watch.fit.state_space_findings import describe
from monitor.watch.fitted import Band, FittedWatch

_AUTO_WINDOWS = (16, 128)
_WINDOWS_IN_NOMINAL = 8
_BAND_SD = 3.0
_WILD_INPUT_RANGES = 3.0


@dataclass(frozen=True)
class _NominalFit:
    """A model, with what it made of the nominal data."""

    plant: Plant
    origin: str
    rows: EvenRows
    held_out: HeldOut
    extrapolated: Floats  # see Identified


def fit_state_space(config: WatchConfig, nominal: ReadingsByChannel) -> FittedWatch:
    # A site's default detector is one for plain channels, and here means the window tests.
    detector = WINDOW_GLR if config.detector in DETECTORS else config.detector
    config = config.changed(state_space=options_of(config), detector=detector)
    _check(config, nominal)
    options, alignment = options_of(config), learn_alignment(config, nominal)
    habits = _habits(config, alignment, nominal)
    aligned = align(config, alignment, nominal)
    period_s = float(np.median(np.diff(nominal[config.channels[0]].time_us))) / SECOND_US
    fit = _fit_nominal(config, aligned, period_s)
    held_out, y, matrices = fit.held_out, fit.rows.y, fit.plant.matrices()
    plant = with_idle_input(fit.plant)
    samples = int(fit.rows.measured.sum())

    shortest = shortest_window(plant.system, options.test, options.robust, options.degree, options.unknown_scale)
    window = options.window or max(int(np.clip(samples // _WINDOWS_IN_NOMINAL, *_AUTO_WINDOWS)), 2 * shortest)
    directions, ladder = window_ladder(config, plant, min(window, LONGEST_WINDOW))
    calibration = calibrate(ladder, held_out.innovations, fit.extrapolated)
    given = given_tolerance(config)
    tests = CalibratedLadder.of(directions, ladder, calibration, given)

    simulation, prediction = fit_percent(y, held_out.simulated), fit_percent(y, held_out.predicted)
    # A simulation shows an offset for as long as it lasts, but is of use only if it stays near the outputs.
    simulated = plant.system.stable and not (simulation < -50).any()
    spread = np.sqrt(np.nanmean((y - (held_out.simulated if simulated else held_out.predicted)) ** 2, axis=0))
    model = StateSpaceModel.parse(
        {
            "matrices": matrices,
            "origin": fit.origin,
            "fits": [
                OutputFit(simulation=_finite(s), prediction=_finite(p))
                for s, p in zip(simulation, prediction, strict=True)
            ],
            "expected": "simulation" if simulated else "prediction",
            "window": ladder.longest.length,
            "calibration": calibration,
            "tilts": _tilts(config, matrices, plant, fit.rows),
            "alignment": alignment,
            "grid": _grid(config, aligned, period_s, fit.plant),
            "habits": habits,
        }
    )
    errors = _complete(y - held_out.predicted, plant)
    sensors = Directions.of(plant.system, (), config.channels, ())
    first = [d for d in range(len(directions)) if directions.main_output[d] == 0 and tests.tolerances[d]]
    tolerance = min((float(abs(tests.tolerances[d] * directions.main_effect[d])) for d in first), default=0.0)
    fitted = FittedWatch(
        config=config,
        report=FitReport(samples=samples, findings=(), smallest_bias=math.inf),
        period_s=period_s,
        longest_gap_s=habits[0].longest_gap_s,
        tolerance=tolerance if given is None else np.ravel(given)[0],
        thresholds=_thresholds(config, tests, samples, period_s),
        bands=tuple(Band(level=0.0, low=-_BAND_SD * sd, high=_BAND_SD * sd) for sd in spread),
        mixture=fit_density(errors, config.density),
        gain=plant.system.steady.root @ sensors.lasting_signatures,
        model=model,
    )
    report = describe(fitted, model, tests, fit.rows, errors)
    findings = (*alignment_findings(config, alignment, nominal), *report.findings)
    return fitted.model_copy(update={"report": report.changed(findings=findings)})


def _fit_nominal(config: WatchConfig, aligned: WatchRows, period_s: float) -> _NominalFit:
    options, k = options_of(config), len(config.inputs)
    rows = on_grid(config, _grid(config, aligned, period_s, None), aligned)
    for name, count in zip(config.channels, np.isfinite(rows.y).sum(axis=0), strict=True):
        if count < FEWEST_ROWS:
            raise InputError(
                f'"{name}" has {count} nominal samples at which every input is known and the run conditions hold; '
                f"a model needs at least {FEWEST_ROWS}"
            )
    if options.matrices is None:
        names = [f'"{name}"' for name in (*config.channels, *config.inputs)]
        found = identify(rows.y, rows.u[:, :k], options.identify, options.order, names)
        plant, origin, held_out = found.plant, str(found.method), found.held_out
        extrapolated = found.extrapolated
        y = found.outputs
    else:
        rows = on_grid(config, _grid(config, aligned, period_s, Plant.read(options.matrices)), aligned)
        y, origin = rows.y, "given"
        for _ in range(2):
            y = without_outliers(with_idle_input(_place(options.matrices, y, rows.u)), y, rows.u)
        plant = _place(options.matrices, y, rows.u)
        driven = with_idle_input(plant)
        filtered = driven.filter(y, rows.u)
        with np.errstate(all="ignore"):
            predicted, simulated = filtered.predicted + plant.output_offset, driven.simulate(y, rows.u)
        held_out = past_lead_ins(
            HeldOut(filtered.log_likelihood, filtered.innovations, predicted, simulated), y, rows.u
        )
        extrapolated = held_out.innovations
    return _NominalFit(plant, origin, EvenRows(rows.time_us, y, rows.u), held_out, extrapolated)


def held_out_outputs(fitted: FittedWatch, nominal: ReadingsByChannel) -> tuple[EvenRows, HeldOut]:
    """What the model made of the nominal data when it was fitted. That is not stored, but found again."""
    assert isinstance(fitted.model, StateSpaceModel)
    fit = _fit_nominal(fitted.config, align(fitted.config, fitted.model.alignment, nominal), fitted.period_s)
    return fit.rows, fit.held_out


def state_space_innovations(config: WatchConfig, model: StateSpaceModel, readings: ReadingsByChannel) -> Floats:
    """The errors of the one-step predictions, in the outputs' units."""
    aligned, plant = align(config, model.alignment, readings), model.plant()
    if not len(aligned):
        return np.empty((0, len(config.channels)))
    rows = on_grid(config, model.grid, aligned)
    filtered = plant.filter(rows.y, rows.u)
    seen = HeldOut(filtered.log_likelihood, filtered.innovations, filtered.predicted, filtered.predicted)
    errors = rows.y - plant.output_offset - past_lead_ins(seen, rows.y, rows.u).predicted
    return np.asarray(errors[np.isfinite(errors).all(axis=1)])


def _check(config: WatchConfig, nominal: ReadingsByChannel) -> None:
    options = options_of(config)
    if config.covariates:
        raise InputError("a state-space watch takes no covariates; name those channels as inputs instead")
    if config.detector not in (WINDOW_GLR, LIKELIHOOD_RATIO):
        raise InputError(
            f'"{config.detector}" is not a detector of this watch; choose {WINDOW_GLR} or {LIKELIHOOD_RATIO}'
        )
    if config.detector == LIKELIHOOD_RATIO and not options.fault_models:
        raise InputError(f"the {LIKELIHOOD_RATIO} detector needs at least one fault model")
    models = [(f"fault model {fault.name!r}", fault.matrices) for fault in options.fault_models]
    for label, matrices in ([("the model", options.matrices)] if options.matrices else []) + models:
        system = matrices.system()
        for size, where, noun, names in (
            (system.outputs, "a row of C", "output", config.channels),
            (system.inputs, "a column of Bu", "input", config.inputs),
        ):
            if size != len(names):
                raise InputError(
                    f"the matrices have the wrong shape: {label} has {counted(size, noun)} ({where} for each), "
                    f"but the watch has {counted(len(names), f'{noun} channel')}"
                )
    for name in (*config.channels, *config.inputs):
        count, needed = int(nominal[name].good.sum()), FEWEST_ROWS if name in config.channels else 1
        if count < needed:
            raise InputError(f'"{name}" has {count} usable nominal samples; a model needs at least {needed}')


def _habits(config: WatchConfig, alignment: Alignment, nominal: ReadingsByChannel) -> tuple[SensorProfile, ...]:
    outputs, inputs = (
        [learn_member_profile(config, alignment, nominal, name) for name in names]
        for names in (config.channels, config.inputs)
    )
    # An input may rest for as long as it likes.
    return (*outputs, *(habits.changed(repeats=NEVER, stuck_after=NEVER) for habits in inputs))


def _grid(config: WatchConfig, aligned: WatchRows, period_s: float, plant: Plant | None) -> Grid:
    m, k = len(config.channels), len(config.inputs)
    steps = np.abs(np.diff(aligned.values[:, m : m + k], axis=0, prepend=aligned.values[:1, m : m + k]))
    harmless = np.zeros(k)
    if plant is not None and k:
        s = plant.system
        pulses = np.vstack([s.Du, stacked.observability(s.A, s.C, 32) @ s.Bu]).reshape(-1, m, k)
        harmless = 1 / np.abs(pulses / np.sqrt(np.diag(s.steady.covariance))[:, None]).max(axis=(0, 1)).clip(1e-100)
    usual = np.quantile(np.nan_to_num(steps), 0.95, axis=0)
    limits = []
    for values in aligned.values[:, m : m + k].T:
        low, high = np.nanquantile(values, [0.01, 0.99]) if np.isfinite(values).any() else (0.0, 0.0)
        margin = _WILD_INPUT_RANGES * (high - low) or np.inf
        limits.append((low - margin, high + margin))
    return Grid(
        period_us=period_s * SECOND_US,
        input_steps=tuple(usual),
        harmless_steps=tuple(harmless),
        input_limits=tuple(limits),
    )


def _place(matrices: Matrices, y: Floats, u: Floats) -> Plant:
    """The given model at its operating point, of which whatever was left out is fitted."""
    plant = Plant.read(matrices)
    system = plant.system
    integrates = bool((np.abs(np.linalg.eigvals(system.A) - 1) < 1e-6).any())
    if matrices.output_offset is not None:
        return plant
    driven = with_idle_input(plant)
    free_inputs = integrates and matrices.input_offset is None and system.inputs > 0
    placed = fit_offsets(driven.system, y, u, driven.input_offset, free_inputs)
    return Plant(system, placed.output_offset, placed.input_offset[: system.inputs])


def _tilts(config: WatchConfig, matrices: Matrices, plant: Plant, rows: EvenRows) -> tuple[float, ...]:
    faults = options_of(config).fault_models
    if not faults:
        return ()
    log_ratios = nominal_log_ratios([plant, *faulty_plants(config, matrices)], rows.y, rows.u)[rows.measured]
    tilts = tuple(map(tilt, log_ratios.T))
    for fault, ratios, factor in zip(faults, log_ratios.T, tilts, strict=True):
        if not factor and ratios.sum() > 1:
            raise InputError(
                f"fault model {fault.name!r} fits the nominal data better than the nominal model does; "
                "check both models, or choose a range that is healthy"
            )
    # Two models that the nominal range cannot tell apart may still differ where the inputs go later.
    return tuple(factor or 1.0 for factor in tilts)


def _thresholds(config: WatchConfig, tests: CalibratedLadder, samples: int, period_s: float) -> tuple[Threshold, ...]:
    every, faults = config.samples_between_false_alarms(period_s), options_of(config).fault_models
    chosen = "chi2" if config.method == "paper" and config.threshold == "calibrated" else config.threshold
    tail = model_tail(math.log(max(len(faults), 1)), samples, every)
    laws: list[tuple[str, int, WindowLadder | Tail]] = [
        (WINDOW_GLR, tests.ladder.dof, tests.ladder),
        (LIKELIHOOD_RATIO, 1, tail),
    ]
    thresholds = []
    for name, dof, law in laws[: 2 if faults else 1]:
        chi2 = chi2_threshold(config.alpha, dof)
        if name != config.detector or chosen == "calibrated":
            value = law.threshold(every)
        else:
            value = chi2 if chosen == "chi2" else chosen
        thresholds.append(Threshold(detector=name, value=value, chi2=chi2, false_alarm_every=law.every(value)))
    return tuple(thresholds)


def _complete(errors: Floats, plant: Plant) -> Floats:
    """WatchRows for the mixture. If the outputs are seldom measured together, they are drawn from the model instead."""
    complete = errors[np.isfinite(errors).all(axis=1)]
    if len(complete) > max(FEWEST_ROWS // 2, 2 * errors.shape[1]):
        return np.asarray(complete)
    return np.random.default_rng(0).standard_normal((1000, errors.shape[1])) @ plant.system.steady.root.T


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
