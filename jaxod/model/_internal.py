"""What the other packages may use of `jaxod.model`, beside its public names. Not for users."""

from jaxod.model._plan import Schedule, schedule

__all__ = ["Schedule", "schedule"]
