"""The scenario file: a model, its tracking data and what to estimate, in TOML."""

from jaxod.scenario._build.scenario import Scenario, load

__all__ = ["Scenario", "load"]
