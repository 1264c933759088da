"""biaswatch: finds shifts in sensor streams. The names in `__all__` are public; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.asset.diagnosis import Diagnosis
    from monitor.asset.frames import AssetModel, fit_asset
    from monitor.density.fit import fit_density
    from monitor.density.glr_test import glr_test
    from monitor.density.mixture import Mixture
    from monitor.detectors.limits import (
        bias_noncentrality,
        detection_probability,
        intrinsic_accuracy,
        regression_noncentrality,
        relative_accuracy,
        roc,
        wald_test,
    )
    from monitor.detectors.limits_state_space import state_space_noncentrality
    from monitor.errors import InputError
    from monitor.statespace.identification import identify
    from monitor.statespace.matrices import read_matrices
    from monitor.statespace.model import StateSpace
    from monitor.statespace.window import WindowTest
    from monitor.watch.frames import Detection, detect

__all__ = [
    "AssetModel",
    "Detection",
    "Diagnosis",
    "InputError",
    "Mixture",
    "StateSpace",
    "WindowTest",
    "bias_noncentrality",
    "detect",
    "detection_probability",
    "fit_asset",
    "fit_density",
    "glr_test",
    "identify",
    "intrinsic_accuracy",
    "read_matrices",
    "regression_noncentrality",
    "relative_accuracy",
    "roc",
    "state_space_noncentrality",
    "wald_test",
]

# Loaded on first use, so that the command line starts without the parts it does not need.
_MODULES = {
    "AssetModel": "monitor.asset.frames",
    "Detection": "monitor.watch.frames",
    "Diagnosis": "monitor.asset.diagnosis",
    "InputError": "monitor.errors",
    "Mixture": "monitor.density.mixture",
    "StateSpace": "monitor.statespace.model",
    "WindowTest": "monitor.statespace.window",
    "bias_noncentrality": "monitor.detectors.limits",
    "detect": "monitor.watch.frames",
    "detection_probability": "monitor.detectors.limits",
    "fit_asset": "monitor.asset.frames",
    "fit_density": "monitor.density.fit",
    "glr_test": "monitor.density.glr_test",
    "identify": "monitor.statespace.identification",
    "intrinsic_accuracy": "monitor.detectors.limits",
    "read_matrices": "monitor.statespace.matrices",
    "regression_noncentrality": "monitor.detectors.limits",
    "relative_accuracy": "monitor.detectors.limits",
    "roc": "monitor.detectors.limits",
    "state_space_noncentrality": "monitor.detectors.limits_state_space",
    "wald_test": "monitor.detectors.limits",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
