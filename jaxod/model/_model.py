"""The pytree that holds a whole orbit problem."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxod.bodies._internal import NAIF_IDS
from jaxod.environment import Environment
from jaxod.forces import Harmonics
from jaxod.forces._internal import Force, ForceCapabilities, check_bodies, check_counted_once
from jaxod.frames import State
from jaxod.measurements import Biases, Observations, Stations
from jaxod.measurements._internal import (
    Context,
    Measurement,
    MeasurementCapabilities,
    ObservedSystem,
    StateAt,
    bias_and_offset,
    built_in_measurements,
    checked_biases,
    largest_offset,
    name_list,
    optional_columns,
    warn_if_absent,
)
from jaxod.model._main_gravity import MainGravity, main_gravity_of
from jaxod.model._parts import as_parts, as_pytree, part_name, with_shape
from jaxod.model._reach import longest_light_time, reach_of
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, gated, is_traced, promote_floats, suggest, with_fields
from jaxod.propagation import Burn, Firing, Impulse, Integrator
from jaxod.propagation._internal import (
    Maneuver,
    burn_times,
    checked_maneuvers,
    tracing_of,
    untimed,
    with_times,
)
from jaxod.spacecraft._internal import Tanks, outlet, tank_rates, with_contents

Rate = Callable[[Float[Array, ""], State, Environment], Float[ArrayLike, "..."]]
"""`rate(t, state, env)`: that of one of the state's extras, in its shape. It has no optional members."""

_RESOLVED_DEGREE = 4  # by the steps that any orbit takes


class Model(eqx.Module):
    """An orbit problem. Each of its numbers has a dotted name, such as `forces.drag.cd`.

    Args:
        environment: the epoch, the central body and the tables for the arc.
        state: the state at that epoch, in ICRF axes about the central body (m, m/s).
        forces: `{name: force}`, each `force(t, state, env)` an acceleration (m/s², ICRF). They are summed.
        mass: a constant mass (kg). To integrate it, put `"mass"` in `state.extras` instead.
        stations: the ground stations.
        measurements: `{kind: measurement}`, each `measurement(trajectory, t, context)` one number. They
            add to the built-in kinds, or replace them.
        rates: `{name: rate}`, each `rate(t, state, env)` the rate of `state.extras[name]`. An extra with
            no rate is constant.
        maneuvers: `{name: Impulse, Burn or Firing}`.
        tanks: `{name: tank}`, which feed the firings. Their contents join `state.extras`.
        biases: `{name: Biases}`, the errors of stations, passes or windows of time.
    """

    environment: Environment
    state: State
    # Any, and not the protocols, so that a type checker lets users read `model.forces["drag"].cd`.
    forces: dict[str, Any]
    mass: Float[Array, ""] | None
    stations: Stations | None
    measurements: dict[str, Any]
    rates: dict[str, Any]
    maneuvers: dict[str, Maneuver]
    biases: dict[str, Biases]
    tanks: Tanks

    def __init__(
        self,
        environment: Environment,
        state: State,
        forces: Mapping[str, Force],
        *,
        mass: ArrayLike | None = None,
        stations: Stations | None = None,
        measurements: Mapping[str, Measurement] | None = None,
        rates: Mapping[str, Rate] | None = None,
        maneuvers: Mapping[str, Maneuver] | None = None,
        biases: Mapping[str, Biases] | None = None,
        tanks: Tanks | None = None,
    ) -> None:
        _check_type(environment, Environment, "environment")
        _check_type(state, State, "state")
        if stations is not None:
            _check_type(stations, Stations, "stations")
        self.environment = promote_floats(environment)
        self.state = promote_floats(with_contents({} if tanks is None else tanks, state))
        self.tanks = as_pytree(tanks or {})
        self.forces = as_parts(forces, "forces", "(t, state, env)")
        self.mass = None if mass is None else as_checked(mass, "mass", positive=True)
        self.stations = None if stations is None else promote_floats(stations._placed(environment))
        own = as_parts(measurements, "measurements", "(trajectory, t, context)")
        self.measurements = dict(sorted((built_in_measurements() | own).items()))
        self.rates = as_parts(rates, "rates", "(t, state, env)")
        self.maneuvers = as_pytree(checked_maneuvers(maneuvers, state, self.environment, self.tanks))
        self.biases = checked_biases(biases, stations, map(self.quantity, self.measurements))

        _check_state(state, environment)
        central = [name for name, force in self.forces.items() if ForceCapabilities(force).is_central_gravity]
        if len(central) > 1:
            raise InputError(
                f"The forces {central[0]!r} and {central[1]!r} are each the whole central gravity, point "
                "mass included, so together they would count it twice. Keep one."
            )
        check_counted_once(self.forces, environment.center)
        check_bodies(self.forces, self.environment)
        if mass is not None and "mass" in state.extras:
            raise InputError("The mass is given twice, as mass= and in state.extras. Keep one.")
        for name in self.rates:
            if name not in state.extras:
                hint = suggest(name, state.extras) if state.extras else "Give State(r, v, extras={...})."
                raise InputError(f"rates names {name!r}, which is not in state.extras. {hint}")

    @property
    def gravity_degree(self) -> int:
        """The highest degree of any gravity field among the forces."""
        degrees = (ForceCapabilities(force).degree for force in self.forces.values())
        return max((degree for degree in degrees if isinstance(degree, int)), default=0)

    @property
    def _unset_degree(self) -> Float[Array, ""] | None:
        field = next((force for force in self.forces.values() if isinstance(force, Harmonics)), None)
        if field is None or field.degree <= _RESOLVED_DEGREE:
            return None
        return jnp.where(jnp.any((field.c[-1] != 0) | (field.s[-1] != 0)), 0.0, field.degree)

    @gated("t")
    def derivative(self, t: ArrayLike, state: State) -> State:
        """The rate of `state` at `t` seconds from the epoch: velocity, acceleration and the extras' rates."""
        env = self.environment
        seen = self._with_mass(state)
        # The scopes tell whoever reads the traced derivative which part each operation belongs to.
        accelerations = []
        for name, force in self.forces.items():
            with jax.named_scope(f"forces.{name}"), tracing_of(f"The force {name!r}"):
                accelerations.append(with_shape(force(t, seen, env), (3,), f"The force {name!r}", "m/s^2"))
        rates = {}
        for name, extra in state.extras.items():
            with jax.named_scope(f"rates.{name}"), tracing_of(f"The rate of {name!r}"):
                rate = self.rates[name](t, seen, env) if name in self.rates else jnp.zeros_like(extra)
                rates[name] = with_shape(rate, jnp.shape(extra), f"The rate of {name!r}")
        drawn: dict[str, Array] = {}
        for burn in self.maneuvers.values():
            if isinstance(burn, Firing):
                thrust, flows = burn._rates(t, seen, env, self.tanks)
                accelerations.append(thrust)
                rates["mass"] -= sum(flows.values())
                drawn |= {name: drawn.get(name, 0.0) + flow for name, flow in flows.items()}
            elif isinstance(burn, Burn):
                thrust, flow = burn._rates(t, seen, env)
                accelerations.append(thrust)
                if burn.isp is not None:
                    rates["mass"] += flow
        rates |= tank_rates(self.tanks, state, drawn)
        return State(state.v, functools.reduce(jnp.add, accelerations or [jnp.zeros(3)]), rates)

    def tank_pressure(self, name: str, state: State | None = None) -> Float[Array, "*batch"]:
        """The pressure (Pa) in a tank, at the epoch or in the states of a trajectory."""
        if name not in self.tanks:
            raise InputError(f"The model has no tank {name!r}. {suggest(str(name), self.tanks)}")
        return outlet(self.tanks, name, self.state if state is None else state)[0]

    @property
    def _empty_at(self) -> dict[str, Array]:
        return {name: tank._empty_at for name, tank in self.tanks.items() if tank._empty_at is not None}

    def _dynamics_only(self) -> "Model | None":
        if type(self) is not Model:  # a subclass may read anything
            return None
        return with_fields(self, stations=None, measurements={}, biases={})

    def _measuring_only(self) -> "Model | None":
        if type(self) is not Model:
            return None
        return with_fields(self, state=None, mass=None, forces={}, rates={}, maneuvers={}, tanks={})

    def _main_gravity(self) -> MainGravity:
        return MainGravity(self.state, [main_gravity_of(self.forces, self.environment)], self.environment)

    @gated("t")
    def boundaries(self, t: ArrayLike, state: State) -> Float[Array, "_"]:
        """Smooth functions that cross zero where a force has a kink, such as the edge of a shadow."""
        arguments: Any = t, self._with_mass(state), self.environment
        values = []
        for name, force in self.forces.items():
            if (boundaries := ForceCapabilities(force).boundaries) is not None:
                with tracing_of(f"The function `boundaries` of the force {name!r}"):
                    values.append(jnp.ravel(boundaries(*arguments)))
        return jnp.concatenate([jnp.zeros(0), *values])

    def schedule(self, until: Any, *, integrator: Integrator | None = None, throw: bool = True) -> "Model":
        """The same model with a time in place of each manoeuvre's event, found by propagating to `until`.

        `propagate` does this by itself. Call it to learn the times (s from the epoch, differentiable), or
        before filtering. A manoeuvre whose event has not happened by then starts at 1e30 s. The
        times at which tanks run empty are fixed in the same way.
        """
        return with_times(self, until, integrator, throw) if self._is_unscheduled else self

    @property
    def _is_unscheduled(self) -> bool:
        return any(untimed(self))

    @property
    def _impulses(self) -> list[Impulse]:
        return [maneuver for maneuver in self.maneuvers.values() if isinstance(maneuver, Impulse)]

    @property
    def _impulse_times(self) -> Float[Array, "K"] | None:
        return jnp.array([impulse.start for impulse in self._impulses]) if self._impulses else None

    @property
    def _burn_times(self) -> Float[Array, "_"] | None:
        return burn_times(self)

    def _kick(self, t: Array, state: State, which: Bool[Array, "K"], forward: Bool[Array, ""]) -> State:
        for impulse, is_due in zip(self._impulses, which, strict=True):
            state = impulse._apply(state, self.environment, is_due, forward)
        return state

    def _with_mass(self, state: State) -> State:
        """The state as forces see it: they find the mass among its extras, integrated or not."""
        return state if self.mass is None else State(state.r, state.v, {**state.extras, "mass": self.mass})

    def measure(
        self, kind: str, trajectory: StateAt, t: Array, data: Mapping[str, Array]
    ) -> Float[Array, ""]:
        """The modelled value of one observation, bias included. `data["station"]` is its station's row."""
        if self.biases:
            context = Context(self.environment, self.stations, dict(data))
            bias, offset = bias_and_offset(self.biases, self.quantity(kind), t, context)
            return self._measure_at(kind, trajectory, t + offset, data) + bias
        return self._measure_at(kind, trajectory, t, data)

    def _measure_at(self, kind: str, trajectory: StateAt, t: Array, data: Mapping[str, Array]) -> Array:
        # The tag tells stations where to evaluate their tide, once.
        tag = {"_tag": t} if self.stations is not None and self.stations.tides else {}
        context = Context(self.environment, self.stations, {**data, **tag})
        with tracing_of(f"The measurement {kind!r}"):
            value = _measurement(self, kind)(trajectory, t, context)
        value = with_shape(value, (), f"The measurement {kind!r}")
        return value + context.station.bias(self.quantity(kind)) if "station" in data else value

    def residual(self, kind: str, observed: Array, computed: Array) -> Float[Array, ""]:
        """Observed minus computed, by the measurement's own `residual` if it has one, as an angle does."""
        return _offered(self, kind).residual(observed, computed)

    def residual_scale(self, kind: str, trajectory: StateAt, t: Array, data: Mapping[str, Array]) -> Any:
        """What multiplies a difference of values to compare with its sigma, such as cos(declination)."""
        scale = _offered(self, kind).residual_scale
        if scale is None:
            return 1.0
        return scale(trajectory, t, Context(self.environment, self.stations, dict(data)))

    def quantity(self, kind: str) -> str:
        """The type under which a kind's residuals are reported and its biases apply."""
        quantity = _offered(self, kind).quantity
        return kind if quantity is None else quantity

    def requires(self, kind: str) -> tuple[str, ...]:
        """What each observation of a kind must have: `"station"`, or columns of its data."""
        return tuple(_offered(self, kind).requires)

    def optional_data(self, kind: str) -> set[str]:
        """The columns that a kind, or a medium in it, reads where a row has them. The others are NaN."""
        return optional_columns(_measurement(self, kind))

    def _modulus_column(self, kind: str) -> str | None:
        return _offered(self, kind).modulus_column

    def _check_rows(self, kind: str, observations: Observations) -> None:
        offered, others = _offered(self, kind), observations.kind != kind
        if offered.check_rows is not None:
            offered.check_rows(observations, others, self.environment)
        if self.stations is not None:
            warn_if_absent(kind, offered, self.stations, observations, others)

    def _with_biases(self, biases: Mapping[str, Biases]) -> "Model":
        checked = checked_biases(biases, self.stations, map(self.quantity, self.measurements))
        return eqx.tree_at(lambda model: model.biases, self, checked)

    def reach(self, kinds: Iterable[str], t: ArrayLike) -> tuple[Any, Any]:
        """Seconds of trajectory that these kinds may need before and after the time tag `t`."""
        kinds = list(kinds)
        return self._reach(kinds, t, lambda: self._longest_leg(t, self._visited(kinds)))

    def _visited(self, kinds: Iterable[str]) -> tuple[str, ...]:
        """The bodies that the signals of these kinds may visit."""
        named = {name.lower() for kind in kinds for name in _offered(self, kind).path or ()}
        named &= {*NAIF_IDS, *dict(self.environment._centers)}
        return tuple(sorted(named.union(("earth",) if self.stations is None else self.stations.bodies)))

    def _longest_leg(self, t: ArrayLike, bodies: Iterable[str]) -> Any:
        return longest_light_time(self.environment, self.state, t, bodies)

    def _reach(self, kinds: Iterable[str], t: ArrayLike, longest_leg: Callable[[], Any]) -> tuple[Any, Any]:
        kinds = list(kinds)
        offset = largest_offset(self.biases, map(self.quantity, kinds), t, self.environment)
        measurements = [_measurement(self, kind) for kind in kinds]
        return reach_of(measurements, self.environment, t, longest_leg, offset)

    def __repr__(self) -> str:
        concrete = not is_traced(self) and all(hasattr(leaf, "shape") for leaf in jax.tree.leaves(self.state))
        if not concrete or np.shape(self.state.r) != (3,):
            return eqx.tree_pformat(self)
        rows = {
            "epoch": f"{self.environment.epoch}, about {self.environment.center}",
            "r": f"{np.asarray(self.state.r).tolist()} m",
            "v": f"{np.asarray(self.state.v).tolist()} m/s",
            "extras": ", ".join(f"{name} = {value}" for name, value in self.state.extras.items()),
            "mass": "" if self.mass is None else f"{self.mass} kg",
            "forces": ", ".join(f"{name} ({part_name(force)})" for name, force in self.forces.items()),
            "maneuvers": ", ".join(f"{name} ({part_name(part)})" for name, part in self.maneuvers.items()),
            "tanks": ", ".join(f"{name} ({part_name(tank)})" for name, tank in self.tanks.items()),
            "stations": "" if self.stations is None else name_list(self.stations.names),
            "measurements": ", ".join(self.measurements),
            "biases": ", ".join(f"{name} ({len(table)})" for name, table in self.biases.items()),
        }
        return "\n".join(["Model(", *(f"  {name}: {text}" for name, text in rows.items() if text), ")"])


if TYPE_CHECKING:
    _meets_its_protocol: type[ObservedSystem] = Model


def _check_type(value: Any, expected: type, name: str) -> None:
    if not isinstance(value, expected):
        raise InputError(f"{name} must be a jaxod.{expected.__name__}, not {type(value).__name__}.")


def _check_state(state: State, environment: Environment) -> None:
    if state.r.shape != (3,):
        raise InputError(f"A model holds one state, not r of shape {state.r.shape}. Use jax.vmap for many.")
    as_checked(state.r, "state.r", None)
    as_checked(state.v, "state.v", None)
    for name, extra in state.extras.items():
        as_checked(extra, f"state.extras[{name!r}]", () if name == "mass" else None, positive=name == "mass")
    if is_traced(state.r, environment.shape):
        return
    distance = float(np.linalg.norm(np.asarray(state.r)))
    polar_radius = float(environment.shape.radius) * (1 - float(environment.shape.flattening))
    if distance < polar_radius:
        hint = " Were kilometres given as metres?" if 1e3 * distance >= polar_radius else ""
        raise InputError(
            f"state.r is {distance:.6g} m from the centre, inside the central body "
            f"({environment.center}, polar radius {polar_radius:.6g} m).{hint}"
        )


# These two are not methods, since Equinox flattens the whole model to bind one.
def _measurement(model: Model, kind: str) -> Measurement:
    if kind not in model.measurements:
        raise InputError(
            f"The model has no measurement of the kind {kind!r}. {suggest(kind, model.measurements)} "
            "Add your own with measurements={kind: f}."
        )
    return model.measurements[kind]


def _offered(model: Model, kind: str) -> MeasurementCapabilities:
    return MeasurementCapabilities(_measurement(model, kind))
