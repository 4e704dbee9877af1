"""The result of targeting and of optimisation."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.design._constraint import Rows
from jaxod.numerics import DesignError, Status
from jaxod.numerics._internal import Table, as_html, as_text, is_traced

_MOST_NAMED = 3


class Solution(eqx.Module):
    """A design. If it failed, this is the nearest to feasible that was found."""

    model: PyTree
    """With the varied numbers at their new values."""
    labels: tuple[str, ...] = eqx.field(static=True)
    values: Float[Array, "size"]
    objective: Float[Array, ""] | None
    """None for targeting."""
    iterations: Int[Array, ""]
    status: Int[Array, ""]
    _rows: Rows

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.OK.value

    @property
    def violations(self) -> dict[str, float]:
        """How far each constraint that is not met lies beyond its limit, the worst in tolerances first."""
        rows = jax.device_get(self._rows.stacked)
        violation = np.asarray(rows.value - np.clip(rows.value, rows.lower, rows.upper))
        excess = np.nan_to_num(np.abs(violation) / rows.tolerance, nan=np.inf)
        return {
            self._rows.labels[k]: float(violation[k])
            for k in np.argsort(-excess, kind="stable")
            if excess[k] > 1
        }

    @property
    def message(self) -> str:
        """The outcome in words. A failure names the constraints that are not met."""
        count, failing = int(self.iterations), list(self.violations.items())
        if self.converged:
            return f"Converged in {count} iterations."
        if self.status == Status.NOT_FINITE:
            names = (
                ", ".join(name for name, value in failing[:_MOST_NAMED] if np.isnan(value))
                or "a cost or a derivative"
            )
            return (
                f"FAILED: at the first guess, {names} is not finite. A propagation inside may have run out "
                "of steps or tables, or an event may not have happened."
            )
        if not failing:
            return f"FAILED: every constraint is met, but no minimum was found in {count} iterations."
        named = "; ".join(f"{name} is off by {value:.4g}" for name, value in failing[:_MOST_NAMED])
        more = f"; and {len(failing) - _MOST_NAMED} more" * (len(failing) > _MOST_NAMED)
        return f"FAILED: infeasible from this first guess, after {count} iterations: {named}{more}."

    def _layout(self) -> tuple[list[str], list[Table]]:
        if is_traced(self) or np.ndim(self.status):
            return [f"Solution({len(self.labels)} variables, status={self.status!r})"], []
        rows = self._rows.stacked
        columns = zip(self._rows.labels, *jax.device_get((rows.value, rows.lower, rows.upper)), strict=True)
        cost = "" if self.objective is None else f" Objective {float(self.objective):.10g}."
        return [self.message + cost], [
            Table(
                ("variable", "value"),
                [(name, f"{x:.12g}") for name, x in zip(self.labels, np.asarray(self.values), strict=True)],
            ),
            Table(
                ("constraint", "value", "lower", "upper"),
                [(name, *(f"{x:.9g}" for x in row)) for name, *row in columns],
            ),
        ]

    def __repr__(self) -> str:
        return as_text(*self._layout())

    def _repr_html_(self) -> str:
        return as_html(*self._layout())


def finish_design(solution: Solution, throw: bool) -> Solution:
    """The solution, or with `throw` a `DesignError` if it is known to have failed."""
    if throw and not is_traced(solution) and not solution.converged:
        raise DesignError(solution.message.removeprefix("FAILED: "), solution)
    return solution
