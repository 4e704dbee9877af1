import jax
import numpy as np

from jaxod.numerics._tables import PolynomialTable, piece_nodes, slopes_at_nodes

NODES = -3.0 + 0.5 * (np.arange(6)[:, None] + (piece_nodes(9) + 1) / 2)
SAMPLES = np.stack([np.cos(NODES), np.sin(NODES)], axis=-1)


def test_values_and_derivatives_inside_and_nan_outside():
    def three(table, t):
        def sine(time):
            return table(time, row=1)

        return sine(t), jax.grad(sine)(t), jax.hessian(sine)(t)

    inside, outside = np.array([-3.0, -2.5, -1.234, 0.0]), np.array([-3.0001, 1e-9, 1e30, np.nan])
    table = PolynomialTable(-3.0, 0.5, SAMPLES, capacity=16)
    found = np.array(jax.jit(jax.vmap(three, (None, 0)))(table, np.concatenate([inside, outside])))
    np.testing.assert_allclose(found[0, :4], np.sin(inside), rtol=0, atol=1e-13)
    np.testing.assert_allclose(found[1:, :4], [np.cos(inside), -np.sin(inside)], rtol=0, atol=1e-9)
    assert np.isnan(found[:, 4:]).all()


def test_slopes_at_nodes():
    np.testing.assert_allclose(slopes_at_nodes(SAMPLES, 0.5)[..., 1], np.cos(NODES), rtol=0, atol=1e-11)
