"""Writing a fit by public names. docs/results.md defines the format; a release may only add to it."""

from typing import Any

import numpy as np

from jaxod.estimation import Fit
from jaxod.estimation._internal import flattened, members, system_state_labels, values_of
from jaxod.io._fit.archive import archive_bytes
from jaxod.io._text.files import FilePath
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import write_atomically
from jaxod.time import Epoch
from jaxod.time._internal import counting_scale, reading

TRACK_COLUMNS = ("time", "estimate", "covariance_sqrt", "innovation", "innovation_variance")


def save_fit(path: FilePath, fit: Fit) -> None:
    """Write a fit, converged or not, to a file that every later release can open with `load_fit`.

    The file, best named `*.npz`, is replaced whole or not at all. Of the model it holds only the solved
    values. A filter can be resumed from it.
    """
    write_atomically(path, fit_bytes(fit))


def check_one_fit(fit: Any, what: str) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"{what} takes a path and then a Fit, not {type(fit).__name__}.")
    fit._require_one(what)


def fit_bytes(fit: Fit) -> bytes:
    from jaxod import __version__  # the package is still being imported when this module is

    check_one_fit(fit, "save_fit")
    rows, (state_labels, solved_labels, solved) = fit.observations, _solved_values(fit)
    tracks = {name: track for name in ("track", "smoothed") if (track := getattr(fit, name)) is not None}
    header = {
        "jaxod_version": __version__,
        "method": fit.method,
        "status": Status(int(fit.status)).name.lower(),
        "message": fit.message,
        "epoch": None if fit.epoch is None else _epoch_fields(fit.epoch),
        "center": fit.center,
        "frame": None if fit.center is None else "GCRF" if fit.center == "earth" else "ICRF",
        "labels": fit.labels,
        "state.labels": state_labels,
        "model.labels": solved_labels,
        "quantities": fit._quantities,
        "observations.data": list(rows.data),
    }
    arrays = {
        "time": fit.time,
        "estimate": fit.estimate,
        "covariance_sqrt": fit.covariance_sqrt,
        "prior": fit.prior,
        "prior_sigma": fit.prior_sigma,
        "state": flattened(fit.state),
        "state.position_in_estimate": np.array(fit._state_slots, dtype=np.int64),
        "model": solved,
        "history": np.asarray(fit._history)[: int(fit.iterations)],
        "normalized_rms": fit.normalized_rms,
        "residuals": fit.residuals,
        "prefit_residuals": fit.prefit_residuals,
        "rejected": fit.rejected,
        "excluded": fit.excluded,
        "observations.quantity": np.array(fit._quantities)[np.asarray(fit._quantity_index)],
        "observations.group": np.unique(np.asarray(fit._observation_index), return_inverse=True)[1],
    }
    for name in ("time", "kind", "value", "sigma", "station", "transmitter", "source"):
        arrays[f"observations.{name}"] = getattr(rows, name)
    # By number, since a user's name for a column need not be a name for a file.
    arrays |= {f"observations.data.{k}": column for k, column in enumerate(rows.data.values())}
    arrays |= {
        f"{name}.{key}": getattr(track, key) for name, track in tracks.items() for key in TRACK_COLUMNS
    }
    optional = {"log_likelihood": fit.log_likelihood, "scaled_information_sqrt": fit._outcome.triangle}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    if (share := fit._consider) is not None:
        header |= {"consider.labels": share.labels, "consider.sources": share.sources}
        arrays |= {"consider.sigma": share.sigma, "consider.factor": share.factor}
        arrays |= {"consider.noise_sqrt": share.noise_sqrt}
    if (resume := fit._resume) is not None:
        header |= {"resume.labels": resume.labels, "resume.active": resume.active}
        arrays |= {"resume.time": resume.time, "resume.step": resume.step_length}
        arrays |= {"resume.reference": resume.reference, "resume.deviation": resume.deviation}
        arrays |= {"resume.covariance_sqrt": resume.factor}
    # Listed where a checksum covers it, so that a lost part cannot pass for one that was never there.
    return archive_bytes(header | {"arrays": list(arrays)}, arrays)


def _solved_values(fit: Fit) -> tuple[tuple[str, ...], tuple[str, ...], np.ndarray]:
    """The names of the state's numbers; then the names and values that make a model the fitted one."""
    if fit._stored is not None:
        return fit._stored.state_labels, fit._stored.solved_labels, fit._stored.solved
    state = system_state_labels(fit.model)
    names = tuple(dict.fromkeys([*state, *members(fit.model, fit.labels)]))
    return state, names, values_of(fit.model, names)


def _epoch_fields(epoch: Epoch) -> dict[str, Any]:
    clock = counting_scale(epoch.scale)
    day, seconds = reading(epoch, clock)
    exact = {"clock": clock, "mjd": float(day), "seconds": float(seconds)}
    return {"text": str(epoch), "scale": epoch.scale, **exact}
