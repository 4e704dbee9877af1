"""Statistical checks of a fit. They run on the host, in NumPy."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float

from jaxod.estimation._result.prediction import flattened, members, values_of
from jaxod.numerics import InputError
from jaxod.numerics._internal import Table, as_checked, as_html, as_text
from jaxod.propagation import propagate
from jaxod.propagation._internal import SystemCapabilities

if TYPE_CHECKING:
    from jaxod.estimation._result.fit import Fit

_MOST_LAGS = 10
_ROWS_PER_LAG = 5  # with fewer, the Ljung-Box statistic is far from chi-square
_LEAST_GAIN = 1e-6  # where smoothing removes less of a variance, the difference is rounding
_MOST_PAIRS = 5


class Check(NamedTuple):
    """A statistic, and the interval in which an honest fit has it at the chosen confidence."""

    value: float
    low: float
    high: float

    @property
    def passed(self) -> bool:
        return bool(self.low <= self.value <= self.high)


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnostics:
    """The result of `Fit.diagnose`. A check that does not apply is None."""

    residuals: dict[tuple[str, str], dict[str, float]]
    """`{(station, kind): {count, rejected, mean, rms, normalized_rms, autocorrelation}}`."""
    correlations: dict[tuple[str, str], float]
    """The most strongly correlated pairs of unknowns, strongest first."""
    condition_number: float
    """Of a square root of the information (a filter: of the covariance), with each unknown scaled."""
    nis: Check | None
    """The mean squared normalised innovation; for a batch, the cost per degree of freedom."""
    nees: Check | None
    """The squared Mahalanobis distance from the truth, per degree of freedom."""
    whiteness: Check | None
    """The Ljung-Box statistic of all stations and kinds together, per degree of freedom."""
    filter_smoother: Check | None
    """The largest difference between filter and smoother, in sigmas of that difference."""
    _converged: bool

    @property
    def passed(self) -> bool:
        """Whether the fit converged, and no check fails."""
        return self._converged and all(check.passed for check in self._checks().values())

    def _checks(self) -> dict[str, Check]:
        names = ("nis", "nees", "whiteness", "filter_smoother")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _layout(self) -> tuple[list[str], list[Table]]:
        failed = [name for name, check in self._checks().items() if not check.passed]
        failed = failed if self._converged else ["the fit did not converge", *failed]
        verdict = f"FAILED: {', '.join(failed)}." if failed else "No check fails."
        checks = [
            (name, *(f"{number:.4g}" for number in check), "passed" if check.passed else "FAILED")
            for name, check in self._checks().items()
        ]
        pairs = [(", ".join(pair), f"{value:.6f}") for pair, value in self.correlations.items()]
        tables = [
            Table(("check", "value", "low", "high", "outcome"), checks),
            residual_rows(self.residuals),
            Table(("correlation", "value"), pairs),
        ]
        return [f"{verdict} Condition number {self.condition_number:.2g}."], tables

    def __repr__(self) -> str:
        return as_text(*self._layout())

    def _repr_html_(self) -> str:
        return as_html(*self._layout())


def residual_rows(table: dict[tuple[str, str], dict[str, float]]) -> Table:
    header = ("station", "kind", "count", "rejected", "mean", "rms", "rms/sigma", "autocorrelation")
    rows = [
        (*key, *(str(value) if isinstance(value, int) else f"{value:.4g}" for value in row.values()))
        for key, row in table.items()
    ]
    return Table(header, rows, names=2)


def diagnose(fit: "Fit", truth: Any, confidence: float) -> Diagnostics:
    if not 0 < as_checked(confidence, "confidence") < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.99, not {confidence}.")
    risk, factor = 1 - float(confidence), np.asarray(fit.covariance_sqrt)
    return Diagnostics(
        residuals=residual_table(fit),
        correlations=_strongest_pairs(fit.labels, _unit_rows(factor)),
        condition_number=_condition_number(fit),
        nis=_nis(fit, risk),
        nees=None
        if truth is None
        else _nees(_true_values(fit, truth) - np.asarray(fit.estimate), factor, risk),
        whiteness=_whiteness(fit, risk),
        filter_smoother=_filter_smoother(fit, risk),
        _converged=bool(fit.converged),
    )


def _chi_square(total: float, freedom: int, below: float, above: float) -> Check | None:
    """`below` and `above` are the chances that an honest fit falls outside on each side."""
    if freedom < 1:
        return None
    low, high = scipy.special.chdtri(freedom, [1 - below, above])
    return Check(float(total / freedom), float(low / freedom), float(high / freedom))


def _normalized(fit: "Fit") -> Float[np.ndarray, "rows"]:
    """What should be white noise of unit variance: a filter's innovations, or else the residuals."""
    if fit.track is None:
        return np.asarray(fit.residuals) / np.asarray(fit._recorded().sigma)
    return np.asarray(fit.track.innovation) / np.sqrt(np.asarray(fit.track.innovation_variance))


def _series(fit: "Fit") -> Iterator[tuple[tuple[str, str], np.ndarray, np.ndarray]]:
    """For each station and kind, its rows in time order: all, and those that were used."""
    record = fit._recorded()
    kinds, stations = record.kind.distinct, record.station.distinct
    group = np.asarray(record.station.index, dtype=int) * len(kinds) + np.asarray(record.kind.index)
    # Each arc counts time from its own epoch, so the rows of several stay as they came.
    has_arcs = isinstance(fit.state, dict) and fit.epoch is None
    order = np.lexsort((group,) if has_arcs else (np.asarray(fit._seconds), group))
    is_used = ~np.asarray(fit.rejected) & np.isfinite(np.asarray(fit.residuals))
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        station, kind = divmod(int(group[rows[0]]), len(kinds))
        yield (stations[station], kinds[kind]), rows, rows[is_used[rows]]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def _autocorrelations(series: np.ndarray, lags: int) -> Float[np.ndarray, "lags"]:
    centred = series - _mean(series)
    if not (power := centred @ centred) > 0:
        return np.full(lags, np.nan)
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / power


def residual_table(fit: "Fit") -> dict[tuple[str, str], dict[str, float]]:
    residuals, rejected, normalized = np.asarray(fit.residuals), np.asarray(fit.rejected), _normalized(fit)
    return {
        key: {
            "count": rows.size,
            "rejected": int(rejected[rows].sum()),
            "mean": _mean(residuals[used]),
            "rms": _mean(residuals[used] ** 2) ** 0.5,
            "normalized_rms": _mean(normalized[used] ** 2) ** 0.5,
            "autocorrelation": float(_autocorrelations(normalized[used], 1)[0]),
        }
        for key, rows, used in _series(fit)
    }


def _whiteness(fit: "Fit", risk: float) -> Check | None:
    """Ljung and Box (1978), "On a measure of lack of fit in time series models", summed over the series."""
    if fit.track is None and fit.method != "batch":
        return None  # what a filter leaves after its updates is not meant to be white
    normalized, total, freedom = _normalized(fit), 0.0, 0
    for _, _, used in _series(fit):
        count, lags = used.size, min(_MOST_LAGS, used.size // _ROWS_PER_LAG)
        terms = _autocorrelations(normalized[used], lags) ** 2 / (count - np.arange(1, lags + 1))
        if np.isfinite(terms).all():
            total, freedom = total + count * (count + 2) * terms.sum(), freedom + lags
    return _chi_square(total, freedom, 0.0, risk)


def _nis(fit: "Fit", risk: float) -> Check | None:
    if not int(fit.iterations):
        return None  # a covariance analysis has no data to judge
    used = ~np.asarray(fit.rejected)
    freedom = int(used.sum())
    if fit.track is not None:
        return _chi_square(np.sum(_normalized(fit)[used] ** 2), freedom, risk / 2, risk / 2)
    # With the prior's term, a batch's cost is the sum that a filter's innovations would make.
    sigma, change = np.asarray(fit.prior_sigma), np.asarray(fit.estimate) - np.asarray(fit.prior)
    total = freedom * float(fit.normalized_rms) ** 2
    if fit.method == "batch":
        total += np.sum((change[sigma > 0] / sigma[sigma > 0]) ** 2)
    return _chi_square(total, freedom - int(np.isinf(sigma).sum()), risk / 2, risk / 2)


def _unit_rows(factor: np.ndarray) -> np.ndarray:
    sigma = np.linalg.norm(factor, axis=1, keepdims=True)
    return factor / np.where(sigma > 0, sigma, 1)


def _nees(error: np.ndarray, factor: np.ndarray, risk: float) -> Check | None:
    """Directions with no variance, such as held values, take no part."""
    if not np.isfinite(factor).all():
        return _chi_square(np.nan, error.size, risk / 2, risk / 2)
    sigma = np.linalg.norm(factor, axis=1)
    free = sigma > 0
    solution, _, rank, _ = np.linalg.lstsq(_unit_rows(factor[free]), error[free] / sigma[free], rcond=1e-14)
    return _chi_square(solution @ solution, int(rank), risk / 2, risk / 2)


def _true_values(fit: "Fit", truth: Any) -> Float[np.ndarray, "size"]:
    if not (hasattr(truth, "state") or isinstance(truth, dict)):
        return np.asarray(as_checked(truth, "truth", (len(fit.labels),)))
    found = members(truth, fit.labels)
    values = np.full(len(fit.labels), np.nan)
    values[list(found.values())] = values_of(truth, list(found))
    for slot in np.flatnonzero(np.isnan(values)):
        raise InputError(f"truth has no {fit.labels[slot]}. Give a vector, in the order of fit.labels.")
    epoch = getattr(SystemCapabilities(truth).environment, "epoch", None)
    shift = 0.0 if epoch is None or fit.epoch is None else float(truth.environment.seconds(fit.epoch))
    if time := float(fit.time) + shift:
        slots = np.array(fit._state_slots)
        values[slots[slots >= 0]] = flattened(propagate(truth, time).states)[slots >= 0]
    return values


def _filter_smoother(fit: "Fit", risk: float) -> Check | None:
    """McReynolds's test. The variance of the difference is that of the filter less that of the smoother."""
    if fit.track is None or fit.smoothed is None or fit._consider is not None:
        return None
    filtered, smoothed = jax.device_get((fit.track, fit.smoothed))
    tags = np.unique(filtered.time, return_index=True)[1]
    variance = filtered.sigma[tags] ** 2
    gain = variance - smoothed.sigma[tags] ** 2
    counts = gain > _LEAST_GAIN * variance
    if not counts.any():
        return None
    ratios = (filtered.estimate - smoothed.estimate)[tags][counts] / np.sqrt(gain[counts])
    return Check(float(np.abs(ratios).max()), 0.0, float(-scipy.special.ndtri(risk / 2 / ratios.size)))


def _strongest_pairs(labels: tuple[str, ...], unit: np.ndarray) -> dict[tuple[str, str], float]:
    first, second = np.triu_indices(len(labels), 1)
    values = np.nan_to_num(unit @ unit.T)[first, second]
    strongest = np.argsort(-np.abs(values), kind="stable")[:_MOST_PAIRS]
    return {(labels[first[k]], labels[second[k]]): float(values[k]) for k in strongest if values[k]}


def _condition_number(fit: "Fit") -> float:
    triangle = fit._outcome.triangle
    root = _unit_rows(np.asarray(fit.covariance_sqrt)) if triangle is None else np.asarray(triangle)
    root = root[root.any(axis=1)] if triangle is None else root
    return float(np.linalg.cond(root)) if root.size and np.isfinite(root).all() else np.nan
