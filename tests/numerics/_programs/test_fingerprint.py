"""Whatever a notebook holds, its fingerprint is steady, and taking it disturbs nothing."""

import collections
import datetime
import enum
import io
import itertools
import logging
import os
import pathlib
import queue
import random
import re
import sys
import threading
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pydantic
import pytest
from matplotlib.figure import Figure
from scipy import interpolate, sparse, spatial, stats

import jaxod as jx
from jaxod.numerics._programs import fingerprint as module
from jaxod.numerics._programs.fingerprint import fingerprint

GRID = np.arange(6.0)


def digest(*objects):
    return fingerprint(objects).digest


def ring():
    items = []
    items.append(items)
    return items


OBJECTS = {
    "logger": lambda: logging.getLogger("notebook"),
    "spline": lambda: interpolate.CubicSpline(GRID, GRID),
    "B-spline": lambda: interpolate.make_interp_spline(GRID, GRID),
    "interp1d": lambda: interpolate.interp1d(GRID, GRID),
    "grid": lambda: interpolate.RegularGridInterpolator([GRID], GRID),
    "tree": lambda: spatial.KDTree(GRID[:, None]),
    "rotation": lambda: spatial.transform.Rotation.from_rotvec([0, 0, 1]),
    "sparse": lambda: sparse.eye(3).tocsr(),
    "distribution": lambda: stats.norm(0, 1),
    "generator": np.random.default_rng,
    "Python's generator": random.Random,
    "key": lambda: jax.random.key(0),
    "network": lambda: eqx.nn.MLP(1, 1, 2, 1, key=jax.random.key(0)),
    "jit": lambda: jax.jit(lambda x: x),
    "library functions": lambda: [jnp.sin, jnp.add, jnp.linalg.norm, jax.nn.relu, np.sin, print, jnp.float64],
    "modules": lambda: lambda: (sys.modules, sys.stdout, os.environ, np.random.seed, jax.config, jx.forces),
    "state": lambda: jx.State([1, 2, 3], [4, 5, 6]),
    "lock": threading.Lock,
    "queue": queue.Queue,
    "thread": threading.current_thread,
    "text in memory": io.StringIO,
    "masked": lambda: np.ma.masked_less(GRID, 2),
    "odd arrays": lambda: [
        np.zeros(2, "M8[s]"),
        np.zeros(2, "i1,f8"),
        np.array([None]),
        np.eye(0),
        GRID[::2],
    ],
    "huge number": lambda: [10**5000, None, ring],
    "ring": ring,
    "others": lambda: [pathlib.Path("a"), re.compile("a"), datetime.date.today(), enum.Enum("E", "a b").a],
    "figure": Figure,
    "settings": lambda: pydantic.create_model("Settings", k=(float, 2.0))(),
    "mock": mock.MagicMock,
}


@pytest.mark.parametrize("name", OBJECTS)
def test_it_is_steady(name):
    one = OBJECTS[name]()
    taken = [fingerprint([one]) for _ in range(3)]
    assert len({each.digest for each in taken}) == 1


def test_using_a_logger_or_a_file_changes_nothing(tmp_path):
    with (tmp_path / "log").open("w") as file:
        logger = logging.getLogger("notebook")
        before = digest(file, logger)
        logger.debug("something")
        file.write("something")
        assert digest(file, logger) == before


def test_an_archive_is_not_read(tmp_path):
    np.savez(tmp_path / "tables.npz", a=GRID)
    with np.load(tmp_path / "tables.npz") as archive:
        before = digest(archive)
    assert digest(archive) == before


@pytest.mark.parametrize(
    "make",
    [iter, lambda items: (one for one in items), lambda items: map(int, items), itertools.chain],
    ids=["iter", "generator", "map", "chain"],
)
def test_an_iterator_is_not_consumed(make, recwarn):
    iterator = make([1, 2])
    digest(lambda: iterator)
    assert (list(iterator), len(recwarn)) == ([1, 2], 0)


def test_no_code_of_the_users_is_run():
    calls = []

    class Watchful(collections.UserDict):
        def __getattr__(self, name):
            calls.append(name)
            raise KeyError(name)

        def __reduce_ex__(self, protocol):
            calls.append(protocol)

        def __iter__(self):
            calls.append("iter")

    class Holder:
        held = Watchful()

    digest(Watchful(), Holder)
    assert calls == []


def test_a_global_that_is_only_named_like_an_attribute_plays_no_part():
    names = {}
    exec("f = lambda state: state.r * state.extras['mass']", names)
    before = digest(names["f"])
    names.update(r=1.0, mass=2.0)
    assert digest(names["f"]) == before


def test_a_long_list_of_numbers_is_taken_whole(monkeypatch):
    visited, parts = [], module._Walk._parts
    monkeypatch.setattr(module._Walk, "_parts", lambda walk, one: (visited.append(one), parts(walk, one))[1])
    digest([0.5] * 1000, [(1, 0.5)] * 1000, dict.fromkeys(range(1000), 0.5))
    assert len(visited) < 10


def test_values_that_are_alike_differ():
    zeros = [np.zeros(2), np.zeros((2, 1)), np.zeros(2, int), jnp.zeros(2)]
    values = [1, 1.0, True, "1", b"1", 0.0, -0.0, [1], (1,), [1.0], [[1], 2], [[1, 2]], [[1], [2]], *zeros]
    assert len({digest(value) for value in values}) == len(values)


def test_a_tracer_has_none():
    found = []
    jax.eval_shape(lambda x: found.append(fingerprint([lambda: x])), 1.0)
    assert found == [None]
