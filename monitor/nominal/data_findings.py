"""The fit report's findings on the nominal data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats, Ints
from monitor.core.times import SECOND_US, duration_in_words
from monitor.density.fit import SD_PER_RESOLUTION, fit_density
from monitor.density.samples import resolution, robust_sd
from monitor.nominal.cleaning import effective_resolution
from monitor.nominal.level.tolerance import measure_wander
from monitor.nominal.report import RATE_OFFER, Finding, Level
from monitor.nominal.stretches import stretches
from monitor.nominal.trends import GROSS_CHANGE_SD, Change, find_ramp, find_step, find_warm_up, is_counter

_ENOUGH_SAMPLES = 300
_ENOUGH_INDEPENDENT = 15
_OUTLIER_SD = 6.0
_BLINDING_WANDER = 3.0
_MOST_HELD_OUT_ROWS = 6000
# Derived: in log-likelihood a sample, about what a Gaussian loses on two equal humps that are 3 sd apart.
_BAD_FIT = 0.05


class HeldOut(NamedTuple):
    log_likelihood: float  # mean over samples that the fit did not see
    gain: float  # the same, less a Gaussian's
    finding: Finding


def check_nominal(time_us: Ints, values: Floats, *, is_rate: bool = False, left_out: int = 0) -> list[Finding]:
    """What the usable nominal samples of one series are worth. The fit ignored `left_out` of them as excursions."""
    findings = [_samples(time_us)]
    if values.min() == values.max():
        text = f"The nominal data is constant at {values[0]:.6g}, so any lasting change from that raises an alarm."
        return [*findings, Finding(topic="constant", level="warning", text=text)]
    return [
        *findings,
        _resolution(values),
        _autocorrelation(values),
        _steadiness(values, is_rate),
        _outliers(values, left_out),
    ]


def held_out(innovations: Floats, kind: str, floor_sd: ArrayLike | None = None) -> HeldOut:
    """Fit to two thirds of the innovations, and score the rest beside a Gaussian, or a Gaussian beside a GMM."""
    rows = innovations.reshape(len(innovations), -1)[:: -(-len(innovations) // _MOST_HELD_OUT_ROWS)]
    if floor_sd is None:
        floor_sd = [SD_PER_RESOLUTION * resolution(column) for column in rows.T]
    # In blocks, since neighbours are alike; in several, since the level wanders.
    unseen = np.arange(len(rows)) * 15 // len(rows) % 3 == 1

    def score(kind: str) -> Floats:
        logs = fit_density(rows[~unseen], kind, floor_sd=floor_sd).logpdf(rows[unseen])
        # As in the detectors, one sample counts for only so much.
        return np.asarray(np.maximum(logs, np.median(logs) - 20))

    plain, chosen = score("gaussian"), score("gmm" if kind == "gaussian" else kind)
    gain = float((chosen - plain).mean())
    doubt = max(0.02, 2 * float((chosen - plain).std() / np.sqrt(len(plain))))
    if kind == "gaussian":
        return HeldOut(float(plain.mean()), 0.0, _gaussian_finding(float(plain.mean()), gain, doubt))
    level: Level = "warning" if gain < -doubt else "ok"
    if gain > doubt:
        text = f"On held-out samples this density beats a Gaussian, by {gain:.2f} in log-likelihood a sample."
    elif gain < -doubt:
        text = (
            f"On held-out samples this density is worse than a Gaussian, by {-gain:.2f} in log-likelihood a sample. "
            "Choose the Gaussian, or more nominal data."
        )
    else:
        text = "On held-out samples this density and a Gaussian do equally well."
    return HeldOut(float(chosen.mean()), gain, Finding(topic="held-out", level=level, text=text))


def _gaussian_finding(log_likelihood: float, gmm_gain: float, doubt: float) -> Finding:
    if gmm_gain <= max(doubt, _BAD_FIT):
        text = f"The density is a Gaussian. Its log-likelihood on held-out samples is {log_likelihood:.3g} a sample."
        return Finding(topic="held-out", level="ok", text=text)
    text = (
        "A Gaussian fits these samples badly: they have several humps, a skew or heavy tails. On held-out samples a "
        f"GMM beats it by {gmm_gain:.2f} in log-likelihood a sample. Choose the GMM."
    )
    return Finding(topic="held-out", level="warning", text=text)


def _samples(time_us: Ints) -> Finding:
    span = duration_in_words((time_us[-1] - time_us[0]) / SECOND_US)
    if len(time_us) >= _ENOUGH_SAMPLES:
        return Finding(topic="samples", level="ok", text=f"{len(time_us):,} samples over {span} are enough for a fit.")
    text = (
        f"Only {len(time_us)} samples over {span}: the model is rough, and false alarms may come more often than "
        "asked. Refit when there are 1,000."
    )
    return Finding(topic="samples", level="warning", text=text)


def _resolution(values: Floats) -> Finding:
    step = effective_resolution(values)
    if step < values.std() / 2:
        return Finding(topic="resolution", level="ok", text="The sensor's resolution is fine beside its noise.")
    text = (
        f"The resolution is coarse: values move in steps of {step:.3g}. A bias much smaller than one step may not show."
    )
    return Finding(topic="resolution", level="note", text=text)


def _autocorrelation(values: Floats) -> Finding:
    centred = np.clip(values, *np.quantile(values, [0.005, 0.995]))
    centred -= centred.mean()
    size = len(values)
    lag_one = float(centred[1:] @ centred[:-1] / (centred @ centred)) if np.ptp(centred) else 0.0
    if abs(lag_one) < max(0.2, 3 / np.sqrt(size)):
        return Finding(topic="autocorrelation", level="ok", text="There is little autocorrelation between samples.")
    text = f"The autocorrelation between neighbouring samples is {min(lag_one, 0.99):.2f}."
    if lag_one < 0:
        return Finding(topic="autocorrelation", level="note", text=text)
    # The sum of the autocorrelations up to the first that is not positive.
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * size)) ** 2)[:size]
    memory = 2 * covariances[: np.argmax(covariances <= 0)].sum() / covariances[0] - 1
    independent = max(round(size / memory), 1)
    text += f" The data is worth about {independent:,} independent samples, and a small bias takes longer to show."
    if independent >= _ENOUGH_INDEPENDENT:
        return Finding(topic="autocorrelation", level="note", text=text)
    text += " That is too few to know how far the level wanders when healthy: choose a longer range."
    return Finding(topic="autocorrelation", level="warning", text=text)


def _steadiness(values: Floats, is_rate: bool) -> Finding:
    offer = "Choose a steadier range." if is_rate else f"{RATE_OFFER}, or choose a steadier range."
    if is_counter(values):
        text = f"The nominal data only rises, like a counter, so it has no steady level. {offer}"
        return Finding(topic="drift", level="untrusted", text=text)
    if step := find_step(values):
        text = (
            f"The level steps by {step.size:+.3g} within the nominal range, at sample {step.position + 1:,} of "
            f"{len(values):,}, so both levels pass for healthy. Choose a range on one side of the step."
        )
        return Finding(topic="step", level=_gravity(step), text=text)
    if ramp := find_ramp(values):
        text = f"The nominal data drifts by {ramp.size:+.3g} from end to end, so it has no steady level. {offer}"
        return Finding(topic="drift", level=_gravity(ramp), text=text)
    if warm_up := find_warm_up(values):
        text = (
            f"The level drifts by {warm_up.size:+.3g} over the first {warm_up.position:,} samples, as in a warm-up. "
            "Start the nominal range after them."
        )
        return Finding(topic="drift", level=_gravity(warm_up), text=text)
    return Finding(topic="drift", level="ok", text="The level is steady over the nominal range.")


def _gravity(change: Change) -> Level:
    return "untrusted" if abs(change.size) > GROSS_CHANGE_SD * change.noise_sd else "warning"


def _outliers(values: Floats, left_out: int) -> Finding:
    if left_out:
        text = (
            f"The level made an excursion within the nominal range. It is taken for a stop or a fault, and the "
            f"{left_out:,} samples around it are left out. If it is healthy, expect an alarm when it comes again."
        )
        return Finding(topic="outliers", level="warning", text=text)
    distances = np.abs(values - np.median(values))
    wild = distances > _OUTLIER_SD * max(robust_sd(values), effective_resolution(values))
    # More than a fifth of the samples are a mode of their own.
    if not 0 < wild.mean() < 0.2:
        return Finding(topic="outliers", level="ok", text="No sample lies far from the rest.")
    starts, lengths = stretches(wild)
    count = int(wild.sum())
    text = f"{count:,} {'outlier lies' if count == 1 else 'outliers lie'} up to {distances.max():.3g} from the median."
    if lengths.max() < 10:
        return Finding(topic="outliers", level="note", text=f"{text} The density allows for such samples.")
    text += f" {lengths.max():,} come in a row, from sample {starts[lengths.argmax()] + 1:,} of {len(values):,}."
    wander, calm_wander = (measure_wander(part - np.median(part)).sd for part in (values, values[~wild]))
    blinding = wander > _BLINDING_WANDER * calm_wander > 0
    if blinding:
        text += (
            f" Such stretches pass for health and make the level seem to wander {wander / calm_wander:.0f} times as "
            "far as it otherwise does, so the automatic tolerance hides all but gross faults."
        )
    text += " If that was a stop or a fault, leave it out of the nominal range."
    return Finding(topic="outliers", level="untrusted" if blinding else "warning", text=text)
