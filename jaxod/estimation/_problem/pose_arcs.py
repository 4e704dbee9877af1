"""The inputs of a batch, which may be several arcs, checked on the host and laid out as one problem."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxod.estimation._batch.editing import Exclude, exclusion_mask
from jaxod.estimation._problem.problem import Problem, pose
from jaxod.estimation._problem.rows import observation_index
from jaxod.estimation._problem.several_arcs import ARC_COLUMN, Arcs, join_arcs
from jaxod.estimation._problem.unknowns import Consider, SolveFor, _as_mapping, choose_unknowns
from jaxod.measurements._evaluation.observed import observed_rows
from jaxod.measurements._evaluation.padded_rows import bind, tag_seconds
from jaxod.measurements._observations import Observations
from jaxod.numerics._arrays import is_traced, promote_floats
from jaxod.numerics._errors import InputError, suggest
from jaxod.propagation._system import check_system

Tracking = Observations | Mapping[str, Observations]
ArcExclude = Exclude | Mapping[str, Exclude]


def pose_arcs(
    model: PyTree, observations: Any, solve_for: SolveFor, *, exclude: Any = None, consider: Consider = None
) -> tuple[Problem, np.ndarray, Observations]:
    """As `pose`, for one system or `{arc: system}`. Also all the rows in one table, arc by arc."""
    if not isinstance(model, Mapping):
        return *pose(model, observations, solve_for, exclude=exclude, consider=consider), observations
    _check_names(model, observations)
    arcs, bound = Arcs(), {}
    for name in sorted(model):
        with _naming(name):
            check_system(model[name])
            arcs[name] = promote_floats(model[name])
            bound[name] = bind(arcs[name], observations[name])
    rows, positions = join_arcs(arcs, bound)
    position = np.concatenate([positions[name] for name in arcs])
    mask = _mask(exclude, {name: len(observations[name]) for name in arcs})

    active, observation, start = set(), np.arange(rows.valid.size), 0
    for name, system in arcs.items():
        own = observations[name]
        observation[positions[name]] = positions[name][observation_index(own)]
        in_use = own if is_traced(mask) else own[~mask[start : start + len(own)]]
        active |= {f"{name}.{row}" for row in observed_rows(system, in_use)}
        start += len(own)
    _check_prefixes([*_as_mapping(solve_for), *(consider if isinstance(consider, Mapping) else ())], arcs)
    unknowns = choose_unknowns(arcs, solve_for, active, for_filter=False, consider=consider)
    origin = np.full(rows.valid.size, -1)
    origin[position] = np.arange(position.size)
    problem = Problem(arcs, rows, unknowns, mask[origin] & (origin >= 0), observation)  # type: ignore[arg-type]
    return problem, position, _one_table(arcs, observations)


@contextmanager
def _naming(arc: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"In the arc {arc!r}: {error.args[0]}", *error.args[1:])
        raise


def _check_names(models: Mapping[str, Any], observations: Any) -> None:
    if not models:
        raise InputError("There are no arcs: give {name: model} with at least one entry.")
    for name in models:
        if not isinstance(name, str) or not name or name != name.strip() or set(name) & set(".*[]"):
            raise InputError(f"The name of an arc must be text with none of . * [ ], not {name!r}.")
    if not isinstance(observations, Mapping):
        raise InputError("With several arcs, give the observations as {name: Observations} too.")
    _check_known(observations, models, "observations")
    for name in models.keys() - observations.keys():
        raise InputError(f"The arc {name!r} has no entry in the observations.")


def _check_known(given: Mapping[str, Any], arcs: Mapping[str, Any], what: str) -> None:
    for name in given:
        if name not in arcs:
            raise InputError(f"In {what}, {name!r} is not an arc. {suggest(str(name), arcs)}")


def _check_prefixes(names: list[Any], arcs: Arcs) -> None:
    for name in names:
        if isinstance(name, str) and name.strip().partition(".")[0] not in ("*", *arcs):
            raise InputError(
                f"With several arcs a name starts with its arc, and {name!r} does not. Write "
                f"'{min(arcs)}.{name}' for one arc or '*.{name}' for each; with Shared(sigma) as its value "
                "the latter is one for all."
            )


def _mask(exclude: Any, counts: dict[str, int]) -> Any:
    if not isinstance(exclude, Mapping):
        return exclusion_mask(exclude, sum(counts.values()))
    _check_known(exclude, counts, "exclude")
    masks = []
    for name, count in counts.items():
        with _naming(name):
            masks.append(exclusion_mask(exclude.get(name), count))
    return jnp.concatenate(masks) if is_traced(masks) else np.concatenate(masks)


def _one_table(arcs: Arcs, observations: Mapping[str, Observations]) -> Observations:
    """Each row is tagged in seconds from its own arc's epoch, and its source names that arc."""
    tables = []
    for number, (name, system) in enumerate(arcs.items()):
        own = observations[name]
        seconds, concrete = tag_seconds(system, own)
        source = np.char.add(np.where(own.source == "", f"arc {name}", f"arc {name}, "), own.source)
        time, data = concrete if is_traced(seconds) else seconds, {**own.data, ARC_COLUMN: float(number)}
        tables.append(own.replace(time=time, source=source, data=data))
    return Observations.concatenate(tables)
