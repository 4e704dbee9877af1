"""Fixtures and rules shared by `tests/` and `validation/`."""

import contextlib
import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxod  # noqa: F401  (turns on 64-bit mode before any test module makes an array)

# No test may read the user's cache or fill it. Those of the cache name a folder of their own.
os.environ["JAXOD_CACHE_DIR"] = ""

# The code generator that jaxod chooses for itself, here for the tests' own `jit` too. XLA aborts on
# a flag that it does not know, hence the version.
if jax.__version__.startswith("0.10."):
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + (
        " --xla_cpu_use_fusion_emitters=false --xla_cpu_enable_concurrency_optimized_scheduler=false"
        " --xla_cpu_parallel_codegen_split_count=1"  # the other core has its own tests to run
    )

# Tracing makes millions of objects that stay alive, and the collector would go over them again and again.
gc.set_threshold(200_000, 20, 100)

settings.register_profile(
    "jaxod",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("jaxod")


@pytest.fixture(scope="session")
def data():
    """The folder of outside data that JAXOD_DATA names."""
    folder = os.environ.get("JAXOD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("JAXOD_DATA does not name the folder of outside data (see docs/validation.md)")
    return Path(folder).resolve()


@pytest.fixture
def count_compilations():
    """`with count_compilations() as compiled:` lists each program that JAX lowers inside the block."""

    @contextlib.contextmanager
    def counting():
        compiled = []

        def listen(event, duration, **details):
            if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
                compiled.append(details.get("fun_name"))

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield compiled
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return counting


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("JAXOD_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, which JAXOD_NO_SKIPS forbids: {report.longrepr}"
    return report
