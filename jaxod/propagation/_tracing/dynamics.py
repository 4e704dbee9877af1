"""A system's derivative, traced once and split by what each operation depends on.

Collocation calls the forces many times at the same instants. Whatever depends on time alone (Earth
rotation, the Moon's position) is then computed once a step, and whatever depends on neither time nor
state once a run.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, Bool, Float, Int

from jaxod.propagation._system import Layout, System, SystemCapabilities
from jaxod.propagation._tracing.jaxpr import Program, assemble, needed_for, operation_count, run, variables
from jaxod.propagation._tracing.time_switches import Exposed, Switches, expose_comparisons

_CONSTANT, _TIME, _STATE = range(3)
_COSTLY = 60  # operations for each coordinate; J2 with drag in an exponential atmosphere has about 40


def _split(whole: core.Jaxpr, exposed: Exposed) -> list[core.Jaxpr]:
    """Three programs, which give in turn the constants, the tables at one time, and the rates."""
    t, y = whole.invars
    timed = [t, *(comparison.outvars[0] for comparison in exposed.comparisons)]
    level = dict.fromkeys(exposed.captured, _CONSTANT) | dict.fromkeys(timed, _TIME) | {y: _STATE}
    parts: list[list[Any]] = [[], [], []]
    for equation in needed_for(exposed.outputs, exposed.equations):
        part = max((level[variable] for variable in variables(equation.invars)), default=_CONSTANT)
        level.update(dict.fromkeys(equation.outvars, part))
        parts[part].append(equation)

    def handed_on(part: int) -> list[core.Var]:
        uses = [atom for later in parts[part + 1 :] for equation in later for atom in equation.invars]
        return [v for v in dict.fromkeys(variables([*uses, *exposed.outputs])) if level[v] == part]

    constants, tables = handed_on(_CONSTANT), handed_on(_TIME)
    return [
        assemble(whole, list(exposed.captured), constants, parts[_CONSTANT]),
        assemble(whole, [*constants, *timed], tables, parts[_TIME]),
        assemble(whole, [*constants, *tables, y], exposed.outputs, parts[_STATE]),
    ]


class TracedDynamics(eqx.Module):
    """The rates of a flat state (accelerations, then those of first-order states), and where they break."""

    constants: list[Array]
    layout: Layout
    of_time: core.Jaxpr = eqx.field(static=True)
    of_state: core.Jaxpr = eqx.field(static=True)
    switches: Switches | None
    segment: Int[Array, ""] | None
    """Between which switches the field is evaluated. Set it with `within`."""
    kick: Program | None
    boundaries: Program | None
    main_gravity: "TracedDynamics | None"
    """The orbits alone under their main force, if that is much cheaper. It only speeds up an iteration."""

    def __init__(self, system: System) -> None:
        layout = self.layout = Layout(system.state)
        optional: Any = system
        t, y = (jax.ShapeDtypeStruct(shape, jnp.float64) for shape in ((), (layout.size,)))

        def rates(t: Array, y: Array) -> Array:
            return layout.flatten(system.derivative(t, layout.unflatten(y)), skip_positions=True)

        def kick(t: Array, y: Array, which: Array, forward: Array) -> Array:
            return layout.flatten(optional._kick(t, layout.unflatten(y), which, forward))

        def boundaries(t: Array, y: Array) -> Array:
            return jnp.ravel(optional.boundaries(t, layout.unflatten(y)))

        traced = jax.make_jaxpr(rates)(t, y)
        exposed = expose_comparisons(traced)
        of_constants, self.of_time, self.of_state = _split(traced.jaxpr, exposed)
        self.constants = [jnp.asarray(value) for value in run(of_constants, *exposed.captured.values())]

        impulses = SystemCapabilities(system).impulse_times
        self.switches = self.segment = self.kick = self.boundaries = self.main_gravity = None
        if hasattr(system, "_main_gravity") and operation_count(self.of_state) > _COSTLY * layout.positions:
            self.main_gravity = jax.lax.stop_gradient(TracedDynamics(optional._main_gravity()))
        if exposed.comparisons or impulses is not None:
            self.switches, self.segment = Switches(traced.jaxpr, exposed, impulses), jnp.zeros((), int)
        if impulses is not None:
            self.kick = Program(kick, t, y, jnp.zeros(impulses.shape, bool), jnp.array(True))
        if SystemCapabilities(system).boundaries:
            program = Program(boundaries, t, y)
            self.boundaries = program if program.body.outvars[0].aval.size else None  # type: ignore[attr-defined]

    def within(self, segment: Int[Array, ""] | None) -> "TracedDynamics":
        return self if self.switches is None else eqx.tree_at(lambda field: field.segment, self, segment)

    def tables(self, t: Float[Array, ""]) -> list[Array]:
        """Everything that depends on the time but not on the state."""
        compared: list[Bool[Array, "..."]] = []
        if self.switches is not None and self.segment is not None:
            compared = self.switches.comparisons(self.segment)
        return run(self.of_time, *self.constants, t, *compared)

    def rates(self, tables: list[Array], y: Float[Array, "n"]) -> Float[Array, "m"]:
        return run(self.of_state, *self.constants, *tables, y)[0]

    def derivative(self, t: Float[Array, ""], y: Float[Array, "n"]) -> Float[Array, "n"]:
        """The derivative in first-order form."""
        positions = self.layout.positions
        rates = self.rates(self.tables(jnp.asarray(t, jnp.float64)), y)
        return jnp.concatenate([y[positions : 2 * positions], rates])

    def cross(
        self, segments: tuple[Any, Any], t: Float[Array, ""], y: Float[Array, "n"]
    ) -> Float[Array, "n"]:
        """The state on going from one segment into another, or into the same."""
        if self.kick is None or self.switches is None:
            return y
        return self.kick(t, y, self.switches.impulses(*segments), segments[1] > segments[0])
