"""The reverse-mode gradient of an end position by all the 70x70 coefficients, against one propagation."""

import equinox as eqx
import jax
import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo

DIRECTION = np.array([2.0, -1.0, 2.0]) / 3


def plain(model, tolerance):
    integrator = jx.Integrator(rtol=tolerance)
    return lambda: (np.asarray(jx.propagate(model, jx.DAY, integrator=integrator).states.r), integrator)


@jax.jit
def _gradient(model, integrator):
    def along(field):
        varied = eqx.tree_at(lambda m: m.forces["gravity"], model, field)
        return jx.propagate(varied, jx.DAY, integrator=integrator).states.r @ DIRECTION

    return jax.grad(along)(model.forces["gravity"])


def run():
    model = leo.in_field(70)
    propagation = harness.tuned_jaxod(lambda tolerance: plain(model, tolerance))[0]

    def gradient_with(integrator):
        return lambda: jax.block_until_ready(_gradient(model, integrator))

    gradient, untuned = gradient_with(propagation.run()[1]), gradient_with(jx.Integrator())
    first = harness.first_call(untuned) | {"default_seconds": harness.warm_seconds(untuned)}
    name, step = "forces.gravity.c[40,13]", 1e-7  # which moves the end by 0.1 m, far above its rounding
    ends = [
        plain(jx.replace(model, {name: jx.get(model, name) + d}), harness.TIGHT)()[0] for d in (step, -step)
    ]
    difference = float(gradient().c[40, 13] / ((ends[0] - ends[1]) @ DIRECTION / (2 * step)) - 1)
    row = harness.race(propagation._replace(run=gradient), propagation, 15)
    yield {"peer": "one propagation", **row, "matrix_difference": abs(difference), **first}
