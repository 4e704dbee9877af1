import functools
import os
import pickle
import re
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import jaxod as jx
from jaxod.numerics._internal import bytes_needed
from jaxod.studies import Gaussian, Uniform, monte_carlo
from jaxod.studies._monte_carlo.result import collect
from jaxod.studies._monte_carlo.study import local_blocks, run_samples
from tests.estimation import spring
from tests.propagation._ensemble.flights import while_predicates

TOY = {"a": np.array([1e7, 2.0]), "b": 3.0, "c": 4.0, "d": 5.0, "e": 1.0}
COVARIANCE = np.array([[1e-4, 0, 0.018], [0, 1, 0], [0.018, 0, 4]])
SPRING_COVARIANCE = 1e-2 * np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]])


def lognormal(key, nominal):
    return nominal * jnp.exp(0.1 * jax.random.normal(key))


SPREADS = {("a", "b"): Gaussian(COVARIANCE), "c": 0.5, "d": Uniform(3.0), "e": lognormal}


def outputs(toy, key):
    status = jnp.where(toy["d"] > 7.9, jx.Status.DIVERGED, 0)
    return {
        "sum": toy["b"] + 2 * toy["c"],
        "root": jnp.sqrt(toy["d"] - 2.1),
        "noise": jax.random.normal(key, (3, 2)),
        "status": status,
    }


def run(samples=4000, **options):
    return monte_carlo(TOY, SPREADS, samples, function=outputs, **{"linear": False} | options)


class _Built(Exception):
    pass


def study_of(*arguments, **options):
    def stop(study, *_):
        raise _Built(study)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(_Built) as built:
        patch.setattr("jaxod.studies._monte_carlo.verb.run_study", stop)
        monte_carlo(*arguments, **options)
    return built.value.args[0]


@pytest.fixture(scope="module")
def result():
    return run(linear=True)


def test_draws_follow_their_distributions(result):
    inputs = result["inputs"]
    assert inputs.labels == ("a[0]", "a[1]", "b", "c", "d", "e")
    covariance = np.diag([0, 0, 0, 0.25, 3.0, np.exp(0.01) * np.expm1(0.01)])
    covariance[:3, :3] = COVARIANCE
    sigma = np.sqrt(np.diag(covariance))
    for found in (np.cov(inputs.samples.T), inputs.linear_covariance):
        assert np.abs((found - covariance) / np.outer(sigma, sigma)).max() < 4 * np.sqrt(2 / 4000)
    offset = inputs.samples.mean(axis=0) - [1e7, 2, 3, 4, 5, np.exp(0.005)]
    assert np.abs(offset / sigma).max() < 4 / np.sqrt(4000)
    assert np.abs(inputs.samples[:, 4] - 5).max() <= 3


def test_failed_samples_are_flagged_and_counted(result):
    d = result["inputs"].samples[:, 4]
    expected = np.select([d > 7.9, d < 2.1], [jx.Status.DIVERGED, jx.Status.NOT_FINITE])
    np.testing.assert_array_equal(result.status, expected)
    assert result.failures == {"NOT_FINITE": (d < 2.1).sum(), "DIVERGED": (d > 7.9).sum()}
    np.testing.assert_array_equal(np.isnan(result["sum"].samples), expected != 0)
    assert f"exclude {np.count_nonzero(expected)} of 4000" in repr(result)
    assert "WARNING" in result._repr_html_()


def test_streamed_statistics_are_those_of_the_samples(result):
    streamed = run(keep=False)
    for name in result:
        good, found = result[name].samples[result.status == 0], streamed[name]
        assert found.samples is None
        assert found.count == len(good)
        np.testing.assert_allclose(found.mean, good.mean(axis=0), rtol=1e-12)
        np.testing.assert_allclose(found.sigma, good.std(axis=0, ddof=1), rtol=1e-8)
        np.testing.assert_array_equal([found.minimum, found.maximum], [good.min(axis=0), good.max(axis=0)])
    noise = result["noise"].samples[result.status == 0]
    np.testing.assert_allclose(streamed["noise"].covariance[1], np.cov(noise[:, 1].T), rtol=1e-10)


def test_comparison_with_the_linear_covariance(result):
    total = result["sum"]
    np.testing.assert_allclose([total.linear_mean, total.linear_sigma], [11, np.sqrt(5)])
    np.testing.assert_allclose(total.nees, np.nanmean((total.samples - 11) ** 2) / 5)
    np.testing.assert_allclose(total.sigma_ratio, np.nanstd(total.samples, ddof=1) / np.sqrt(5))


def test_a_sample_depends_only_on_the_seed_and_its_number(result):
    small = run(200, block_size=1)
    assert small.failed.size  # so some blocks hold no good sample
    np.testing.assert_allclose(small["sum"].sigma, np.nanstd(small["sum"].samples, ddof=1))
    for name in ("inputs", "noise"):
        np.testing.assert_allclose(small[name].samples, result[name].samples[:200], rtol=1e-14)
    for seed in (1, 2**32):
        other = run(20, block_size=1, seed=seed)["inputs"].samples
        assert not np.isin(other[:, 1], result["inputs"].samples[:, 1]).any()


def test_pickled_study_and_any_order_of_blocks_give_the_same_bits(result):
    study = pickle.loads(pickle.dumps(study_of(TOY, SPREADS, 4000, function=outputs)))
    blocks = list(local_blocks(study, np.random.default_rng(0).permutation(study.block_count).tolist()))
    shuffled = collect(study, blocks + blocks[:2], {}, lambda *_: None)
    for name in result:
        np.testing.assert_array_equal(shuffled[name].covariance_sqrt, result[name].covariance_sqrt)
    with pytest.raises(jx.JaxodError, match="never arrived"):
        collect(study, blocks[1:], {}, lambda *_: None)


def test_blocks_run_side_by_side_and_not_far_ahead(monkeypatch):
    meeting, started = threading.Barrier(3, timeout=60), []

    class Study:
        sampler, block_size, wide = object(), 1, None

        def run_block(self, index):
            started.append(index)
            return meeting.wait() if 1 <= index <= 3 else None

    monkeypatch.setattr("jaxod.studies._monte_carlo.study._thread_count", lambda: 3)
    for index, _ in local_blocks(Study(), range(100)):
        assert max(started) <= index + 6
    assert sorted(started) == list(range(100))


def test_progress(result, capsys):
    calls = []
    run(progress=lambda *counts: calls.append(counts))
    assert [done for done, _ in calls] == [*range(256, 4000, 256), 4000]
    assert capsys.readouterr().err == ""
    run(progress=True)
    assert f"4000/4000 {result.failed.size} failed" in capsys.readouterr().err


def test_a_study_with_no_good_sample_warns():
    with pytest.warns(RuntimeWarning, match="FAILED.*3 of 3"):
        lost = monte_carlo(TOY, None, 3, function=lambda toy, key: jnp.log(-toy["b"]))
    assert np.isnan([lost["value"].mean, lost["value"].sigma]).all()
    assert "nan" in repr(lost)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": 0}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"block_size": 1.5}, "block_size must be"),
        ({"wide": "yes"}, "wide must be"),
        ({"times": None}, "give one of"),
        ({"function": outputs}, "give one of"),
        ({"solve_for": "state"}, "need observations"),
        ({"times": None, "observations": spring.observe(spring.spring(), [1.0])}, "needs solve_for"),
        ({"times": None, "function": lambda model, key: model}, "must return arrays"),
        ({"disperse": {"omga": 1.0}}, "Did you mean 'omega'"),
        ({"disperse": {"omega": -1.0}}, "sigma of 'omega' must be 0 or more"),
        ({"disperse": {"state": np.eye(3)}}, r"Gaussian\(covariance\)"),
        ({"disperse": {"state": 1.0, "state[0]": 1.0}}, "named twice"),
        ({"disperse": {"state": lambda key, nominal: 1.0}}, "gave shape"),
        ({"disperse": np.eye(2)}, "must have shape"),
        ({"disperse": -np.eye(3)}, "semi-definite"),
        ({"disperse": "state"}, "disperse must be"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"disperse": {"omega": 0.1}, "samples": 4, "times": [-1.0, 4.0]} | changes
    with pytest.raises(jx.InputError, match=message):
        monte_carlo(spring.spring(), **arguments)


@pytest.fixture(scope="module")
def propagated():
    return monte_carlo(spring.spring(), SPRING_COVARIANCE, 50, times=[-1.0, 4.0], seed=3)


def test_propagation_matches_the_matrix_exponential(propagated):
    stms = np.array([expm(spring.a_matrix(spring.spring()) * t) for t in (-1.0, 4.0)])
    state = propagated["state"]
    expected = np.einsum("tij,kj->kti", stms, propagated["inputs"].samples)
    np.testing.assert_allclose(state.samples, expected, atol=1e-9)
    np.testing.assert_allclose(state.linear_covariance, stms @ SPRING_COVARIANCE @ stms.mT, atol=1e-10)
    np.testing.assert_allclose(state.nees, propagated["inputs"].nees, rtol=1e-6)


def test_the_setting_of_a_gpu_gives_the_same_samples(propagated):
    options = {"times": [-1.0, 4.0], "seed": 3, "linear": False, "wide": True}
    wide = monte_carlo(spring.spring(), SPRING_COVARIANCE, 300, **options)
    np.testing.assert_allclose(wide["state"].samples[:50], propagated["state"].samples, atol=1e-10)


def test_a_block_that_needs_too_much_memory_is_run_in_parts(result, monkeypatch):
    study, sizes = study_of(TOY, SPREADS, 4000, function=outputs), []
    needed = bytes_needed(run_samples, study.sampler, np.zeros(256, np.uint32), None, False)
    assert needed > 256 * 8 * 14  # its results alone

    @functools.wraps(run_samples)
    def watched(sampler, numbers, *options):
        sizes.append(bytes_needed(run_samples, sampler, numbers, *options))
        return run_samples(sampler, numbers, *options)

    monkeypatch.setattr("jaxod.studies._monte_carlo.study.run_samples", watched)
    monkeypatch.setattr("jaxod.studies._monte_carlo.study.memory_budget", lambda: int(0.4 * needed))
    block = study.run_block(1)
    assert len(sizes) == 3
    assert max(sizes) <= 0.4 * needed
    np.testing.assert_allclose(block["samples/0"], result["sum"].samples[256:512], rtol=1e-14)


SHARDED = """
import functools, sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
jax.config.update("jax_disable_most_optimizations", True)
import jaxod as jx
from jaxod.studies._monte_carlo import study as module
from tests.studies._monte_carlo.test_monte_carlo import SPRING_COVARIANCE, spring

@functools.wraps(module.run_samples)
def watched(*arguments, run=module.run_samples):
    outputs = run(*arguments)
    assert [shard.data.shape for shard in outputs.status.addressable_shards] == [(17,)] * 3
    return outputs

module.run_samples = watched
result = jx.studies.monte_carlo(
    spring.spring(), SPRING_COVARIANCE, 50, times=[-1.0, 4.0], seed=3, block_size=50, linear=False,
    integrator=jx.Integrator(max_steps=72),
)
np.savez(sys.argv[1], **{name: result[name].samples for name in result})
"""


def test_three_devices_give_the_same_samples(propagated, tmp_path, pytestconfig):
    command = [sys.executable, "-c", SHARDED, tmp_path / "samples.npz"]
    subprocess.run(command, check=True, cwd=pytestconfig.rootpath, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    with np.load(tmp_path / "samples.npz") as sharded:
        np.testing.assert_allclose(sharded["inputs"], propagated["inputs"].samples, rtol=0, atol=1e-15)
        np.testing.assert_allclose(sharded["state"], propagated["state"].samples, atol=1e-10)


def cuda_calls(study):
    """The custom calls in the block program that a GPU gets, and the shapes of its loops' conditions."""

    def block(numbers):
        return jax.tree.leaves(run_samples(study.sampler, numbers, None, True))

    traced = jax.jit(block).trace(np.arange(study.block_size, dtype=np.uint32))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    return set(re.findall(r"custom_call @(\w+)", text)), set(while_predicates(traced.jaxpr))


def test_lowers_for_cuda_with_no_callbacks_and_no_loop_masked_sample_by_sample():
    calls, conditions = cuda_calls(
        study_of(spring.spring(), SPRING_COVARIANCE, 300, times=[-1.0, 4.0], wide=True)
    )
    assert not any("callback" in target or "lapack" in target for target in calls)
    assert conditions == {()}
