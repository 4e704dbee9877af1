"""The result of every estimator."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._result.checks import Diagnostics, diagnose, residual_rows, residual_table
from jaxod.estimation._result.covariance import NOISE, ConsiderShare, covariance_in
from jaxod.estimation._result.kept_inputs import KeptObservations, Resume, Stored
from jaxod.estimation._result.outcome import Outcome, alarm, describe, describe_editing
from jaxod.estimation._result.prediction import Prediction, predict
from jaxod.estimation._result.track import Track
from jaxod.measurements import Observations
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import Table, as_html, as_text, is_traced, standard_deviations
from jaxod.propagation import Integrator
from jaxod.propagation._internal import SystemCapabilities
from jaxod.time import Epoch


class Estimate(NamedTuple):
    value: Float[Array, ""]
    sigma: Float[Array, ""]


class Fit(eqx.Module):
    """An estimate, its covariance and its residuals, in SI units and the model's axes.

    It is a pytree, so it can leave `jit` and `vmap`. `message`, `history`, `observations` and the methods
    but `error_budget` need one concrete fit: pick one of a batch with `jax.tree.map(lambda x: x[k], fits)`.
    """

    model: PyTree
    """The model with the solved values, its state at the model's epoch."""
    time: Float[Array, ""]
    """Seconds from the model's epoch at which the estimate holds: 0, or a filter's last time tag."""
    state: PyTree
    """The state at `time`."""
    labels: tuple[str, ...] = eqx.field(static=True)
    """The name of each element of `estimate`."""
    estimate: Float[Array, "size"]
    covariance_sqrt: Float[Array, "size size"]
    """A factor `S` of the covariance `S @ S.T`. Only that product is defined, and differentiable."""
    residuals: Float[Array, "rows"]
    """Observed minus computed after the fit (a filter: after the update at that time), as the rows came."""
    prefit_residuals: Float[Array, "rows"]
    """Observed minus computed at the first guess (a filter: before the update at that time)."""
    rejected: Bool[Array, "rows"]
    """Which rows the fit left out, whether excluded by the user or rejected by editing."""
    iterations: Int[Array, ""]
    """Iterations of a batch, or passes of a filter."""
    status: Int[Array, ""]
    """A `Status` code."""
    log_likelihood: Float[Array, ""] | None
    """A filter's log density of the observations, given the prior. None for a batch."""
    _history: Float[Array, "limit quantities"]
    _quantity_index: Int[Array, "rows"]
    _observation_index: Int[Array, "rows"]
    _excluded: Bool[Array, "rows"]
    _seconds: Float[Array, "rows"]
    _prior: Float[Array, "size"]
    _prior_sigma: Float[Array, "size"]
    _outcome: Outcome
    _quantities: tuple[str, ...] = eqx.field(static=True)
    _state_slots: tuple[int, ...] = eqx.field(static=True)
    _failure: str = eqx.field(static=True, default="")
    _consider: ConsiderShare | None = None
    _record: KeptObservations | None = None
    _stored: Stored | None = None
    track: Track | None = None
    """A filter's estimate at each observation. None for a batch."""
    smoothed: Track | None = None
    """The same given all the observations, with `smooth=True`."""
    _resume: Resume | None = None

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.OK.value

    @property
    def method(self) -> str:
        """The estimator: `"batch"` (also for a covariance analysis), `"ekf"` or `"ukf"`."""
        return self._outcome.method

    @property
    def normalized_rms(self) -> Float[Array, ""]:
        """RMS of the kept residuals (for a filter, innovations) over their sigmas. It should be near 1."""
        return self._outcome.scatter

    @property
    def excluded(self) -> Bool[Array, "rows"]:
        """Which rows the user left out with `exclude`. They are among the `rejected`."""
        return self._excluded

    @property
    def prior(self) -> Float[Array, "size"]:
        """The a priori value of each element of `estimate`."""
        return self._prior

    @property
    def prior_sigma(self) -> Float[Array, "size"]:
        """The a priori sigma of each element of `estimate`; infinite where none was given."""
        return self._prior_sigma

    @property
    def covariance(self) -> Float[Array, "size size"]:
        """The formal covariance of `estimate`, not rescaled by the residuals."""
        return self.covariance_sqrt @ self.covariance_sqrt.mT

    @property
    def sigma(self) -> Float[Array, "size"]:
        return standard_deviations(self.covariance_sqrt)

    @property
    def correlation(self) -> Float[Array, "size size"]:
        """The correlation coefficients of `estimate`; zero in the row and column of a held value."""
        sigma = self.sigma[..., None]
        unit = self.covariance_sqrt / (sigma + (sigma == 0))
        return unit @ unit.mT

    @property
    def state_covariance(self) -> Float[Array, "n n"]:
        """The covariance of the flattened `state` (position, velocity, extras); zero for what was held."""
        factor = self._state_factor()
        return factor @ factor.mT

    @property
    def epoch(self) -> Epoch | None:
        """The model's epoch, from which `time` counts. None for a system with no environment."""
        return self._stored.epoch if self._stored else getattr(self._environment, "epoch", None)

    @property
    def center(self) -> str | None:
        """The body at the origin of `state`. None for a system with no environment."""
        return self._stored.center if self._stored else getattr(self._environment, "center", None)

    @property
    def observations(self) -> Observations:
        """The rows that `residuals` belong to, tagged in seconds from the epoch."""
        self._require_one("observations")
        return self._recorded().observations(self._seconds)

    @property
    def parameters(self) -> dict[str, Estimate]:
        """`{label: (value, sigma)}` for everything estimated apart from the state."""
        values, sigmas = self.estimate.T, self.sigma.T
        return {
            label: Estimate(values[slot].T, sigmas[slot].T)
            for slot, label in enumerate(self.labels)
            if slot not in self._state_slots
        }

    @property
    def active_bounds(self) -> dict[str, str]:
        """`{label: "low" or "high"}` for each unknown that rests on one of a batch's `bounds`."""
        self._require_one("active_bounds")
        return self._outcome.active_bounds(self.labels)

    @property
    def history(self) -> list[dict[str, float]]:
        """`{quantity: rms}` of the residuals on entering each iteration or pass."""
        self._require_one("history")
        rows = np.asarray(self._history)[: int(self.iterations)].tolist()
        return [dict(zip(self._quantities, row, strict=True)) for row in rows]

    @property
    def message(self) -> str:
        """The outcome in words, with any warning and what to do about it."""
        self._require_one("message")
        if self._stored:
            return self._stored.message
        status, diagnosis = Status(int(self.status)), jax.device_get(self._outcome)
        outcome = self._failure or describe(diagnosis, status, int(self.iterations), self.labels)
        return outcome + describe_editing(np.asarray(self.rejected), np.asarray(self._excluded), status)

    def error_budget(self) -> dict[str, Float[Array, "size"]]:
        """`{source: sigma of each unknown}`, whose squares add up to those of `sigma`.

        The sources are `"noise"` (observations, prior and process noise) and each name in `consider`.
        """
        return {NOISE: self.sigma} if self._consider is None else self._consider.budget()

    def residual_statistics(self) -> dict[str, dict[str, float]]:
        """`{quantity: {count, rejected, rms}}` after the fit. Only the count includes rejected rows.

        A position fix counts once, its residual is a distance, and it is rejected if any coordinate is.
        """
        self._require_one("residual_statistics()")
        residuals, rejected, index = jax.device_get((self.residuals, self.rejected, self._quantity_index))
        table = {}
        for number, quantity in enumerate(self._quantities):
            rows = index == number
            _, member = np.unique(np.asarray(self._observation_index)[rows], return_inverse=True)
            is_rejected = np.bincount(member, rejected[rows]) > 0
            kept = np.bincount(member, residuals[rows] ** 2)[~is_rejected]
            rms = float(np.sqrt(np.mean(kept))) if kept.size else np.nan
            table[quantity] = {"count": is_rejected.size, "rejected": int(is_rejected.sum()), "rms": rms}
        return table

    def diagnose(self, truth: Any = None, *, confidence: float = 0.99) -> Diagnostics:
        """Residuals by station and kind, correlations, conditioning, and tests of the covariance.

        Args:
            truth: For the NEES: a vector like `estimate`, or the true model, which is propagated to `time`.
            confidence: The chance that an honest fit passes each test.
        """
        self._require_one("diagnose()")
        return diagnose(self, truth, confidence)

    def covariance_in(self, frame: Any) -> Float[np.ndarray, "n n"]:
        """`state_covariance` in `"RTN"`, `"VNB"`, `"LVLH"`, or any frame that `transform` takes.

        The first three only resolve the inertial velocity along their axes, as CCSDS messages do.
        """
        self._require_one("covariance_in()")
        seconds, environment = float(self.time), self._environment
        if isinstance(self.model, dict):
            environment = {arc: SystemCapabilities(model).environment for arc, model in self.model.items()}
        when = self._epoch_at(seconds) if environment is None and self.epoch is not None else seconds
        return covariance_in(frame, np.asarray(self._state_factor()), self.state, when, environment)

    def predict(self, times: Any, *, integrator: Integrator | None = None, check: bool = True) -> Prediction:
        """The state and its covariance at other times, with considered parameters but no process noise.

        Args:
            times: Seconds from the model's epoch, or epochs; one or an array, in any order.
            integrator: As for `propagate`.
            check: Measure the second-order terms, and warn where they make the linear covariance unfit.
                This takes one more propagation for each uncertain number that moves the state.
        """
        self._require_one("predict()")
        return predict(self, times, integrator, check)

    @property
    def _environment(self) -> Any:
        return SystemCapabilities(self.model).environment

    def _epoch_at(self, seconds: Any) -> Epoch:
        if self._environment is not None:
            return self._environment.epoch_at(seconds)
        assert self.epoch is not None
        return (self.epoch.to("TT" if self.center == "earth" else "TDB") + seconds).to(self.epoch.scale)

    def _state_factor(self) -> Float[Array, "n size"]:
        slots = np.array(self._state_slots)
        return self.covariance_sqrt[..., slots, :] * (slots >= 0)[:, None]

    def _recorded(self) -> KeptObservations:
        if self._record is None:
            raise InputError("This result has no observations.")
        return self._record

    def _alarm(self) -> str:
        return alarm(jax.device_get(self._outcome)) if self.converged else ""

    def _is_one(self) -> bool:
        is_concrete = isinstance(self.status, (np.ndarray, np.generic, jax.Array)) and not is_traced(self)
        return is_concrete and self.status.ndim == 0

    def _require_one(self, what: str) -> None:
        if not self._is_one():
            raise InputError(
                f"{what} needs one concrete fit. Read it outside jit, and pick one of a batch with "
                "jax.tree.map(lambda x: x[k], fits)."
            )

    def _layout(self) -> tuple[list[str], list[Table]]:
        if not self._is_one():
            return [f"Fit({self._outcome.method}, {len(self.labels)} unknowns, status={self.status!r})"], []
        about = f"Fit ({self._outcome.method}) at t = {float(self.time):.10g} s. {self.message}"
        sentences = [self._alarm() if self.converged else "FAILED: the numbers below are no solution.", about]
        totals = [
            (quantity, str(row["count"]), str(row["rejected"]), f"{row['rms']:.4g}")
            for quantity, row in self.residual_statistics().items()
        ]
        values = zip(self.labels, *jax.device_get((self.estimate, self.sigma)), strict=True)
        unknowns = [(label, f"{value:.13g}", f"{sigma:.4g}") for label, value, sigma in values]
        return list(filter(None, sentences)), [
            Table(("residuals", "count", "rejected", "rms"), totals),
            Table(("unknown", "estimate", "sigma"), unknowns),
        ]

    def __repr__(self) -> str:
        return as_text(*self._layout())

    def _repr_html_(self) -> str:
        sentences, tables = self._layout()
        by_station = [residual_rows(residual_table(self))] if tables and self._record else []
        return as_html(sentences, tables + by_station)
