"""Process and measurement noise by maximum likelihood, through the extended Kalman filter."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from jaxod.estimation._batch.editing import Exclude
from jaxod.estimation._filter.inputs import checked_gate, pose_filter
from jaxod.estimation._filter.one_pass import Options
from jaxod.estimation._filter.verbs import log_likelihood, run_filter
from jaxod.estimation._problem.problem import Problem, check_count
from jaxod.estimation._problem.unknowns import Consider, SolveFor
from jaxod.measurements._observations import Observations
from jaxod.noise._process_noise import ProcessNoise
from jaxod.numerics._arrays import is_traced
from jaxod.numerics._display import Table, as_html, as_text
from jaxod.numerics._errors import EstimationError, InputError, Status
from jaxod.propagation._integrator import Integrator, with_enough_steps
from jaxod.studies._minimize import Point, evaluator, minimize
from jaxod.studies._noise_levels import choose_levels, scaled, scaled_noise

_MOST_IN_FORWARD_MODE = 16  # levels; reverse mode compiles more slowly, but its run does not grow with them
_LONGEST_STEP = 2.0  # in a logarithm
_FLAT_SLOPE = 1e-3  # of the log-likelihood by a logarithm
_CLOSE_ENOUGH = 0.05  # standard errors from the maximum
_DIFFERENCE = 0.01  # in a logarithm
_LEAST_CURVATURE = 1e-4


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class NoiseTuning:
    """The result of `tune_noise`. Pass `observations` and `process_noise` on to a filter."""

    process_noise: ProcessNoise
    """The tuned process noise, in the form in which it was given."""
    observations: Observations
    """The observations with their tuned sigmas."""
    labels: tuple[str, ...]
    estimate: Float[np.ndarray, "n"]
    """The tuned levels, in their own SI units. That of a group of rows is the RMS of their sigmas."""
    log_covariance: Float[np.ndarray, "n n"]
    """Of the natural logarithms of `estimate`, from the likelihood's curvature."""
    history: Float[np.ndarray, "step n"]
    """The levels after each step, the first guess first."""
    log_likelihood_history: Float[np.ndarray, "step"]
    converged: bool

    @property
    def log_likelihood(self) -> float:
        """The filter's, at `estimate`."""
        return float(self.log_likelihood_history.max())

    @property
    def log_sigma(self) -> Float[np.ndarray, "n"]:
        """Standard errors of the logarithms: 0.1 is about 10%. Above 1, the data hardly fix the level."""
        return np.sqrt(np.diag(self.log_covariance))

    def _display(self) -> tuple[list[str], list[Table]]:
        steps, first = len(self.history) - 1, self.log_likelihood_history[0]
        outcome = "Tuned" if self.converged else "WARNING: not converged"
        sentences = [f"{outcome} in {steps} steps. Log-likelihood {first:.2f} to {self.log_likelihood:.2f}."]
        if loose := [
            label for label, sigma in zip(self.labels, self.log_sigma, strict=True) if not sigma <= 1
        ]:
            sentences.append(f"WARNING: the data hardly determine {', '.join(loose)}.")
        columns = zip(self.labels, self.history[0], self.estimate, self.log_sigma, strict=True)
        rows = [(label, f"{start:.4g}", f"{end:.4g}", f"{sigma:.2g}") for label, start, end, sigma in columns]
        return sentences, [Table(("level", "start", "tuned", "sigma of log"), rows)]

    def __repr__(self) -> str:
        return as_text(*self._display())

    def _repr_html_(self) -> str:
        return as_html(*self._display())


class _Sized(NamedTuple):
    status: int
    reached: Any
    integrator: Integrator
    failure: Any = None


def tune_noise(
    model: PyTree,
    observations: Observations,
    solve_for: SolveFor,
    *,
    process_noise: ProcessNoise = None,
    tune: str | Iterable[str] = "process_noise",
    exclude: Exclude = None,
    consider: Consider = None,
    integrator: Integrator | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_iterations: int = 100,
) -> NoiseTuning:
    """The noise levels that maximise the log-likelihood of `ekf`. The search runs on the host, in logarithms.

    Args:
        process_noise: As for `ekf`. It is the first guess, as the observations' sigmas are.
        tune: The names of the levels. `"process_noise"` takes each positive number in that argument but a
            process's `initial_sigma`; a longer name such as `"process_noise.forces.drag.cd.tau"` takes a
            part. `"sigma"` scales the sigmas of each kind of observation by one factor, `"sigma.range"` those
            of one kind, `"sigma.range.7090"` those of one station, and `*` stands for each kind or station.
        optimizer: Any optax optimiser, in place of L-BFGS.
        max_iterations: The most steps. If they do not suffice, `converged` is false.

    The other arguments are those of `ekf`. There is no gate, since rejecting rows would raise the
    likelihood: `exclude` the outliers.
    """
    steps = check_count(max_iterations, "max_iterations")
    inputs = pose_filter(
        model, observations, solve_for, exclude=exclude, process_noise=process_noise, consider=consider
    )
    if is_traced(inputs):
        raise InputError("tune_noise runs on the host. Under a transformation, use ekf(...).log_likelihood.")
    problem, position = inputs.problem, inputs.position
    used = np.asarray(problem.usable())[position]
    levels = choose_levels(tune, process_noise, observations, used)
    of_padded_row = np.full(problem.bound.valid.size, len(levels.labels))
    of_padded_row[position] = levels.of_row
    options = Options(inputs.noise, inputs.driven, checked_gate(None), np.array(False), 1, False, False)  # type: ignore[arg-type]
    start, forward = np.zeros(len(levels.labels)), len(levels.labels) <= _MOST_IN_FORWARD_MODE
    arguments = (levels.of_number, of_padded_row, problem, options)

    def attempt(sized: Integrator) -> _Sized:
        if evaluator(_loss, start, *arguments, sized, forward=forward)(start).is_finite:
            return _Sized(Status.OK, None, sized)
        # Only the filter itself can say why, and it is compiled only for that.
        fit = run_filter(inputs, observations, options, 1, sized, False, None)
        return _Sized(int(fit.status), fit._diagnosis.reached, sized, fit)

    *_, sized, failure = with_enough_steps(attempt, problem.system, problem.rough_span(), integrator)
    if failure is not None:
        reason = "Its likelihood has no finite gradient." if failure.converged else failure.message
        raise EstimationError(f"The filter fails at the first guess of the noise. {reason}", failure)
    search = {"optimizer": optimizer, "steps": steps, "tolerance": _FLAT_SLOPE, "max_step": _LONGEST_STEP}
    best, history = minimize(_loss, start, *arguments, sized, forward=forward, **search)  # type: ignore[arg-type]

    best, evaluate = np.asarray(best), evaluator(_loss, start, *arguments, sized, forward=forward)
    covariance, slope = _covariance(evaluate, best), evaluate(best).gradient
    factors = np.append(np.exp(best), 1.0)
    return NoiseTuning(
        process_noise=scaled_noise(process_noise, factors[levels.of_number]),
        observations=observations.replace(sigma=observations.sigma * factors[levels.of_row]),
        labels=levels.labels,
        estimate=levels.start * factors[:-1],
        log_covariance=covariance,
        history=levels.start * np.exp(history.position),
        log_likelihood_history=-history.loss,
        # Integration error can end a line search before the slope is flat, but well within the uncertainty.
        converged=history.converged or bool(slope @ covariance @ slope < _CLOSE_ENOUGH**2),
    )


def _loss(
    logarithms: Float[Array, "n"],
    of_number: Array,
    of_row: Array,
    problem: Problem,
    options: Options,
    integrator: Integrator,
) -> Float[Array, ""]:
    """Minus the log-likelihood, with each level its first guess times the exponential of its logarithm."""
    factors = jnp.append(jnp.exp(logarithms), 1.0)
    noise, driven = scaled((options.noise, options.driven), factors[of_number])
    bound = dataclasses.replace(problem.bound, sigma=problem.bound.sigma * factors[of_row])
    options = dataclasses.replace(options, noise=noise, driven=driven)
    return -log_likelihood(dataclasses.replace(problem, bound=bound), options, integrator)


def _covariance(evaluate: Callable[[np.ndarray], Point], best: np.ndarray) -> Float[np.ndarray, "n n"]:
    """The inverse Hessian of the loss, by differences of its gradient. A flat direction gets 100^2."""
    steps = _DIFFERENCE * np.eye(best.size)
    pairs = [(evaluate(best + step), evaluate(best - step)) for step in steps]
    if not all(point.is_finite for pair in pairs for point in pair):
        return np.full(steps.shape, np.nan)
    hessian = np.array([plus.gradient - minus.gradient for plus, minus in pairs]) / (2 * _DIFFERENCE)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.maximum(curvatures, _LEAST_CURVATURE) @ axes.T
