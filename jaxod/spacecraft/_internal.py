"""What the other packages may use of `jaxod.spacecraft`, beside its public names. Not for users."""

from jaxod.spacecraft._fluids import checked_part
from jaxod.spacecraft._heat import not_negative
from jaxod.spacecraft._plumbing import Tanks, outlet, reserve, tank_rates, with_contents
from jaxod.spacecraft._thrusters import STANDARD_GRAVITY

__all__ = [
    "STANDARD_GRAVITY",
    "Tanks",
    "checked_part",
    "not_negative",
    "outlet",
    "reserve",
    "tank_rates",
    "with_contents",
]
