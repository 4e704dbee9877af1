"""The noise levels of a filter as one vector with dotted names: process noise, then groups of rows."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxod.measurements._observations import Observations
from jaxod.noise._process_noise import ProcessNoise, StateNoise
from jaxod.noise._processes import Process
from jaxod.numerics._arrays import as_float, is_float_leaf
from jaxod.numerics._errors import InputError, suggest


class Levels(NamedTuple):
    """What is tuned. An index equal to the number of labels marks something that is held."""

    labels: tuple[str, ...]
    start: Float[np.ndarray, "n"]
    of_number: Int[np.ndarray, "numbers"]
    """The level that scales each number of the process noise, in the order of `_in_filter_order`."""
    of_row: Int[np.ndarray, "rows"]
    """The level that scales each observation's sigma."""


def scaled(tree: PyTree, factors: Float[Array, "numbers"]) -> PyTree:
    """`tree` with each of its real numbers times the next of `factors`."""
    leaves, structure = jax.tree.flatten(tree)
    start = 0
    for index, leaf in enumerate(leaves):
        if is_float_leaf(leaf):
            leaves[index] = leaf * jnp.reshape(factors[start : start + np.size(leaf)], np.shape(leaf))
            start += np.size(leaf)
    return jax.tree.unflatten(structure, leaves)


def _sources(noise: ProcessNoise, name: str = "process_noise") -> Iterator[tuple[str, Any]]:
    if isinstance(noise, (list, tuple)):
        for index, part in enumerate(noise):
            yield from _sources(part, f"{name}.{index}")
    elif isinstance(noise, Mapping):
        for key, value in noise.items():
            yield f"{name}.{key}", value if isinstance(value, Process) else as_float(value)
    elif noise is not None:
        yield name, noise


def _in_filter_order(noise: ProcessNoise) -> list[tuple[str, Any]]:
    """White noises and then processes, as `resolve_noise` lays them out."""
    return sorted(_sources(noise), key=lambda source: isinstance(source[1], Process))


def scaled_noise(noise: ProcessNoise, factors: Float[np.ndarray, "numbers"]) -> ProcessNoise:
    """The user's `process_noise` in its own form, with its numbers scaled."""
    names, sources = zip(*_in_filter_order(noise), strict=True) if factors.size else ((), ())
    new = dict(zip(names, scaled(sources, factors), strict=True))  # type: ignore[arg-type]

    def rebuild(part: Any, name: str) -> Any:
        if isinstance(part, (list, tuple)):
            return [rebuild(item, f"{name}.{index}") for index, item in enumerate(part)]
        if isinstance(part, Mapping):
            return {key: new.get(f"{name}.{key}", value) for key, value in part.items()}
        return new[name] if isinstance(part, StateNoise) else part

    return rebuild(noise, "process_noise")


def _numbers(noise: ProcessNoise) -> Iterator[tuple[str, float]]:
    for name, source in _in_filter_order(noise):
        for keys, leaf in jax.tree.flatten_with_path(source)[0]:
            if is_float_leaf(leaf):
                path = ".".join([name, *(jax.tree_util.keystr((key,), simple=True) for key in keys)])
                for index, value in np.ndenumerate(np.asarray(leaf)):
                    yield path + (f"[{','.join(map(str, index))}]" if index else ""), float(value)


def _chosen_numbers(name: str, numbers: list[tuple[str, float]]) -> list[int]:
    """Where the name points. Zeros have no logarithm, and a process's start is a prior: both are held."""
    found = [k for k, (label, _) in enumerate(numbers) if f"{label}.".startswith((f"{name}.", f"{name}["))]
    chosen = [
        k
        for k in found
        if numbers[k][1] > 0 and ("initial_sigma" in name or ".initial_sigma" not in numbers[k][0])
    ]
    if found and not chosen:
        raise InputError(f"{name} is zero, and noise is tuned in logarithms. Start from a positive guess.")
    return chosen


def _row_groups(observations: Observations, used: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """For each name of measurement sigmas, the rows of each level that it stands for."""
    groups: dict[str, dict[str, np.ndarray]] = {}
    for kind in np.unique(observations.kind[used]):
        label, of_kind = f"sigma.{kind}", observations.kind == kind
        for name in ("sigma", "sigma.*", label):
            groups.setdefault(name, {})[label] = of_kind
        for station in filter(None, np.unique(observations.station[used & of_kind])):
            for name in ("sigma.*.*", f"sigma.*.{station}", f"{label}.*", f"{label}.{station}"):
                groups.setdefault(name, {})[f"{label}.{station}"] = of_kind & (
                    observations.station == station
                )
    return groups


def choose_levels(
    tune: str | Iterable[str], noise: ProcessNoise, observations: Observations, used: np.ndarray
) -> Levels:
    """Resolve the names in `tune`. The level of a group of rows is the RMS of the sigmas of those `used`."""
    names = list(tune) if isinstance(tune, Iterable) and not isinstance(tune, str) else [tune]
    if not names or isinstance(tune, Mapping) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"tune must be a name or a list of them, as ['process_noise', 'sigma'], not {tune!r}."
        )
    numbers, groups = list(_numbers(noise)), _row_groups(observations, used)
    owner = np.full(len(numbers) + len(observations), -1)
    labels: list[str] = []
    start = []
    for name in names:
        found = [(*numbers[k], np.array([k])) for k in _chosen_numbers(name, numbers)]
        for label, rows in groups.get(name, {}).items():
            level = np.sqrt(np.mean(observations.sigma[rows & used] ** 2))
            found.append((label, level, len(numbers) + np.flatnonzero(rows)))
        if not found and name == "process_noise":
            raise InputError("There is no process_noise to tune. Give a first guess, or pass tune='sigma'.")
        if not found:
            choices = [*(label for label, _ in numbers), *groups]
            raise InputError(f"There is no noise level {name!r} to tune. {suggest(name, choices)}")
        for label, level, places in found:
            if (other := owner[places].max()) >= 0:
                raise InputError(f"tune names {label} twice: by {name!r}, and before as {labels[other]}.")
            owner[places] = len(labels)
            labels.append(label)
            start.append(level)
    owner[owner < 0] = len(labels)
    return Levels(tuple(labels), np.array(start), owner[: len(numbers)], owner[len(numbers) :])
