import weakref

import pytest

from jaxod.numerics._jax import executables, program
from jaxod.numerics._programs import messages


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """`restart()` makes this process as a new one, with a cache folder of the test's own."""

    def forget():
        monkeypatch.setattr(program, "_programs", {})
        monkeypatch.setattr(executables, "_in_use", weakref.WeakValueDictionary())
        monkeypatch.setattr(messages, "_earlier", {})

    monkeypatch.setenv("JAXOD_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(program, "reasons_to_trace", [])
    monkeypatch.setattr(program, "code_digest", lambda: b"code")  # the source may be edited while tests run
    forget()
    return forget
