"""The function `propagate`."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import PyTree

from jaxod.numerics import InputError
from jaxod.numerics._internal import array_module, is_traced, on_device, with_leaves_in_si
from jaxod.propagation._driver.room import warn_of_long_traced_arc
from jaxod.propagation._driver.surface.report import contacts_of, report_contacts
from jaxod.propagation._events.event import Event
from jaxod.propagation._failure import raise_on_failure
from jaxod.propagation._flow import times_and_span
from jaxod.propagation._integrator import (
    FEWEST_STEPS,
    MOST_STEPS,
    Integrator,
    with_max_steps,
)
from jaxod.propagation._partials import integrate_with_partials, sample
from jaxod.propagation._system import System, SystemCapabilities, check_system
from jaxod.propagation._tracing.untraceable import tracing_of
from jaxod.propagation._trajectory import Trajectory, new_trajectory

STEP_MARGIN = 3  # over the nominal run's accepted steps: for rejected ones, and for harder samples


def propagate(
    system: System,
    times: Any,
    *,
    stm: bool = False,
    sensitivities: str | Iterable[str] = (),
    stop: Event | None = None,
    integrator: Integrator | None = None,
    throw: bool = True,
) -> Trajectory:
    """Integrate from the epoch to each of `times`, forward and backward.

    Works under `jit`, `vmap`, `jacfwd`, `grad` and `hessian`, by any leaf and by the times.
    A run that meets the surface of a body goes on, and warns with the time, except under `jit` and `vmap`.

    Args:
        system: a `Model`, or your own module with a field `state` and a method `derivative(t, state)`.
        times: seconds from the epoch, or epochs; one or an array, in any order.
        stm: also give the state transition matrix.
        sensitivities: dotted names, such as `"forces.drag.cd"`, by which to differentiate the states.
        stop: end at this event, in each direction. States beyond it are NaN; see `Trajectory.stop_time`.
        integrator: the solver and tolerance; by default `Integrator()`.
        throw: raise if the integration fails. When false, and always under tracing, look at `status`.

    Raises:
        CoverageError: a time lies outside the environment's span.
        PropagationError: the integration stopped early. Its `result` holds the part that was done.
    """
    check_system(system)
    system = with_leaves_in_si(system)
    if stop is not None and not isinstance(stop, Event):
        raise InputError(f"stop must be a jaxod.Event, not {type(stop).__name__}.")
    environment = SystemCapabilities(system).environment
    times, span = times_and_span(system, times)
    names = (sensitivities,) if isinstance(sensitivities, str) else tuple(sensitivities)
    warn_of_long_traced_arc(system, span, integrator)
    with tracing_of():
        dense, labels, parameter_labels = integrate_with_partials(
            system, span, integrator, bool(stm), names, stop
        )
    states, partials = sample(dense, times)
    by_state, by_parameters = partials if stm else None, None
    if names and partials is not None:
        whole = array_module(partials).asarray(partials)
        by_state, by_parameters = whole[..., : len(labels)] if stm else None, whole[..., len(labels) :]
    numbers = times, states, by_state, by_parameters, dense.solution.status
    trajectory = new_trajectory(*on_device(numbers), labels, parameter_labels, dense, environment)
    contacts = contacts_of(system, dense.solution)
    if throw:
        status = trajectory.status
        raise_on_failure(system, status, lambda: trajectory.span, span, integrator, trajectory, contacts)
    report_contacts(contacts)
    for name, t in () if is_traced(trajectory.status) else trajectory.empty_at.items():
        if not np.isnan(t):
            warnings.warn(
                f"The tank {name!r} ran empty at t = {float(t):.9g} s, which ends its firings.", stacklevel=2
            )
    return trajectory


def with_step_margin(model: PyTree, times: Any, integrator: Integrator | None) -> Integrator:
    """The integrator with room for the steps of any likely sample, judged by a run of the nominal model."""
    if isinstance(integrator, Integrator) and integrator.max_steps is not None:
        return integrator
    needed, steps = STEP_MARGIN * int(propagate(model, times, integrator=integrator).steps), FEWEST_STEPS
    while steps < needed:
        steps *= 2
    return with_max_steps(Integrator() if integrator is None else integrator, min(steps, MOST_STEPS))
