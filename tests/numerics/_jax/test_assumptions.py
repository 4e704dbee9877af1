"""What jaxod assumes of JAX's transformations. Some of it would fail in silence, so each has a test."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxod.numerics._internal import call_keeping_rule, largest_in_batch, open_jaxpr, run_jaxpr
from jaxod.numerics._jax.executables import compiler_options
from jaxod.numerics._jax.tracing import is_outermost, is_staging


@jax.custom_jvp
def opaque_growth(x, y):
    """y exp(x). Like a solver's iterations, its body has no derivative of any use."""
    return jax.lax.stop_gradient(y * jnp.exp(x))


@opaque_growth.defjvp
def _(primals, tangents):
    value = opaque_growth(*primals)
    return value, value * (tangents[0] + tangents[1] / primals[1])


def cubed(call):
    """exp(3 x), by a scan in which one argument of the call changes from pass to pass and one does not."""
    return lambda x: jax.lax.scan(lambda y, _: (call(opaque_growth, x, y), None), 1.0, length=3)[0]


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_a_rule_is_kept_inside_a_scan(outer, inner):
    """If this fails, second derivatives through a propagation, a light time or a fit are wrong."""
    assert jax.jit(outer(inner(cubed(call_keeping_rule))))(0.5) == pytest.approx(9 * np.exp(1.5), rel=1e-14)


def test_a_plain_call_loses_its_rule_only_before_jax_0_12():
    """The control, which also says which versions need `call_keeping_rule`."""
    found = jax.jit(jax.hessian(cubed(operator.call)))(0.5)
    assert found == pytest.approx(0.0 if jax.__version_info__ < (0, 12) else 9 * np.exp(1.5), rel=1e-14)


def test_an_open_jaxpr_takes_its_constants_as_inputs():
    table = np.array([2.0, 3.0])
    jaxpr, (captured,) = open_jaxpr(jax.make_jaxpr(lambda x: table * x)(1.0))
    assert (len(jaxpr.constvars), len(jaxpr.invars)) == (0, 2)
    assert run_jaxpr(jaxpr, 10 * np.asarray(captured), 2.0)[0].tolist() == [40.0, 60.0]


@pytest.mark.parametrize(
    "transform", [jax.jit, jax.grad, jax.jacfwd, lambda f: lambda x: jax.vmap(f)(x[None])]
)
def test_a_transformation_under_way_is_noticed(transform):
    seen = []
    transform(lambda x: (seen.append(is_outermost()), x)[1])(np.float64(1.0))
    assert (seen, is_outermost()) == ([False], True)


def test_the_compiler_takes_the_options_that_are_left():
    options = compiler_options()
    assert options or jax.default_backend() != "cpu"
    assert jax.jit(lambda x: x + 1, compiler_options=options)(1) == 2


def test_the_largest_in_a_batch_is_not_batched():
    largest = jax.vmap(jax.vmap(largest_in_batch, out_axes=None), out_axes=None)
    assert largest(np.array([[1, 5], [7, 2]])) == 7
    assert [bool(largest(np.array([[False, flag]]))) for flag in (False, True)] == [False, True]


def test_only_the_making_of_a_program_is_staging():
    seen = []

    def note(x):
        seen.append(is_staging())
        return x * x

    for transformed in (note, jax.grad(note), jax.jacfwd(note), jax.jit(note), jax.jit(jax.grad(note))):
        transformed(1.0)
    jax.vmap(jax.grad(note))(jnp.ones(2))
    jax.lax.map(note, jnp.ones(2))
    assert seen == [False, False, False, True, True, False, True]
