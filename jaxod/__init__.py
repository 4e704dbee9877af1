"""Differentiable astrodynamics and orbit determination on JAX.

Importing jaxod turns on JAX's 64-bit mode. Its packages load on first use.
"""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_PACKAGES = (
    "bodies",
    "design",
    "environment",
    "estimation",
    "forces",
    "frames",
    "io",
    "measurements",
    "model",
    "noise",
    "numerics",
    "orbits",
    "plot",
    "propagation",
    "report",
    "scenario",
    "spacecraft",
    "studies",
    "time",
)
_EVERYDAY_NAMES = {
    "numerics": (
        "CoverageError",
        "DesignError",
        "EstimationError",
        "InputError",
        "JaxodError",
        "PropagationError",
        "Status",
        "get",
        "leaf_names",
        "replace",
    ),
    "time": ("DAY", "HOUR", "MINUTE", "Epoch"),
    "frames": ("State",),
    "environment": ("Environment",),
    "propagation": (
        "Burn",
        "Event",
        "Firing",
        "Impulse",
        "Integrator",
        "Trajectory",
        "a_matrix",
        "propagate",
        "propagate_ensemble",
    ),
    "measurements": ("Observations", "Stations", "h_tilde"),
    "model": ("Fleet", "Model", "plan_tracking", "simulate"),
    "estimation": ("Fit", "Shared", "batch", "covariance_analysis", "ekf", "ukf"),
}
_HOME = {name: package for package, names in _EVERYDAY_NAMES.items() for name in names}

# Type checkers and editors read the first branch. They must not see `__getattr__`, or any name would pass.
if TYPE_CHECKING:
    from jaxod import bodies as bodies
    from jaxod import design as design
    from jaxod import environment as environment
    from jaxod import estimation as estimation
    from jaxod import forces as forces
    from jaxod import frames as frames
    from jaxod import io as io
    from jaxod import measurements as measurements
    from jaxod import model as model
    from jaxod import noise as noise
    from jaxod import numerics as numerics
    from jaxod import orbits as orbits
    from jaxod import plot as plot
    from jaxod import propagation as propagation
    from jaxod import report as report
    from jaxod import scenario as scenario
    from jaxod import spacecraft as spacecraft
    from jaxod import studies as studies
    from jaxod import time as time
    from jaxod.environment import Environment as Environment
    from jaxod.estimation import Fit as Fit
    from jaxod.estimation import Shared as Shared
    from jaxod.estimation import batch as batch
    from jaxod.estimation import covariance_analysis as covariance_analysis
    from jaxod.estimation import ekf as ekf
    from jaxod.estimation import ukf as ukf
    from jaxod.frames import State as State
    from jaxod.measurements import Observations as Observations
    from jaxod.measurements import Stations as Stations
    from jaxod.measurements import h_tilde as h_tilde
    from jaxod.model import Fleet as Fleet
    from jaxod.model import Model as Model
    from jaxod.model import plan_tracking as plan_tracking
    from jaxod.model import simulate as simulate
    from jaxod.numerics import CoverageError as CoverageError
    from jaxod.numerics import DesignError as DesignError
    from jaxod.numerics import EstimationError as EstimationError
    from jaxod.numerics import InputError as InputError
    from jaxod.numerics import JaxodError as JaxodError
    from jaxod.numerics import PropagationError as PropagationError
    from jaxod.numerics import Status as Status
    from jaxod.numerics import get as get
    from jaxod.numerics import leaf_names as leaf_names
    from jaxod.numerics import replace as replace
    from jaxod.propagation import Burn as Burn
    from jaxod.propagation import Event as Event
    from jaxod.propagation import Firing as Firing
    from jaxod.propagation import Impulse as Impulse
    from jaxod.propagation import Integrator as Integrator
    from jaxod.propagation import Trajectory as Trajectory
    from jaxod.propagation import a_matrix as a_matrix
    from jaxod.propagation import propagate as propagate
    from jaxod.propagation import propagate_ensemble as propagate_ensemble
    from jaxod.time import DAY as DAY
    from jaxod.time import HOUR as HOUR
    from jaxod.time import MINUTE as MINUTE
    from jaxod.time import Epoch as Epoch
else:
    __all__ = [*_PACKAGES, *_HOME]

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return importlib.import_module(f"jaxod.{name}")
        if name in _HOME:
            globals()[name] = getattr(importlib.import_module(f"jaxod.{_HOME[name]}"), name)
            return globals()[name]
        raise AttributeError(f"module 'jaxod' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)


def _is_the_command() -> bool:
    program = Path(sys.argv[0]).name if sys.argv else ""
    return program in ("jaxod", "jaxod.exe") or (program == "-m" and sys.orig_argv[1:3] == ["-m", "jaxod"])


# The command loads JAX only once it has work to do, so that `jaxod --help` answers at once.
if not _is_the_command():
    importlib.import_module("jaxod.numerics")
