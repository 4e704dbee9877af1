import io
import logging
import sys
import threading

import equinox as eqx
import numpy as np
import pytest

from jaxod.numerics._internal import stage
from jaxod.numerics._programs import messages


class Spring(eqx.Module):
    stiffness: np.ndarray
    power: int = eqx.field(static=True, default=1)


@stage("the sum")
def total(parts, function=abs):
    return function(sum(part.stiffness.sum() ** part.power for part in parts.values()))


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def wait_for_timers():
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.join()


@pytest.mark.parametrize(("stream", "is_told"), [(Terminal, True), (Notebook, True), (io.StringIO, False)])
def test_only_a_person_is_told_of_a_slow_compilation_and_only_once(stream, is_told, restart, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(messages, "PATIENCE", 0.0)
    stage("the orbit")(lambda x: (wait_for_timers(), x)[1])(1.0)
    assert sys.stderr.getvalue() == ("jaxod: compiling the orbit...\n" if is_told else "")


def test_a_quick_compilation_is_silent(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(messages, "PATIENCE", 60.0)
    with messages.sign_of_life("the orbit"):
        pass
    wait_for_timers()
    assert sys.stderr.getvalue() == ""


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"a": Spring(np.ones(3))}, "parts.a.stiffness was float64[2] and is float64[3]"),
        ({"a": Spring(np.ones(2), 2)}, "parts.a.power was 1 and is 2"),
        ({"b": Spring(np.ones(2))}, "parts.b is new; parts.a is gone"),
    ],
)
def test_the_log_names_the_argument_that_changed(parts, expected, restart, caplog):
    with caplog.at_level(logging.INFO, "jaxod.compile"):
        for one in ({"a": Spring(np.ones(2))}, parts, parts):
            total(one)
    assert caplog.messages[0].startswith("Compiled the sum in ")
    reasons = [message.partition("because ")[2] for message in caplog.messages]
    assert reasons == ["it is the first use in this process.", f"{expected}."]


def test_the_log_names_the_function_that_was_edited(restart, caplog):
    factor = [1]
    with caplog.at_level(logging.INFO, "jaxod.compile"):
        for factor[0] in (2, 3):
            total({"a": Spring(np.ones(2))}, lambda x: factor[0] * x)
    assert caplog.messages[1].endswith("because function has changed, or something that it reads has.")
