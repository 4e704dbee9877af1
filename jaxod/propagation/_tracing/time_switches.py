"""The times at which a derivative jumps, read off its own comparisons of `t`.

A time that is only compared has no derivative, and a short burn can fall between two nodes. So each
comparison of the time with a parameter, such as `t >= start`, is cut out of the traced derivative. Steps
end where it flips, that end moves with the parameter, and during a step it is a constant.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, Bool, Float, Int

from jaxod.propagation._tracing.jaxpr import assemble, needed_for, run

_COMPARISONS = ("lt", "le", "gt", "ge")
_LINEAR = ("add", "sub", "neg", "broadcast_in_dim", "reshape", "squeeze", "convert_element_type", "copy")


class Exposed(NamedTuple):
    """A traced derivative, whose first input is the time, with its comparisons of the time set apart."""

    captured: dict[core.Var, Any]
    equations: list[Any]
    outputs: list[Any]
    comparisons: list[Any]


def _stays_linear(name: str, timed: list[bool], output: core.Var) -> bool:
    is_linear = name in _LINEAR or (name == "mul" and not all(timed)) or (name == "div" and not timed[1])
    return is_linear and output.aval.dtype == jnp.float64  # type: ignore[attr-defined]


def expose_comparisons(traced: core.ClosedJaxpr) -> Exposed:
    """Find where a linear function of the time is compared with a constant, inside inner `jit`s too."""
    whole = traced.jaxpr
    captured = dict(zip(whole.constvars, traced.consts, strict=True))
    fixed, linear = set(captured), {whole.invars[0]}
    equations: list[Any] = []
    compared: set[core.Var] = set()

    def visit(program: core.Jaxpr, names: dict[core.Var, Any]) -> list[Any]:
        def renamed(atoms: list[Any]) -> list[Any]:
            return [names.get(atom, atom) if isinstance(atom, core.Var) else atom for atom in atoms]

        for equation in program.eqns:
            name, inputs = equation.primitive.name, renamed(equation.invars)
            timed = [isinstance(atom, core.Var) and atom in linear for atom in inputs]
            if name == "jit" and any(timed):
                inner = equation.params["jaxpr"]
                own = [core.Var(variable.aval) for variable in inner.jaxpr.constvars]
                captured.update(zip(own, inner.consts, strict=True))
                fixed.update(own)
                scope = dict(zip(inner.jaxpr.constvars + inner.jaxpr.invars, own + inputs, strict=True))
                names.update(zip(equation.outvars, visit(inner.jaxpr, scope), strict=True))
                continue
            outputs = [core.Var(variable.aval) for variable in equation.outvars]
            names.update(zip(equation.outvars, outputs, strict=True))
            equations.append(equation.replace(invars=inputs, outvars=outputs))
            if all(not isinstance(atom, core.Var) or atom in fixed or atom in linear for atom in inputs):
                if not any(timed):
                    fixed.update(outputs)
                elif name in _COMPARISONS and outputs[0].aval.size:  # type: ignore[attr-defined]
                    compared.update(outputs)
                elif outputs and _stays_linear(name, timed, outputs[0]):
                    linear.update(outputs)
        return renamed(program.outvars)

    outputs = visit(whole, {})
    live = needed_for(outputs, equations)
    comparisons = [equation for equation in live if compared.intersection(equation.outvars)]
    if not comparisons:
        return Exposed(dict(zip(whole.constvars, traced.consts, strict=True)), whole.eqns, whole.outvars, [])
    return Exposed(captured, [e for e in live if not compared.intersection(e.outvars)], outputs, comparisons)


def _flips(whole: core.Jaxpr, exposed: Exposed) -> tuple[list[Array], list[Array]]:
    """When each comparison flips, and its value from then on."""
    sides = [side for comparison in exposed.comparisons for side in comparison.invars]
    inputs = [*exposed.captured, whole.invars[0]]
    program = assemble(whole, inputs, sides, needed_for(sides, exposed.equations))

    def differences(t: Array) -> list[Array]:
        values = run(program, *exposed.captured.values(), t)
        return [jnp.subtract(left, right) for left, right in zip(values[::2], values[1::2], strict=True)]

    times, outcomes = [], []
    at_zero, slopes = jax.jvp(differences, (jnp.zeros(()),), (jnp.ones(()),))
    for comparison, offset, slope in zip(exposed.comparisons, at_zero, slopes, strict=True):
        flips = (slope != 0) & jnp.isfinite(offset)
        time = -jnp.where(flips, offset, 0.0) / jnp.where(flips, slope, 1.0)
        times.append(jnp.where(flips, time, -jnp.inf).ravel())
        outcomes.append(getattr(jax.lax, comparison.primitive.name)(jnp.where(flips, slope, offset), 0.0))
    return times, outcomes


class Switches(eqx.Module):
    """Sorted times that no step may straddle. *Segment* k is what lies between times k - 1 and k."""

    times: Float[Array, "B"]
    ranks: Int[Array, "B"]
    """Where in `times` each comparison lies, and then each impulse."""
    outcomes: list[Bool[Array, "..."]]

    def __init__(self, whole: core.Jaxpr, exposed: Exposed, impulses: Float[Array, "K"] | None) -> None:
        parts, self.outcomes = _flips(whole, exposed) if exposed.comparisons else ([], [])
        times = jnp.concatenate(parts if impulses is None else [*parts, impulses])
        order = jnp.argsort(jax.lax.stop_gradient(times), stable=True)
        self.times, self.ranks = times[order], jnp.argsort(order)

    def segment_at(self, t: Float[Array, ""]) -> Int[Array, ""]:
        """What happens exactly at `t` has not happened yet."""
        return jnp.sum(self.times < t)

    def comparisons(self, segment: Int[Array, ""]) -> list[Bool[Array, "..."]]:
        passed, values = self.ranks < segment, []
        for outcome in self.outcomes:
            size = math.prod(outcome.shape)
            values.append(passed[:size].reshape(outcome.shape) == outcome)
            passed = passed[size:]
        return values

    def impulses(self, segment: Int[Array, ""], next_segment: Int[Array, ""]) -> Bool[Array, "K"]:
        """Which impulse, if any, lies between two neighbouring segments."""
        ranks = self.ranks[sum(outcome.size for outcome in self.outcomes) :]
        return (ranks < segment) != (ranks < next_segment)

    def ahead(self, segment: Int[Array, ""], direction: Any) -> Float[Array, ""]:
        """The end of `segment` in `direction`, on diffrax's clock: time multiplied by the direction."""
        index = segment - (direction < 0)
        return jnp.where((index >= 0) & (index < self.times.size), direction * self.times[index], jnp.inf)
