"""Several spacecraft as one system."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxod.environment import Environment
from jaxod.frames import State
from jaxod.measurements import Observations, Stations
from jaxod.measurements._internal import ObservedSystem, StateAt
from jaxod.model._main_gravity import MainGravity, main_gravity_of
from jaxod.model._model import Model
from jaxod.model._reach import longest_light_time
from jaxod.numerics import InputError
from jaxod.numerics._internal import is_traced, suggest, with_fields
from jaxod.propagation import Integrator


def _with(model: Model, environment: Environment | None, state: State | None) -> Model:
    parts = (environment, state)
    return eqx.tree_at(lambda m: (m.environment, m.state), model, parts, is_leaf=lambda node: node is None)


def _same(one: Environment, other: Environment) -> bool:
    if jax.tree.structure(one) != jax.tree.structure(other):  # type: ignore[operator]
        return False
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True)
    return all(a is b or is_traced(a, b) or np.array_equal(a, b, equal_nan=True) for a, b in pairs)


class _Member:
    """The tracked member's trajectory, with that of each member by name in `members`."""

    def __init__(self, fleet: "Fleet", trajectory: StateAt) -> None:
        self.members = {name: lambda t, name=name: trajectory(t)[name] for name in fleet.state}
        self._own = self.members[str(fleet.tracked)]

    def __call__(self, t: ArrayLike) -> State:
        return self._own(t)


class Fleet(eqx.Module):
    """Models that share one environment, propagated together on the same steps.

    `Fleet({"chief": a, "deputy": b})` has the state `{"chief": State, "deputy": State}`, in order of name.
    Its numbers are named as in `state.chief.r` and `spacecraft.chief.forces.drag.cd`, and `fleet["chief"]`
    is that model again.

    Args:
        spacecraft: `{name: Model}`.
        tracked: the member whose stations, measurements and biases describe the observations. The `path` of
            its measurements may name the other members.
    """

    environment: Environment
    state: dict[str, State]
    spacecraft: dict[str, Model]
    """Each without its environment and state, so that no number stands twice."""
    tracked: str | None = eqx.field(static=True)

    def __init__(self, spacecraft: Mapping[str, Model], *, tracked: str | None = None) -> None:
        if not isinstance(spacecraft, Mapping) or not spacecraft:
            raise InputError("A Fleet takes a dictionary {name: Model} with at least one entry.")
        for name, model in spacecraft.items():
            if not isinstance(name, str) or not isinstance(model, Model):
                raise InputError(f"A Fleet takes {{name: Model}}, not {name!r}: {type(model).__name__}.")
        if tracked is not None and (not isinstance(tracked, str) or tracked not in spacecraft):
            raise InputError(f"tracked names {tracked!r}, no member. {suggest(str(tracked), spacecraft)}")
        self.tracked = tracked
        first, *others = names = sorted(spacecraft)
        self.environment = spacecraft[first].environment
        for name in others:
            if not _same(self.environment, spacecraft[name].environment):
                raise InputError(f"{first!r} and {name!r} have different environments. Build both on one.")
        self.state = {name: spacecraft[name].state for name in names}
        self.spacecraft = {name: _with(spacecraft[name], None, None) for name in names}

    def __getitem__(self, name: str) -> Model:
        if name not in self.state:
            raise InputError(f"The fleet has no spacecraft {name!r}. {suggest(str(name), self.state)}")
        return _with(self.spacecraft[name], self.environment, self.state[name])

    def __repr__(self) -> str:
        return f"Fleet({', '.join(self.state)})"

    @property
    def gravity_degree(self) -> int:
        """The highest degree of any member's gravity field."""
        return max(model.gravity_degree for model in self.spacecraft.values())

    @property
    def _unset_degree(self) -> Float[Array, ""] | None:
        degrees = [one for model in self.spacecraft.values() if (one := model._unset_degree) is not None]
        return jnp.stack(degrees).max() if degrees else None

    def derivative(self, t: ArrayLike, state: dict[str, State]) -> dict[str, State]:
        """The rate of each member's state at `t` seconds from the epoch."""
        return {name: self[name].derivative(t, state[name]) for name in self.state}

    @property
    def _empty_at(self) -> dict[str, Array]:
        return {
            f"{name}.{tank}": t for name in self.state for tank, t in self.spacecraft[name]._empty_at.items()
        }

    def _dynamics_only(self) -> "Fleet | None":
        members = {name: model._dynamics_only() for name, model in self.spacecraft.items()}
        if type(self) is not Fleet or any(member is None for member in members.values()):
            return None
        return with_fields(self, spacecraft=members, tracked=None)

    def _measuring_only(self) -> None:
        """A signal may visit any member, which is put together from the whole fleet."""

    def _main_gravity(self) -> MainGravity:
        gravities = [
            main_gravity_of(self.spacecraft[name].forces, self.environment) for name in sorted(self.state)
        ]
        return MainGravity(self.state, gravities, self.environment)

    def boundaries(self, t: ArrayLike, state: dict[str, State]) -> Float[Array, "_"]:
        """Those of all members."""
        return jnp.concatenate([self[name].boundaries(t, state[name]) for name in self.state])

    def schedule(self, until: Any, *, integrator: Integrator | None = None, throw: bool = True) -> "Fleet":
        """`Model.schedule` for each member."""
        members = {
            name: self[name].schedule(until, integrator=integrator, throw=throw) for name in self.state
        }
        return Fleet(members, tracked=self.tracked)

    @property
    def stations(self) -> Stations | None:
        """Those of the tracked member."""
        return None if self.tracked is None else self.spacecraft[self.tracked].stations

    def measure(
        self, kind: str, trajectory: StateAt, t: Array, data: Mapping[str, Array]
    ) -> Float[Array, ""]:
        """`Model.measure` of the tracked member, along the fleet's `trajectory`."""
        return self._observed.measure(kind, _Member(self, trajectory), t, data)

    def residual(self, kind: str, observed: Array, computed: Array) -> Float[Array, ""]:
        """`Model.residual` of the tracked member."""
        return self._observed.residual(kind, observed, computed)

    def residual_scale(self, kind: str, trajectory: StateAt, t: Array, data: Mapping[str, Array]) -> Any:
        """`Model.residual_scale` of the tracked member."""
        return self._observed.residual_scale(kind, _Member(self, trajectory), t, data)

    def quantity(self, kind: str) -> str:
        """`Model.quantity` of the tracked member."""
        return self._observed.quantity(kind)

    def requires(self, kind: str) -> tuple[str, ...]:
        """`Model.requires` of the tracked member."""
        return self._observed.requires(kind)

    def optional_data(self, kind: str) -> set[str]:
        """`Model.optional_data` of the tracked member."""
        return self._observed.optional_data(kind)

    def reach(self, kinds: Iterable[str], t: ArrayLike) -> tuple[Any, Any]:
        """Seconds of trajectory that these kinds may need before and after the time tag `t`."""
        kinds = list(kinds)
        return self._observed._reach(kinds, t, lambda: self._longest_leg(t, self._observed._visited(kinds)))

    def _longest_leg(self, t: ArrayLike, bodies: Iterable[str]) -> Any:
        # A leg between two members is no longer than the way through the Earth.
        return sum(longest_light_time(self.environment, state, t, bodies) for state in self.state.values())

    def _modulus_column(self, kind: str) -> str | None:
        return self._observed._modulus_column(kind)

    def _check_rows(self, kind: str, observations: Observations) -> None:
        self._observed._check_rows(kind, observations)

    @property
    def _observed(self) -> Model:
        if self.tracked is None:
            raise InputError("Say whose measurements describe the observations: Fleet({...}, tracked=name).")
        return self[self.tracked]

    @property
    def _is_unscheduled(self) -> bool:
        return any(model._is_unscheduled for model in self.spacecraft.values())

    def _impulses_by_member(self) -> dict[str, Float[Array, "_"]]:
        times = {name: model._impulse_times for name, model in self.spacecraft.items()}
        return {name: value for name, value in times.items() if value is not None}

    @property
    def _impulse_times(self) -> Float[Array, "K"] | None:
        times = list(self._impulses_by_member().values())
        return jnp.concatenate(times) if times else None

    @property
    def _burn_times(self) -> Float[Array, "_"] | None:
        times = [own for model in self.spacecraft.values() if (own := model._burn_times) is not None]
        return jnp.concatenate(times) if times else None

    def _kick(
        self, t: Array, state: dict[str, State], which: Bool[Array, "K"], forward: Bool[Array, ""]
    ) -> dict[str, State]:
        # `which` runs through the members' impulses in the order of `_impulse_times`.
        kicked = dict(state)
        for name, times in self._impulses_by_member().items():
            kicked[name] = self[name]._kick(t, state[name], which[: times.size], forward)
            which = which[times.size :]
        return kicked


if TYPE_CHECKING:
    _meets_its_protocol: type[ObservedSystem] = Fleet
