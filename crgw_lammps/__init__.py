"""Classify atomic environments by the composition-restricted Gromov-Wasserstein distance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crgw_lammps.classify.classifier import Classifier
    from crgw_lammps.errors import CrgwError
    from crgw_lammps.insitu.attach import attach
    from crgw_lammps.metric.distance import distance
    from crgw_lammps.metric.environment import Environment
    from crgw_lammps.metric.thermal import ThermalModel

__all__ = ["Classifier", "CrgwError", "Environment", "ThermalModel", "attach", "distance"]

# Imported on first use, so that `crgw --help` does not wait for Numba.
_MODULES = {
    "Classifier": "classify.classifier",
    "CrgwError": "errors",
    "Environment": "metric.environment",
    "ThermalModel": "metric.thermal",
    "attach": "insitu.attach",
    "distance": "metric.distance",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
