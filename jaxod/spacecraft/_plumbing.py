"""A model's tanks together. Their contents are among the state's extras, as `<tank>.<name>`."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import is_traced, suggest
from jaxod.spacecraft._tanks import Contents, PressurantTank, RegulatedTank, Tank

Tanks = Mapping[str, Tank]


def contents_of(tanks: Tanks, name: str, state: State) -> Contents:
    return {part: state.extras[f"{name}.{part}"] for part in tanks[name]._start}


def outlet(tanks: Tanks, name: str, state: State) -> tuple[Array, Array]:
    return tanks[name]._outlet(contents_of(tanks, name, state))


def _supply(tank: Tank) -> str | None:
    return tank.supply if isinstance(tank, RegulatedTank) else None


def tank_rates(tanks: Tanks, state: State, flows: Mapping[str, Array]) -> dict[str, Array]:
    """The rate of every tank's contents, when thrusters draw `flows` (kg/s) from them."""
    flows = {name: flows.get(name, jnp.zeros(())) for name in tanks}
    rates: dict[str, Array] = {}
    # Pressurant tanks come last, since their flow includes the gas that the regulated tanks take.
    for name in sorted(tanks, key=lambda name: isinstance(tanks[name], PressurantTank)):
        supply = _supply(tanks[name])
        enthalpy = None if supply is None else tanks[supply].gas._enthalpy(outlet(tanks, supply, state)[1])
        own = tanks[name]._rates(contents_of(tanks, name, state), flows[name], enthalpy)
        if supply is not None:
            flows[supply] += own["gas_mass"]
        rates |= {f"{name}.{part}": rate for part, rate in own.items()}
    return rates


def reserve(tanks: Tanks, name: str, state: State) -> Array:
    """Positive while the tank can feed a thruster."""
    left = state.extras[f"{name}.mass"] / tanks[name].unusable - 1
    if (supply := _supply(tanks[name])) is None:
        return left
    return jnp.minimum(left, outlet(tanks, supply, state)[0] / outlet(tanks, name, state)[0] - 1)


def with_contents(tanks: Any, state: State) -> State:
    """Check a model's `tanks`, and add their starting contents to a state that lacks them."""
    if not isinstance(tanks, Mapping) or not all(
        isinstance(name, str) and isinstance(tank, Tank) for name, tank in tanks.items()
    ):
        raise InputError(f"tanks must be a dictionary {{name: tank}} of jaxod.spacecraft's, not {tanks!r}.")
    if not tanks:
        return state
    if "mass" not in state.extras:
        raise InputError(
            "With tanks the mass changes. Give it as State(r, v, {'mass': kilograms}), tanks included."
        )
    added = {f"{name}.{part}": value for name, tank in tanks.items() for part, value in tank._start.items()}
    state = State(state.r, state.v, added | state.extras)
    supplies = [name for name, tank in tanks.items() if isinstance(tank, PressurantTank)]
    for name, tank in tanks.items():
        if (supply := _supply(tank)) is None:
            continue
        if supply not in supplies:
            raise InputError(
                f"The supply {supply!r} of {name!r} is no PressurantTank. {suggest(str(supply), supplies)}"
            )
        if not is_traced(tanks) and tanks[supply].gas.gas_constant != tank.gas.gas_constant:
            raise InputError(f"The tank {name!r} and its supply {supply!r} hold different gases.")
    if not is_traced(state, tanks):
        load = sum(float(state.extras[f"{name}.mass"]) for name in tanks)
        if load >= float(state.mass):
            raise InputError(
                f"The mass of {float(state.mass):g} kg must include the {load:g} kg in the tanks."
            )
    return state
