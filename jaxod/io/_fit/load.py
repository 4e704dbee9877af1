"""Reading a saved fit. docs/results.md defines the format."""

import collections
import dataclasses
import re
from typing import Any

import numpy as np
from jaxtyping import PyTree

from jaxod.estimation import Fit, Track
from jaxod.estimation._internal import (
    Arcs,
    ConsiderShare,
    KeptObservations,
    Outcome,
    Resume,
    Stored,
    flattened,
    system_state_labels,
)
from jaxod.frames import State
from jaxod.io._fit.archive import FORMAT, Archive
from jaxod.io._fit.save import TRACK_COLUMNS
from jaxod.io._results.contents import Contents, counted, span_of
from jaxod.io._text.files import FilePath
from jaxod.measurements import Observations
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import as_float, promote_floats, select
from jaxod.propagation._internal import SystemCapabilities
from jaxod.time import Epoch
from jaxod.time._internal import from_reading

_ELEMENT = re.compile(r"(.*?)(?:\[([\d,]+)\])?", re.DOTALL)


def load_fit(path: FilePath, model: PyTree = None) -> Fit:
    """Read what `save_fit` wrote. Nothing in the file is ever run.

    Args:
        path: The file.
        model: The model that was fitted, or one with the same epoch, centre and names. The result's
            `model` is a copy with the solved values in it. Without one that is None, and the fit can do
            all but predict.
    """
    archive = Archive(path)
    with archive.reading():
        fit = _read(archive)
    return fit if model is None else _with_model(fit, model, path)


def inspect_fit(path: FilePath) -> Contents:
    """A record is a row of the observations."""
    archive = Archive(path)
    with archive.reading():
        fit = _read(archive)
    rows, epoch = fit.observations, fit.epoch
    details = {
        "format_version": archive.header["version"],
        "method": fit.method,
        "status": archive.header["status"],
        "epoch": "" if epoch is None else str(epoch),
        "centers": [fit.center] if fit.center else [],
        "solve_for": list(fit.labels),
        "consider": [] if fit._consider is None else list(fit._consider.labels),
        "rejected": int(fit.rejected.sum()),
        "resumable": fit._resume is not None and bool(fit.converged),
    }
    return Contents(
        format=FORMAT,
        holds="fit",
        records=len(rows),
        span=span_of(rows.time if epoch is None else epoch + rows.time),
        kinds=counted(rows.kind),
        stations=list(rows.stations),
        details=details,
        notes=list(filter(None, [fit._alarm(), fit.message])),
    )


def _read(archive: Archive) -> Fit:
    labels, quantities, present = map(archive.names, ("labels", "quantities", "arrays"))
    state_labels, solved_labels = map(archive.names, ("state.labels", "model.labels"))
    observations, epoch, array = _observations(archive), _epoch(archive), archive.array
    size, rows = len(labels), len(observations)

    def optional(name: str, *shape: int) -> Any:
        return array(name, *shape) if name in present else None

    def track(name: str) -> Track | None:
        if f"{name}.time" not in present:
            return None
        shapes = {"estimate": (rows, size), "covariance_sqrt": (rows, size, None)}
        columns: Any = {key: array(f"{name}.{key}", *shapes.get(key, (rows,))) for key in TRACK_COLUMNS}
        return Track(**columns)

    slots = array("state.position_in_estimate", len(state_labels), kind="i")
    if ((slots < -1) | (slots >= size)).any():
        raise archive.damaged("its state lies outside its estimate")
    history = array("history", None, len(quantities))
    reported, quantity = np.unique(array("observations.quantity", rows, kind="U"), return_inverse=True)
    share = _consider(archive, size) if "consider.sigma" in present else None
    diagnosis: Any = {
        "method": archive.field("method", str),
        "scatter": array("normalized_rms"),
        "triangle": optional("scaled_information_sqrt", size, size),
        # These three serve only to word the message, which is stored.
        "correction": np.zeros(()),
        "reached": np.zeros(2),
        "bad_row": np.array(-1),
    }
    center, message = archive.field("center", str | None), archive.field("message", str)
    fields: Any = {
        "model": None,
        "time": array("time"),
        "state": _state(state_labels, array("state", len(state_labels))),
        "labels": labels,
        "estimate": array("estimate", size),
        "covariance_sqrt": array("covariance_sqrt", size, None),
        "residuals": array("residuals", rows),
        "prefit_residuals": array("prefit_residuals", rows),
        "rejected": array("rejected", rows, kind="b"),
        "iterations": np.array(len(history)),
        "status": np.array(Status[archive.field("status", str).upper()].value),
        "log_likelihood": optional("log_likelihood"),
        "track": track("track"),
        "smoothed": track("smoothed"),
        "_history": history,
        "_quantity_index": np.array([quantities.index(name) for name in reported])[quantity],
        "_observation_index": array("observations.group", rows, kind="i"),
        "_excluded": array("excluded", rows, kind="b"),
        "_seconds": observations.time,
        "_prior": array("prior", size),
        "_prior_sigma": array("prior_sigma", size),
        "_outcome": Outcome(**diagnosis),
        "_quantities": quantities,
        "_state_slots": tuple(slots.tolist()),
        "_consider": share,
        "_record": KeptObservations.of(observations),
        "_stored": Stored(
            epoch, center, message, state_labels, solved_labels, array("model", len(solved_labels))
        ),
        "_resume": _resume(archive, epoch, share, len(state_labels)) if "resume.time" in present else None,
    }
    return Fit(**fields)


def _observations(archive: Archive) -> Observations:
    time = archive.array("observations.time", None)
    kinds = {"kind": "U", "value": "f", "sigma": "f", "station": "U", "transmitter": "U", "source": "U"}
    columns: Any = {
        name: archive.array(f"observations.{name}", time.size, kind=kind) for name, kind in kinds.items()
    }
    names = enumerate(archive.names("observations.data"))
    data = {name: archive.array(f"observations.data.{k}", time.size) for k, name in names}
    try:
        return Observations(time, **columns, data=data)
    except InputError as error:
        raise archive.damaged(str(error).rstrip(".")) from None


def _epoch(archive: Archive) -> Epoch | None:
    if (given := archive.field("epoch", dict | None)) is None:
        return None
    day, seconds = (np.float64(float(given[key])) for key in ("mjd", "seconds"))
    return from_reading(day, seconds, given["clock"]).to(given["scale"])


def _consider(archive: Archive, size: int) -> ConsiderShare:
    labels, sources = archive.names("consider.labels"), archive.names("consider.sources")
    if len(sources) != len(labels):
        raise archive.damaged("its considered parameters and their sources differ in number")
    arrays: Any = (
        archive.array("consider.sigma", len(labels)),
        archive.array("consider.factor", size, len(labels)),
        archive.array("consider.noise_sqrt", size, None),
    )
    return ConsiderShare(labels, sources, *arrays)


def _resume(archive: Archive, epoch: Epoch | None, share: ConsiderShare | None, states: int) -> Resume:
    labels = archive.names("resume.labels")
    total = len(labels) + states
    arrays: Any = {
        "epoch": np.zeros(2) if epoch is None else np.array([epoch._day, epoch._second]),
        "time": archive.array("resume.time"),
        "reference": archive.array("resume.reference", total),
        "deviation": archive.array("resume.deviation", total),
        "factor": archive.array("resume.covariance_sqrt", total, None),
        "step_length": archive.array("resume.step"),
        "consider_sigma": np.zeros(0) if share is None else share.sigma,
    }
    return Resume(labels=labels, active=archive.names("resume.active"), **arrays)


def _state(labels: tuple[str, ...], values: np.ndarray) -> PyTree:
    """A `State` or an array where the names show one, and otherwise `{name: array}`."""
    shapes: dict[str, tuple[int, ...]] = {}
    for label in labels:  # the last element of each leaf gives its shape
        name, index = _ELEMENT.fullmatch(label).groups()  # type: ignore[union-attr]
        shapes[name] = tuple(int(k) + 1 for k in index.split(",")) if index else ()
    parts = np.split(values, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1])
    leaves = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}
    if list(leaves) == ["state"]:
        return leaves["state"]
    extras = {name.removeprefix("state.extras."): leaf for name, leaf in list(leaves.items())[2:]}
    if list(leaves) == ["state.r", "state.v", *(f"state.extras.{name}" for name in extras)]:
        return State(leaves["state.r"], leaves["state.v"], extras)
    return collections.OrderedDict(leaves)  # which JAX flattens in this order


def _with_model(fit: Fit, model: PyTree, path: FilePath) -> Fit:
    stored, environment = fit._stored, SystemCapabilities(model).environment
    assert stored is not None
    model = promote_floats(Arcs(model) if isinstance(model, dict) else model)
    if not hasattr(model, "state"):
        raise InputError(f"model must be a Model or your own system, not {type(model).__name__}.")
    if stored.epoch is not None and environment is not None:
        if environment.center != stored.center:
            raise InputError(f"The fit in {path} is about {stored.center}, the model {environment.center}.")
        if abs(environment.seconds(stored.epoch)) > 1e-9:
            raise InputError(
                f"The fit in {path} has the epoch {stored.epoch}, the model {environment.epoch}."
            )
    try:
        solved = select(model, stored.solved_labels).set(model, as_float(stored.solved))
        for name in sorted(set(system_state_labels(model)) - set(stored.state_labels)):
            raise InputError(f"The fit's state has no {name}.")
    except InputError as error:
        raise InputError(f"The model does not match the fit in {path}. {error}") from None
    state = select(solved, stored.state_labels).set(solved, as_float(flattened(fit.state))).state
    return dataclasses.replace(fit, model=solved, state=state)
