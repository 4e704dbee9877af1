"""A day of a low orbit with J2 and drag: the state and its transition matrix, against heyoka."""

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo


def _heyoka(tolerance, compact=True, precision=float):
    import heyoka as hy

    equations = hy.var_ode_sys(leo.heyoka_equations(), hy.var_args.vars)
    options = {"tol": precision(tolerance), "compact_mode": compact, "fast_math": precision is float}
    integrator = hy.taylor_adaptive(equations, leo.STATE.astype(precision), fp_type=precision, **options)
    start = integrator.state.copy()

    def run():
        integrator.state[:], integrator.time = start, precision(0)
        integrator.propagate_until(precision(jx.DAY))
        return integrator.state[:3].astype(float), integrator.state[6:].reshape(6, 6).astype(float)

    run.tolerance = tolerance
    return run


def _exact():
    return harness.WithMatrix(*_heyoka(np.finfo(np.longdouble).eps, precision=np.longdouble)())


def run():
    ours, reference, first = harness.tuned_with_stm(leo.model(), _exact)
    # Compact code finds the tolerance, since unrolled code takes half a minute to compile.
    compact = harness.fastest([harness.Method("tol", _heyoka)], reference)
    unrolled = _heyoka(compact.run.tolerance, compact=False)
    theirs = harness.entry(unrolled, reference, f"unrolled, {compact.setting}")
    difference = harness.matrix_difference(ours.run()[1], unrolled()[1])
    yield {"peer": "heyoka", **harness.race(ours, theirs, 300), "matrix_difference": difference, **first}
