"""Differentiable astrodynamics and orbit determination on JAX.

Importing jaxod turns on JAX's 64-bit mode. Its packages load on first use.
"""

import importlib
import sys
from pathlib import Path
from typing import Any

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
    ),
    "measurements": ("Observations", "Stations", "h_tilde"),
    "model": ("Fleet", "Model", "plan_tracking", "simulate"),
    "estimation": ("Fit", "Shared", "batch", "covariance_analysis", "ekf", "ukf"),
}
_HOME = {name: package for package, names in _EVERYDAY_NAMES.items() for name in names}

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
