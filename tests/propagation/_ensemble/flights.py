"""Ensembles, with which of their samples shared steps, and the single runs to compare them with."""

import jax
import jax.extend
import numpy as np
import pytest

import jaxod as jx


def flown(*arguments, **options):
    """The ensemble, and for each sample the round in which it followed a leader, or -1."""
    outcomes = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxod.propagation._ensemble.verb._report", lambda _, one, *rest: outcomes.append(one))
        ensemble = jx.propagate_ensemble(*arguments, **options)
    return ensemble, np.asarray(outcomes[0].round)


def flat(states, axes):
    """With the numbers of a state on one last axis, after so many leading ones."""
    leaves = [np.reshape(leaf, (*np.shape(leaf)[:axes], -1)) for leaf in jax.tree.leaves(states)]
    return np.concatenate(leaves, axis=-1)


def singly(system, times, values, integrator=None):
    rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
    runs = [jx.propagate(jx.replace(system, row), times, integrator=integrator) for row in rows]
    return np.array([flat(run.states, np.ndim(times)) for run in runs])


def scattered(system, sigmas, count, seed=0):
    random = np.random.default_rng(seed)
    centres = {name: np.asarray(jx.get(system, name)) for name in sigmas}
    return {
        name: one + sigmas[name] * random.normal(size=(count, *one.shape)) for name, one in centres.items()
    }


def while_predicates(jaxpr):
    """The shape of the condition of every `while` loop. Under `vmap` a masked loop has the batch's."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "while":
            yield equation.params["cond_jaxpr"].out_avals[0].shape
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from while_predicates(inner)
