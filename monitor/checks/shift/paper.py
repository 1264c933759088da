"""The three detectors exactly as the bias-change paper gives them, for onsets among the latest `window` samples.

No grid, table or cap: every onset rescores its whole segment at every sample, so a sample costs window² × K.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from monitor.checks.shift.detector import Detector, write_output
from monitor.checks.shift.table import DETECTORS
from monitor.core.arrays import Floats, Ints, Rows, kernel
from monitor.density.mixture import Mixture

_FIRST_STEP = 0.6  # γ₀, with ρ = 1
_MOST_ITERATIONS = 500
_CONVERGED = 1e-5  # in sd


def paper_detectors(mixture: Mixture, window: int) -> dict[str, Detector]:
    """`mixture` describes the levels."""
    mean, variances = float(mixture.mean[0]), mixture.covariances[:, 0, 0]
    components = np.column_stack([mixture.components.log_peaks, mixture.means[:, 0], 1 / variances])
    state = np.dtype(
        [
            ("seen", "<i8"),
            ("levels", "<f8", window),  # latest first, like the rest
            ("healthy", "<f8", window),
            ("shifts", "<f8", window),  # of the segment that starts there
            ("times_us", "<i8", window),
        ]
    )

    def run(name: str, _: Rows, __: Rows, states: Rows, spans: Ints, samples: Rows, outputs: Rows) -> None:
        for slot, start, stop in spans:
            own = states[slot : slot + 1]
            history = own["levels"][0], own["healthy"][0], own["shifts"][0], own["times_us"][0]
            form = name != "glr", name == "sequential-em"
            _run(components, mean, *form, own["seen"], *history, samples[start:stop], outputs[start:stop])

    return {name: replace(fast, state=state, run=partial(run, name)) for name, fast in DETECTORS.items()}


@kernel
def _run(
    components: Floats,
    mean: float,
    every_onset: bool,
    sequential: bool,
    seen: Ints,
    levels: Floats,
    healthy: Floats,
    shifts: Floats,
    times_us: Ints,
    samples: Rows,
    outputs: Rows,
) -> None:
    for row in range(len(samples)):
        seen[0] += 1
        count = min(seen[0], len(levels))
        for k in range(count - 1, 0, -1):
            levels[k], healthy[k], times_us[k] = levels[k - 1], healthy[k - 1], times_us[k - 1]
            shifts[k] = shifts[k - 1] if every_onset or seen[0] == count else shifts[k]
        levels[0], shifts[0], times_us[0] = samples[row].level, 0.0, samples[row].time_us
        healthy[0] = _expect(components, levels[:1], 0.0)[0]
        best, highest = count, -np.inf
        for age in range(1 if every_onset else count, count + 1):
            segment, shift = levels[:age], shifts[age - 1]
            if sequential:
                shift += _FIRST_STEP / age * _expect(components, levels[:1], shift)[1]
                likelihood = _expect(components, segment, shift)[0]
            else:
                from_mean = _climb(components, segment, segment.mean() - mean)
                from_last = _climb(components, segment, shift)
                likelihood, shift = from_mean if from_mean[0] >= from_last[0] else from_last
            shifts[age - 1] = shift
            statistic = likelihood - healthy[:age].sum()
            if statistic > highest:
                best, highest = age, statistic
        write_output(outputs[row], highest, shifts[best - 1], levels[:best].sum(), best, times_us[best - 1])


@kernel
def _climb(components: Floats, segment: Floats, shift: float) -> tuple[float, float]:
    """Batch EM from `shift`: the log-likelihood at the maximum it reaches, and where that is."""
    likelihood, step = _expect(components, segment, shift)
    for _ in range(_MOST_ITERATIONS):
        if abs(step) < _CONVERGED:
            break
        shift += step
        likelihood, step = _expect(components, segment, shift)
    return likelihood, shift


@kernel
def _expect(components: Floats, segment: Floats, shift: float) -> tuple[float, float]:
    """The log-likelihood of `shift`, and the step that EM takes from there."""
    likelihood = pull = precision = 0.0
    for level in segment:
        peak = -np.inf
        for k in range(len(components)):
            peak = max(peak, components[k, 0] - components[k, 2] * (level - shift - components[k, 1]) ** 2 / 2)
        density = own_pull = own_precision = 0.0
        for k in range(len(components)):
            residual = level - shift - components[k, 1]
            share = np.exp(components[k, 0] - components[k, 2] * residual**2 / 2 - peak)
            density += share
            own_precision += share * components[k, 2]
            own_pull += share * components[k, 2] * residual
        likelihood += peak + np.log(density)
        pull += own_pull / density
        precision += own_precision / density
    return likelihood, pull / precision
