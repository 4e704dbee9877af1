"""A day of 16384 dispersed low orbits on all cores, against heyoka's batch mode and astrojax."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo

COUNT, CHECKED = 16384, 32
SIGMAS = {"state.r": 100.0, "state.v": 0.1}
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def study(model, integrator, count=COUNT, **options):
    return jx.studies.monte_carlo(
        model, SIGMAS, count, times=jx.DAY, linear=False, integrator=integrator, **options
    )


def _on_all_cores(work, starts):
    with ThreadPoolExecutor(CORES) as pool:
        return np.concatenate(list(pool.map(work, range(CORES), np.split(starts, CORES))))


def _heyoka(starts, checked, width, tolerance):
    import copy

    import heyoka as hy

    first = hy.taylor_adaptive_batch(
        leo.heyoka_equations(), starts[:width].T.copy(), tol=tolerance, fast_math=True
    )
    integrators = [copy.deepcopy(first) for _ in range(CORES)]

    def work(core, share):
        integrator, ends = integrators[core], []
        for batch in share.reshape(-1, width, 6):
            integrator.state[:] = batch.T
            integrator.set_time(0.0)
            integrator.propagate_until(jx.DAY)
            ends.append(integrator.state[:3].T.copy())
        return np.concatenate(ends)

    return lambda: (_on_all_cores(work, starts)[checked],)


def _astrojax(model):
    """Its Dormand-Prince steps under `vmap`, on the same forces. Its Nystrom method cannot take drag."""
    import astrojax
    from astrojax.integrators import AdaptiveConfig, dp54_step

    astrojax.set_dtype(jnp.float64)

    def rates(t, y):
        rate = model.derivative(t, jx.State(y[:3], y[3:]))
        return jnp.concatenate([rate.r, rate.v])

    def fly(start, tolerance):
        def step(carry):
            t, y, dt = carry
            taken = dp54_step(rates, t, y, jnp.minimum(dt, jx.DAY - t), AdaptiveConfig(tolerance, tolerance))
            return t + taken.dt_used, taken.state, taken.dt_next

        return jax.lax.while_loop(lambda carry: carry[0] < jx.DAY, step, (0.0, start, 60.0))[1][:3]

    flights = jax.jit(lambda rows, tolerance: jax.lax.map(lambda y: fly(y, tolerance), rows, batch_size=256))
    return lambda starts, tolerance: (
        lambda: (_on_all_cores(lambda _, rows: np.asarray(flights(rows, tolerance)), starts),)
    )


def run():
    model, found = leo.model(), {}

    def prepare(tolerance):
        integrator = jx.Integrator(rtol=tolerance)
        return lambda: (study(model, integrator)["state"].samples[found.get("checked", 0), :3],)

    def reference():
        # The error is the worst of these samples: half of them the farthest from the centre at the end.
        result = study(model, None)
        spread = np.linalg.norm((result["state"].samples - result["state"].mean)[:, :3], axis=1)
        found["checked"] = np.append(np.arange(CHECKED // 2), np.argsort(spread)[-CHECKED // 2 :])
        found["starts"] = result["inputs"].samples
        return np.array([leo.reference_end(start) for start in found["starts"][found["checked"]]])

    ours, ends, first = harness.tuned_jaxod(prepare, reference)
    import heyoka as hy

    widths = dict.fromkeys([hy.recommended_simd_size(), 2 * hy.recommended_simd_size()])
    prepare_batches = functools.partial(_heyoka, found["starts"], found["checked"])
    batches = [
        harness.Method(f"batches of {width}, tol", functools.partial(prepare_batches, width))
        for width in widths
    ]
    yield {"peer": "heyoka", **harness.race(ours, harness.fastest(batches, ends), 9), **first}
    # One run takes most of a minute, so it is tuned on the checked samples alone and timed once.
    fly, checked = _astrojax(model), found["starts"][found["checked"]]
    tolerance = next(
        float(one)
        for one in harness.TOLERANCES[harness.TOLERANCES < 1.01 * harness.DEFAULT][::-1]
        if harness.distance(fly(checked, one), ends) <= harness.ACCURACY
    )
    fly(found["starts"], 1e-7)()  # compiles
    seconds = [harness.seconds(each) for each in (ours.run, fly(found["starts"], tolerance))]
    yield {
        "peer": "astrojax",
        "ratio": seconds[1] / seconds[0],
        **dict(zip(["seconds", "peer_seconds"], seconds, strict=True)),
        "error": ours.error,
        "peer_error": harness.distance(fly(checked, tolerance), ends),
        "peer_setting": f"dp54, tolerance {tolerance:.2g}",
        **first,
    }
