"""The function `propagate_ensemble`, and its result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxod.numerics import InputError, PropagationError, Status
from jaxod.numerics._internal import (
    Selection,
    addressed_shape,
    array_module,
    as_float,
    call_keeping_rule,
    in_units_of,
    is_traced,
    select,
    stage,
    warn_caller,
    with_leaves_in_si,
)
from jaxod.propagation._driver.dense_output import DenseSolution
from jaxod.propagation._driver.room import warn_of_long_traced_arc, with_enough_steps
from jaxod.propagation._driver.surface.report import contacts_of
from jaxod.propagation._ensemble.derivatives import differentiable_states, flown_again
from jaxod.propagation._ensemble.rounds import Lead, Outcome, run_rounds
from jaxod.propagation._ensemble.samples import Samples
from jaxod.propagation._ensemble.widths import is_wide_setting
from jaxod.propagation._failure import explain_failure
from jaxod.propagation._flow import times_and_span
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._system import Layout, System, SystemCapabilities, check_system
from jaxod.propagation._tracing.closures import (
    call_without_derivatives,
    closes_over_tracer,
    without_derivatives,
)
from jaxod.propagation._tracing.untraceable import tracing_of


class Ensemble(eqx.Module):
    """The states of many samples at the requested times, which are seconds from the epoch.

    A model's states are in ICRF axes about its central body (m, m/s).
    """

    times: Float[Array, "*T"]
    states: PyTree
    """Like the system's state, with an axis of samples and then those of `times` in front. NaN for a sample
    that failed."""
    status: Int[Array, "samples"]
    """The `Status` of each sample."""
    contact_time: Float[Array, "samples"]
    """When each sample first met a surface, or NaN. Only the central body's is searched for each sample. It
    has no derivative."""


class _Run(NamedTuple):
    outcome: Outcome
    lead: Lead | None
    samples: Samples
    status: Int[Array, "count"]
    reached: Float[Array, "2"]
    """The span that all the samples covered."""


def propagate_ensemble(
    system: System,
    times: Any,
    values: Mapping[str, ArrayLike],
    *,
    integrator: Integrator | None = None,
    wide: bool | None = None,
    throw: bool = True,
) -> Ensemble:
    """Propagate many samples of `system` together, from the epoch to each of `times`.

    Sample k is `replace(system, {name: array[k]})`, and has the accuracy of its own `propagate`. It works
    under `jit`, `vmap`, `jacfwd`, `grad` and `hessian`, by the values, the times and any leaf of `system`.
    A sample that fails harms no other, and its derivatives are zero.

    Args:
        system: a `Model`, or your own module with a field `state` and a method `derivative(t, state)`.
        times: seconds from the epoch, or epochs; one or an array, in any order.
        values: `{name: array}` with dotted names, in SI units. Each array has the samples on its first axis,
            followed by the shape that `get` gives for the name.
        integrator: the solver and tolerance; by default `Integrator()`. Only its solver shares steps.
        wide: whether as many samples as fit in memory advance at once, as suits a GPU, or only as many as
            fit in a CPU's cache. By default it follows the device. It changes results only within tolerance.
        throw: raise if any sample fails. When false, and always under `jit` or `vmap`, look at `status`.

    Raises:
        CoverageError: a time lies outside the environment's span.
        PropagationError: a sample stopped early. Its `result` holds the ensemble.
    """
    check_system(system)
    system, is_wide = with_leaves_in_si(system), is_wide_setting(wide)
    times, span = times_and_span(system, times)
    selection, rows = _rows_of(system, values)
    warn_of_long_traced_arc(system, span, integrator)
    is_hidden = closes_over_tracer(system)

    def run(integrator: Integrator) -> _Run:
        samples = Samples(system, selection, rows, times.ravel(), np.zeros(()), integrator)  # type: ignore[arg-type]
        held = without_derivatives(samples)
        outcome, lead, reached = (
            call_without_derivatives(lambda: _fly(held, is_wide)) if is_hidden else _fly(held, is_wide)
        )
        return _Run(outcome, lead, samples, outcome.status, reached)

    with tracing_of():
        outcome, lead, samples, *_ = with_enough_steps(run, system, span, integrator)
        states = _states(samples, outcome, lead, times.shape, is_wide, is_hidden)
    ensemble = Ensemble(as_float(times), states, outcome.status, outcome.contact)
    if not is_traced(outcome.status):
        _report(system, outcome, ensemble, rows, span, integrator, throw)
        _warn_of_other_bodies(system, lead)
    return ensemble


def _rows_of(system: System, values: Any) -> tuple[Selection, Float[Array, "count size"]]:
    if not isinstance(values, Mapping) or not values:
        raise InputError("values must be {name: array}, with the samples on the first axis of each array.")
    selection = select(system, list(values))
    columns: list[Any] = []
    for name, given in values.items():
        shape, array = addressed_shape(system, name), as_float(in_units_of(system, name, given, name), name)
        if not array.ndim or not len(array) or array.shape[1:] != shape:
            wanted = ", ".join(map(str, ("samples", *shape)))
            raise InputError(f"The values of {name} must have shape ({wanted}), not {array.shape}.")
        if columns and len(array) != len(columns[0]):
            raise InputError(
                f"{name} has {len(array)} samples, but {next(iter(values))} has {len(columns[0])}."
            )
        columns.append(array_module(array).asarray(array).reshape(len(array), -1))
    return selection, array_module(columns).concatenate(columns, axis=1)


def _most_central(rows: Float[Array, "count size"]) -> Float[Array, "size"]:
    """The row nearest the median. That itself may be no possible sample, as for states round an orbit."""
    some = rows[:: -(-len(rows) // 1024)]
    offsets = abs(some - jnp.nanmedian(some, axis=0))
    spreads = jnp.nanmean(offsets, axis=0)
    distances = jnp.sum((offsets / jnp.where(spreads > 0, spreads, 1.0)) ** 2, axis=1)
    return some[jnp.argmin(jnp.nan_to_num(distances, nan=np.inf))]


@stage("an ensemble")
def _fly(samples: Samples, is_wide: bool) -> tuple[Outcome, Lead | None, Float[Array, "2"]]:
    outcome, lead = run_rounds(samples, _most_central(samples.rows), is_wide)
    # A manoeuvre whose time is NaN just never happens, so nothing else would show it.
    is_void = jnp.isnan(samples.rows).any(axis=1) & (outcome.status == Status.OK)
    outcome = outcome._replace(
        states=jnp.where(is_void[:, None, None], np.nan, outcome.states),
        status=jnp.where(is_void, Status.INTEGRATION_FAILED, outcome.status).astype(int),
    )
    reached = jnp.where(
        outcome.status[:, None] == Status.MAX_STEPS, outcome.reached, np.array([-np.inf, np.inf])
    )
    return outcome, lead, jnp.stack([reached[:, 0].max(), reached[:, 1].min()])


@stage("the states of an ensemble")
def _states(
    samples: Samples,
    outcome: Outcome,
    lead: Lead | None,
    shape: tuple[int, ...],
    is_wide: bool,
    is_hidden: bool,
) -> PyTree:
    if is_hidden:  # a rule would not see the numbers in a user's closure
        again = flown_again(samples, outcome, lead, is_wide)
        flat = outcome.states + (again - jax.lax.stop_gradient(again))
    else:
        flat = call_keeping_rule(lambda: differentiable_states(samples, outcome, lead, is_wide=is_wide))
    states = jax.vmap(jax.vmap(ravel_pytree(samples.system.state)[1]))(flat)
    return jax.tree.map(lambda leaf: leaf.reshape(len(flat), *shape, *leaf.shape[2:]), states)


def _report(
    system: System,
    outcome: Outcome,
    ensemble: Ensemble,
    rows: Float[Array, "count size"],
    span: Any,
    integrator: Integrator | None,
    throw: bool,
) -> None:
    status, contact = np.asarray(outcome.status), np.asarray(outcome.contact)
    if throw and (failed := np.flatnonzero(status)).size:
        known, k = None if is_traced(span) else span, failed[0]
        if status[k] == Status.OUT_OF_SPAN and known is not None:
            SystemCapabilities(system).environment.check_covers(*known)  # type: ignore[union-attr]
        if not is_traced(rows) and np.isnan(rows)[k].any():
            words = "One of its values is NaN."
        else:
            words = explain_failure(system, status[k], np.asarray(outcome.reached)[k], integrator, known)
        raise PropagationError(
            f"{failed.size} of {status.size} samples failed; with throw=False the others are returned. "
            f"Sample {k}: {words}",
            ensemble,
        )
    if (has_met := ~np.isnan(contact) & (status == Status.OK)).any():
        warn_caller(
            f"{has_met.sum()} of the samples met the surface, the first at t = "
            f"{min(contact[has_met], key=abs):.6g} s. Nothing stops them there, so their later states are "
            "not those of a real spacecraft. See contact_time."
        )
    if (emptied := np.flatnonzero(np.asarray(outcome.has_emptied) & (status == Status.OK))).size:
        warn_caller(
            f"A tank ran empty in {emptied.size} of the samples, which ends its firings. The first is "
            f"sample {emptied[0]}."
        )


def _warn_of_other_bodies(system: System, lead: Lead | None) -> None:
    """Only the leader has kept its steps, so it alone can be searched."""
    if lead is None:
        return
    zero: Any = np.int64(0)
    for contact in contacts_of(system, DenseSolution(lead.steps, Layout(system.state), None, zero, zero)):
        if not contact.is_central:
            warn_caller(f"{contact} That is the sample nearest the median. The others were not searched.")
