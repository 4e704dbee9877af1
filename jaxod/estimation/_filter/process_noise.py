"""What process noise adds to a belief over one step, from `t0` to `t1`.

White noise that enters the state's rates through `B` adds the covariance

    Q = integral of Phi(t1, s) B(s) B(s)^T Phi(t1, s)^T ds,    Phi(t1, s) = Phi(t1, t0) Phi(s, t0)^-1.

The integral is taken by Gauss-Legendre quadrature, on the step's own dense output. Its weights are positive,
so each node gives some columns of a factor of `Q`, and `Q` is never formed.

A stochastic parameter has the value `h z` added to it, where the states of its process obey
`z' = F z + noise`. The step is integrated with the parameter held. With `Psi(s)` the partials of the state at
`s` by the parameter, a lasting unit change at `s` moves the final state by
`G(s) = Psi(t1) - Phi(t1, s) Psi(s)`. A change of `z` at `s` then moves it by

    G(s) h + integral from s to t1 of G(u) h F exp(F (u - s)) du.

For `s = t0` the integral is the `drift`. At each node, the whole takes the place of `Phi(t1, s)` in `Q`. That
is exact to first order in the parameter, and needs no partials beyond those that the filter has anyway.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, PyTree

from jaxod.noise import Process, StateNoise
from jaxod.noise._internal import RateNoise
from jaxod.numerics._internal import solve

# Two Gauss-Legendre rules on [0, 1]: the finer gives the answer, the coarser checks it.
FINE, COARSE = 12, 8
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(count) for count in (FINE, COARSE)])
QUADRATURE_NODES = (_NODES + 1) / 2
TOLERANCE = 1e-4  # on the coarser rule's variances


NoiseSources = tuple[StateNoise | RateNoise, ...]


def noise_over_step(
    sources: NoiseSources,
    duration: Float[Array, ""],
    states: PyTree,
    stms: Float[Array, "nodes n n"],
    final_stm: Float[Array, "n n"],
) -> tuple[Float[Array, "n k"], Float[Array, ""]]:
    """A factor of the covariance that white noise adds over a step, and its error over the tolerance.

    `states` and `stms` (from the step's start) are at `QUADRATURE_NODES`. An error above 1, or NaN, means
    that the step is too long.
    """
    inputs = jax.vmap(lambda state: jnp.hstack([source(state) for source in sources]))(states)
    columns = final_stm @ jax.vmap(solve)(stms, inputs) * jnp.sqrt(duration * _WEIGHTS / 2)[:, None, None]
    fine, coarse = (jnp.sum(part**2, axis=(0, 2)) for part in (columns[:FINE], columns[FINE:]))
    return jnp.hstack(columns[:FINE]), variance_error(fine, coarse)


def variance_error(fine: Float[Array, "n"], coarse: Float[Array, "n"]) -> Float[Array, ""]:
    """The largest difference between the variances by the two rules, over the tolerance."""
    # The floor keeps rounding in elements that the noise never reaches from counting as error.
    allowed = TOLERANCE * fine + 1e-24 * fine.max() + 1e-300
    return jnp.max(jnp.abs(fine - coarse) / allowed)


class StochasticParameter(eqx.Module):
    """Independent copies of one process, each on one parameter. Their states lie one copy after another."""

    process: Process
    slots: tuple[int, ...] = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.slots) * self.process.size

    def outputs(self, states: Float[Array, "size ..."]) -> Float[Array, "copies ..."]:
        by_copy = states.reshape(len(self.slots), self.process.size, *states.shape[1:])
        return jnp.tensordot(self.process.output, by_copy, (0, 1))

    def initial_sqrt(self) -> Float[Array, "size size"]:
        return jnp.kron(jnp.eye(len(self.slots)), self.process.initial_sqrt())


class StochasticStep(NamedTuple):
    transition: Float[Array, "z z"]
    """Of the processes' states."""
    drift: Float[Array, "n z"]
    """What their starting values add to the final state, beyond their effect when held."""
    state_noise: Float[Array, "n k"]
    process_noise: Float[Array, "z k"]
    """With `state_noise`, a factor of the added covariance."""
    error: Float[Array, ""]
    """Of the quadrature, over its tolerance. Above 1, or NaN, the step is too long."""


def processes_over_step(
    stochastic: tuple[StochasticParameter, ...],
    duration: Float[Array, ""],
    sensitivities: Float[Array, "1+nodes n parameters"],
    state_slots: np.ndarray,
) -> StochasticStep:
    """One step of all the processes. The partials are at its end, then at `QUADRATURE_NODES`."""
    stms = sensitivities[:, :, state_slots]
    steps = []
    for part in stochastic:
        own = sensitivities[:, :, np.array(part.slots)]
        # G at each node.
        lasting = own[0] - stms[0] @ jax.vmap(solve)(stms[1:], own[1:])
        steps.append(_one_process(part.process, duration, lasting))
    transitions, drifts, state_noises, process_noises, errors = zip(*steps, strict=True)
    return StochasticStep(
        block_diag(*transitions),
        jnp.hstack(drifts),
        jnp.hstack(state_noises),
        block_diag(*process_noises),
        jnp.stack(errors).max(),
    )


def _one_process(
    process: Process, duration: Float[Array, ""], lasting: Float[Array, "nodes n copies"]
) -> StochasticStep:
    """The step of all the copies of one process, by the finer rule and checked by the coarser."""
    _, states, copies = lasting.shape
    lags = np.concatenate([rule.lags.ravel() for rule in _RULES])
    decays = jax.vmap(lambda lag: process.transition(lag)[0])(duration * lags)
    split = _RULES[0].lags.size
    fine = _respond(process, duration, _RULES[0], decays[:split], lasting[:FINE])
    coarse = _respond(process, duration, _RULES[1], decays[split:], lasting[FINE:])

    # A parameter that leaves the state alone, such as a bias, takes a step of any length in closed form.
    acts = (lasting != 0).any(axis=(0, 1))
    transition, alone = process.transition(duration)
    state_noise = jnp.pad(fine.state_noise, ((0, 0), (0, 0), (0, process.size)))
    process_noise = jnp.concatenate(
        [acts[:, None, None] * fine.process_noise, ~acts[:, None, None] * alone], axis=2
    )
    allowed = TOLERANCE * fine.drift_scale + 1e-12 * fine.drift_scale.max(axis=0) + 1e-300
    errors = [
        variance_error(*((part.state_noise**2).sum(axis=(1, 2)) for part in (fine, coarse))),
        variance_error(*((part.process_noise**2).sum(axis=1) * acts.any() for part in (fine, coarse))),
        jnp.max(jnp.abs(fine.drift - coarse.drift) / allowed),
    ]
    return StochasticStep(
        jnp.kron(jnp.eye(copies), transition),
        fine.drift.reshape(states, -1),
        state_noise.reshape(states, -1),
        block_diag(*process_noise),
        jnp.stack(errors).max(),
    )


class _Rule(NamedTuple):
    """A quadrature on [0, 1], and one for the rest of that interval from 0 and from each node."""

    weights: np.ndarray
    lags: np.ndarray  # (start, inner node), and in a last column the whole rest
    inner: np.ndarray  # (start, inner node, node): weights, with interpolation from the nodes


def _rule(count: int) -> _Rule:
    """`G` is known only at the nodes, so the inner integrals use the polynomial through those values."""
    legendre = np.polynomial.legendre
    roots, weights = legendre.leggauss(count)
    nodes = (roots + 1) / 2
    starts = np.append(0.0, nodes)[:, None]
    lags = (1 - starts) * np.append(nodes, 1.0)
    at_inner = legendre.legvander(2 * (starts + lags[:, :-1]) - 1, count - 1)
    interpolation = at_inner @ np.linalg.inv(legendre.legvander(roots, count - 1))
    return _Rule(weights / 2, lags, ((1 - starts) * weights / 2)[..., None] * interpolation)


_RULES = (_rule(FINE), _rule(COARSE))


class _Response(NamedTuple):
    drift: Float[Array, "n copies size"]
    drift_scale: Float[Array, "n copies size"]  # the drift if nothing in its integral cancelled
    state_noise: Float[Array, "n copies k"]
    process_noise: Float[Array, "size k"]


def _respond(
    process: Process,
    duration: Float[Array, ""],
    rule: _Rule,
    decays: Float[Array, "lags size size"],
    lasting: Float[Array, "nodes n copies"],
) -> _Response:
    """The integrals of the module's docstring by one rule. `decays` is `exp(F lag)` and `lasting` is `G`."""
    decays = decays.reshape(*rule.lags.shape, process.size, process.size)
    rates = process.output @ process.matrix @ decays[:, :-1]
    # Indices: i a start (t0, then each node), j an inner node, k a node, m a state of the process, n one of
    # the system, c a copy, w a source of noise. `later` is the integral from each start.
    kernel = duration * jnp.einsum("ijk,ijm->ikm", rule.inner, rates)
    later = jnp.einsum("ikm,knc->incm", kernel, lasting)
    inputs = jnp.sqrt(duration * rule.weights)[:, None, None] * process.inputs
    state_noise = jnp.einsum("incm,imw->nciw", lasting[..., None] * process.output + later[1:], inputs)
    return _Response(
        later[0],
        jnp.einsum("km,knc->ncm", jnp.abs(kernel[0]), jnp.abs(lasting)),
        state_noise.reshape(*lasting.shape[1:], -1),
        (decays[1:, -1] @ inputs).swapaxes(0, 1).reshape(process.size, -1),
    )
