"""A system's derivative, traced once and split by what each operation depends on.

Collocation calls the forces many times at the same instants, so the derivative f(p, t, y) is factored as

    constants = c(p)                      once a run
    tables    = g(constants, t)           once for each node: Earth rotation, the Moon's position
    rates     = h(constants, tables, y)   at every iteration

where p is all the numbers that it captured. No force has to be written in that form, because the three parts
are read off its jaxpr. That leans on interfaces which JAX does not promise to keep. If they fail, the
derivative is evaluated whole, with a warning.
"""

# No annotation is evaluated, so that a JAX which lacks one of these classes can still import jaxod.
from __future__ import annotations

import functools
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, Bool, Float, Int

from jaxod.numerics._internal import open_jaxpr, reasons_to_trace, run_jaxpr
from jaxod.propagation._system import Layout, System, SystemCapabilities
from jaxod.propagation._tracing.jaxpr import Program, assemble, needed_for, operation_count, variables
from jaxod.propagation._tracing.time_switches import Flips, Switches, expose_comparisons, find_flips

_CONSTANT, _TIME, _STATE = range(3)
_VIEWS = ("slice", "squeeze", "reshape", "transpose", "broadcast_in_dim", "unstack", "split", "neg")
_COSTLY = 60  # operations for each coordinate; J2 with drag in an exponential atmosphere has about 40


class _Parts(NamedTuple):
    constants: list[Any]
    of_time: core.Jaxpr | None
    of_state: core.Jaxpr | None
    flips: Flips
    operations: int
    """In `of_state`."""


def _last_views(equations: list[Any]) -> list[Any]:
    """Those that only pick or rearrange numbers, and whose results none of the others needs.

    They cost nothing in the kernel that reads them, while each table costs a kernel of its own.
    """
    needed: set[core.Var] = set()
    views = []
    for equation in reversed(equations):
        if equation.primitive.name in _VIEWS and needed.isdisjoint(equation.outvars):
            views.append(equation)
        else:
            needed.update(variables(equation.invars))
    return views[::-1]


def _split(whole: core.Jaxpr, captured: list[Any]) -> _Parts:
    """Sort the equations into the three parts. Each belongs to the latest part that gives it an input."""
    exposed = expose_comparisons(whole, captured)
    t, y = whole.invars[-2:]
    timed = [t, *(comparison.outvars[0] for comparison in exposed.comparisons)]
    level = dict.fromkeys(exposed.captured, _CONSTANT) | dict.fromkeys(timed, _TIME) | {y: _STATE}
    parts: list[list[Any]] = [[], [], []]
    for equation in needed_for(exposed.outputs, exposed.equations):
        part = max((level[variable] for variable in variables(equation.invars)), default=_CONSTANT)
        level.update(dict.fromkeys(equation.outvars, part))
        parts[part].append(equation)
    views = _last_views(parts[_TIME])
    moved = set(map(id, views))
    parts[_TIME:] = [one for one in parts[_TIME] if id(one) not in moved], [*views, *parts[_STATE]]
    level.update({variable: _STATE for view in views for variable in view.outvars})

    def handed_on(part: int) -> list[core.Var]:
        """The outputs of a part: those of its variables that a later part reads."""
        uses = [atom for later in parts[part + 1 :] for equation in later for atom in equation.invars]
        return [v for v in dict.fromkeys(variables([*uses, *exposed.outputs])) if level[v] == part]

    constants, tables = handed_on(_CONSTANT), handed_on(_TIME)
    of_captured = assemble(whole, list(exposed.captured), constants, parts[_CONSTANT])
    of_time = assemble(whole, [*constants, *timed], tables, parts[_TIME])
    of_state = assemble(whole, [*constants, *tables, y], exposed.outputs, parts[_STATE])
    values = run_jaxpr(of_captured, *exposed.captured.values())
    return _Parts(values, of_time, of_state, find_flips(exposed), operation_count(of_state) - len(views))


def _flips_of_burns(offered: SystemCapabilities) -> Flips:
    """The switches that the system itself knows of, for when none can be read off its derivative."""
    times = offered.burn_times
    return Flips([], []) if times is None else Flips([times], [jnp.ones(times.shape, bool)])


@functools.cache  # once in a process, although a single call may trace its system several times
def _warn_of_unsplit() -> None:
    warnings.warn(
        f"jaxod cannot take the forces apart under JAX {jax.__version__}, so it evaluates them whole, which "
        "is slower. Steps still end at manoeuvres, but not where any other force switches on or off in "
        "time: a short pulse may be stepped over, and a derivative by its time is lost. So is one by the "
        "time of a burn that starts or ends at the same instant as another. Upgrade jaxod, or install a "
        "version of JAX that its README lists.",
        RuntimeWarning,
        stacklevel=2,
    )


reasons_to_trace.append(lambda: _warn_of_unsplit.cache_info().currsize > 0)


class TracedDynamics(eqx.Module):
    """The rates of a flat state (accelerations, then those of first-order states), and where they break."""

    constants: list[Array]
    layout: Layout
    of_time: core.Jaxpr | None = eqx.field(static=True)
    of_state: core.Jaxpr | None = eqx.field(static=True)
    whole: Program | None
    """In the place of those two, if the derivative could not be split. Its only table is the time."""
    switches: Switches | None
    segment: Int[Array, ""] | None
    """Between which switches the derivative is evaluated. Set it with `within`."""
    kick: Program | None
    boundaries: Program | None
    main_gravity: TracedDynamics | None
    """The orbits alone under their main force, if that is much cheaper. It only speeds up an iteration."""

    def __init__(self, system: System) -> None:
        layout = self.layout = Layout(system.state)
        offered = SystemCapabilities(system)
        t, y = (jax.ShapeDtypeStruct(shape, jnp.float64) for shape in ((), (layout.size,)))

        def rates(t: Array, y: Array) -> Array:
            return layout.flatten(system.derivative(t, layout.unflatten(y)), skip_positions=True)

        # Traced outside the `try`, so that an error in a user's force is raised as it is.
        traced = jax.make_jaxpr(rates)(t, y)
        try:
            parts, self.whole = _split(*open_jaxpr(traced)), None
        except Exception:  # a change in JAX could raise anything
            _warn_of_unsplit()
            parts, self.whole = _Parts([], None, None, _flips_of_burns(offered), 0), Program(rates, t, y)
        self.constants = [jnp.asarray(value) for value in parts.constants]
        self.of_time, self.of_state = parts.of_time, parts.of_state

        impulses = offered.impulse_times
        self.switches = self.segment = self.kick = self.boundaries = self.main_gravity = None
        if (make_main_gravity := offered.main_gravity) and parts.operations > _COSTLY * layout.positions:
            # The solution does not depend on it, so it needs no derivative.
            self.main_gravity = jax.lax.stop_gradient(TracedDynamics(make_main_gravity()))
        if parts.flips.times or impulses is not None:
            self.switches, self.segment = Switches(parts.flips, impulses), jnp.zeros((), int)
        if impulses is not None and (kick := offered.kick):

            def kicked(t: Array, y: Array, which: Array, forward: Array) -> Array:
                return layout.flatten(kick(t, layout.unflatten(y), which, forward))

            self.kick = Program(kicked, t, y, jnp.zeros(impulses.shape, bool), jnp.array(True))
        if boundaries := offered.boundaries:
            program = Program(lambda t, y: jnp.ravel(boundaries(t, layout.unflatten(y))), t, y)
            self.boundaries = program if program.size else None

    def within(self, segment: Int[Array, ""] | None) -> TracedDynamics:
        return (
            self if self.switches is None else eqx.tree_at(lambda dynamics: dynamics.segment, self, segment)
        )

    def tables(self, t: Float[Array, ""]) -> list[Array]:
        """Everything that depends on the time but not on the state."""
        if self.of_time is None:
            # The comparisons are still in the derivative, and a Runge-Kutta stage may lie on a switch.
            if self.switches is not None and self.segment is not None:
                t = self.switches.inside(self.segment, t)
            return [t]
        compared: list[Bool[Array, "..."]] = []
        if self.switches is not None and self.segment is not None:
            compared = self.switches.comparisons(self.segment)
        return run_jaxpr(self.of_time, *self.constants, t, *compared)

    def rates(self, tables: list[Array], y: Float[Array, "n"]) -> Float[Array, "m"]:
        if self.whole is not None:
            return self.whole(*tables, y)
        assert self.of_state is not None
        return run_jaxpr(self.of_state, *self.constants, *tables, y)[0]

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
