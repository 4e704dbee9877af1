"""The unscented Kalman filter."""

import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxod.estimation._batch.editing import Exclude
from jaxod.estimation._filter.inputs import checked_gate, pose_filter
from jaxod.estimation._filter.one_pass import Options
from jaxod.estimation._filter.verbs import run_filter
from jaxod.estimation._problem.problem import Progress
from jaxod.estimation._problem.unknowns import Consider, SolveFor
from jaxod.estimation._result.fit import Fit
from jaxod.measurements._observations import Observations
from jaxod.noise._process_noise import ProcessNoise
from jaxod.numerics._arrays import as_checked
from jaxod.propagation._integrator import Integrator


def ukf(
    model: PyTree,
    observations: Observations,
    solve_for: SolveFor,
    *,
    exclude: Exclude = None,
    process_noise: ProcessNoise = None,
    consider: Consider = None,
    gate: ArrayLike | None = None,
    spread: ArrayLike = 0.5,
    smooth: bool = False,
    track: bool = True,
    resume: Fit | None = None,
    integrator: Integrator | None = None,
    throw: bool = True,
    progress: Progress | None = None,
) -> Fit:
    """Filter the observations in time order with sigma points, in square-root form and in one pass.

    The curvature of the dynamics and the measurements shifts the mean and widens the covariance, so it
    stays honest from a wider prior than `ekf` does. The estimate holds at the last observation.

    Args:
        spread: How many standard deviations from the mean the sigma points lie, as for
            `propagate_covariance`. The model must be valid at each of them.

    The other arguments, and the result, are those of `ekf`.
    """
    spread = as_checked(spread, "spread", positive=True)
    inputs = pose_filter(
        model,
        observations,
        solve_for,
        exclude=exclude,
        process_noise=process_noise,
        consider=consider,
        resume=resume,
    )
    options = Options(
        noise=inputs.noise,
        driven=inputs.driven,
        gate=checked_gate(gate),
        linearized=np.array(False),  # type: ignore[arg-type]
        iterations=1,
        track=bool(track),
        smooth=bool(smooth),
        spread=spread,
    )
    return run_filter(inputs, observations, options, 1, integrator, throw, progress)
