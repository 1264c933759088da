"""biaswatch: finds shifts in sensor streams. The names in `__all__` are public; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.core.errors import InputError
    from monitor.density.fit import fit_density
    from monitor.density.glr_test import glr_test
    from monitor.density.mixture import Mixture
    from monitor.offline.asset_model import AssetModel, fit_asset
    from monitor.offline.detect import Detection, detect
    from monitor.offline.detection_limits import (
        bias_noncentrality,
        detection_probability,
        intrinsic_accuracy,
        regression_noncentrality,
        relative_accuracy,
        roc,
        wald_test,
    )
    from monitor.offline.detection_limits_state_space import state_space_noncentrality
    from monitor.offline.diagnosis import Diagnosis
    from monitor.offline.time_left import TimeToLimit, time_to_limit
    from monitor.statespace.identification import identify
    from monitor.statespace.matrices import read_matrices
    from monitor.statespace.model import StateSpace
    from monitor.statespace.window import WindowTest

__all__ = [
    "AssetModel",
    "Detection",
    "Diagnosis",
    "InputError",
    "Mixture",
    "StateSpace",
    "TimeToLimit",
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
    "time_to_limit",
    "wald_test",
]

# Loaded on first use, so that the command line starts without the parts it does not need.
_MODULES = {
    "AssetModel": "monitor.offline.asset_model",
    "Detection": "monitor.offline.detect",
    "Diagnosis": "monitor.offline.diagnosis",
    "InputError": "monitor.core.errors",
    "Mixture": "monitor.density.mixture",
    "StateSpace": "monitor.statespace.model",
    "TimeToLimit": "monitor.offline.time_left",
    "WindowTest": "monitor.statespace.window",
    "bias_noncentrality": "monitor.offline.detection_limits",
    "detect": "monitor.offline.detect",
    "detection_probability": "monitor.offline.detection_limits",
    "fit_asset": "monitor.offline.asset_model",
    "fit_density": "monitor.density.fit",
    "glr_test": "monitor.density.glr_test",
    "identify": "monitor.statespace.identification",
    "intrinsic_accuracy": "monitor.offline.detection_limits",
    "read_matrices": "monitor.statespace.matrices",
    "regression_noncentrality": "monitor.offline.detection_limits",
    "relative_accuracy": "monitor.offline.detection_limits",
    "roc": "monitor.offline.detection_limits",
    "state_space_noncentrality": "monitor.offline.detection_limits_state_space",
    "time_to_limit": "monitor.offline.time_left",
    "wald_test": "monitor.offline.detection_limits",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
