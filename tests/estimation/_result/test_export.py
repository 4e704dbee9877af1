import re

import jax
import pytest

import jaxod as jx
from jaxod.estimation import StateNoise
from tests.estimation import orbit

OPTIONS = {
    jx.batch: {},
    jx.ekf: {"process_noise": StateNoise(1e-12, frame="RTN"), "linearized": True, "max_passes": 5},
}


@pytest.mark.parametrize("estimator", OPTIONS)
def test_lowers_for_cuda_with_no_callbacks(estimator):
    data = orbit.plan([-60.0, 0.0, 60.0])
    leaves, structure = jax.tree.flatten(orbit.model())

    def solve(leaves, values):
        model = jax.tree.unflatten(structure, leaves)
        return jax.tree.leaves(
            estimator(model, data.replace(value=values), orbit.PRIORS, **OPTIONS[estimator])
        )

    text = jax.export.export(jax.jit(solve), platforms=["cuda"])(leaves, data.value).mlir_module()
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert "stablehlo.while" in text
    assert any(target.startswith("cusolver") for target in targets)
    assert not any("callback" in target or "lapack" in target for target in targets)
