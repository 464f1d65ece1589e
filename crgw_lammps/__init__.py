"""Classify atomic environments by the composition-restricted Gromov-Wasserstein distance."""

from typing import TYPE_CHECKING, Any

from crgw_lammps.aliases import install_aliases

if TYPE_CHECKING:
    from crgw_lammps.adapters.ase_observer import Observer
    from crgw_lammps.classifier import Classifier
    from crgw_lammps.errors import CrgwError
    from crgw_lammps.formats.trajectory import Trajectory
    from crgw_lammps.insitu.driver import attach
    from crgw_lammps.metric.distance import distance
    from crgw_lammps.metric.environment import Environment
    from crgw_lammps.metric.thermal import ThermalModel
    from crgw_lammps.result import Result

__version__ = "0.3.0"
__all__ = [
    "Classifier",
    "CrgwError",
    "Environment",
    "Observer",
    "Result",
    "ThermalModel",
    "Trajectory",
    "attach",
    "distance",
]

install_aliases()


def __getattr__(name: str) -> Any:
    """Imports each name on first use, so that `crgw --help` does not wait for Numba."""
    match name:
        case "Classifier":
            from crgw_lammps.classifier import Classifier

            return Classifier
        case "CrgwError":
            from crgw_lammps.errors import CrgwError

            return CrgwError
        case "Environment":
            from crgw_lammps.metric.environment import Environment

            return Environment
        case "Observer":
            from crgw_lammps.adapters.ase_observer import Observer

            return Observer
        case "Result":
            from crgw_lammps.result import Result

            return Result
        case "ThermalModel":
            from crgw_lammps.metric.thermal import ThermalModel

            return ThermalModel
        case "Trajectory":
            from crgw_lammps.formats.trajectory import Trajectory

            return Trajectory
        case "attach":
            from crgw_lammps.insitu.driver import attach

            return attach
        case "distance":
            from crgw_lammps.metric.distance import distance

            return distance
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
