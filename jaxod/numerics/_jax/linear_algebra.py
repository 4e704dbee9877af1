"""Factorisations and solutions that are safe under `vmap` on a CPU.

jaxlib spreads a large batch of matrices over XLA's threads, and waits for them on one of those threads. With
as many such calls at once as there are cores, all wait for ever. So a CPU takes the matrices in turn here.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jaxtyping import Array, Float


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of a matrix and any further arrays. It has no derivative."""
    safe = jax.custom_batching.custom_vmap(function)

    @safe.def_vmap
    def over_batch(size: int, batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        together = jax.vmap(function, [0 if flag else None for flag in batched])

        def one_by_one(*arguments: Array) -> Any:
            pairs = list(zip(arguments, batched, strict=True))
            return jax.lax.map(lambda k: safe(*(x[k] if flag else x for x, flag in pairs)), jnp.arange(size))

        if batched[0]:
            results = jax.lax.platform_dependent(*arguments, cpu=one_by_one, default=together)
        else:
            results = together(*arguments)
        return results, jax.tree.map(lambda _: True, results)

    return safe


def _factorization(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    safe = jax.custom_jvp(_in_turn(function))
    safe.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return jax.jit(safe)


qr = _factorization(lambda matrix: tuple(jnp.linalg.qr(matrix)))
qr_triangle = _factorization(lambda matrix: jnp.linalg.qr(matrix, mode="r"))
svd = _factorization(lambda matrix: tuple(jnp.linalg.svd(matrix)))
cholesky = _factorization(lambda matrix: jnp.linalg.cholesky(matrix))
pinv = _factorization(lambda matrix: jnp.linalg.pinv(matrix))


def _solution(matrix: Array, values: Array, solver: Callable, transposed_solver: Callable) -> Array:
    held = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x,
        values,
        lambda _, b: _in_turn(solver)(held, b),
        lambda _, b: _in_turn(transposed_solver)(held.T, b),
    )


@jax.jit
def solve(matrix: Float[Array, "n n"], values: Float[Array, "n *k"]) -> Float[Array, "n *k"]:
    """The solution of `matrix @ x = values`."""
    return _solution(matrix, values, jnp.linalg.solve, jnp.linalg.solve)


@functools.partial(jax.jit, static_argnames="lower")
def solve_triangular(
    triangle: Float[Array, "n n"], values: Float[Array, "n *k"], lower: bool = False
) -> Float[Array, "n *k"]:
    """The solution of `triangle @ x = values`."""
    solvers = (
        functools.partial(jax.scipy.linalg.solve_triangular, lower=is_lower)
        for is_lower in (lower, not lower)
    )
    return _solution(jnp.tril(triangle) if lower else jnp.triu(triangle), values, *solvers)
