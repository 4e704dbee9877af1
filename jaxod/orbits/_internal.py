"""What the other packages may use of `jaxod.orbits`, beside its public names. Not for users."""

from jaxod.orbits._elements import Elements
from jaxod.orbits._lambert import lambert_velocities
from jaxod.orbits._two_body import advance_on_conic

__all__ = ["Elements", "advance_on_conic", "lambert_velocities"]
