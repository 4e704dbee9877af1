"""What the figures share: their axes, units and labels."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxod.numerics import InputError

_TIME_UNITS = (("d", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))
_LENGTH_UNITS = (("km", 1e3), ("m", 1.0), ("mm", 1e-3))
_MOST_IN_LEGEND = 20


def one(ax: Any, size: tuple[float, float] = (6.4, 4.0), **options: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot  # only here, since it starts a backend

        return pyplot.subplots(figsize=size, layout="constrained", subplot_kw=options)[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib Axes, not {type(ax).__name__}.")
    return ax


def stacked(axes: Any, count: int) -> np.ndarray:
    """`count` axes above each other."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(count, sharex=True, figsize=stack_size(count), layout="constrained")[1]
    if np.size(axes) != count or not all(isinstance(ax, Axes) for ax in np.ravel(axes)):
        raise InputError(f"axes must be {count} matplotlib Axes, one for each panel.")
    return np.ravel(axes)


def stack_size(count: int) -> tuple[float, float]:
    return 7.5, 0.8 + 1.9 * count


def checked(value: Any, expected: Any, name: str) -> Any:
    if not isinstance(value, expected):
        raise InputError(
            f"{name} must be of type {getattr(expected, '__name__', expected)}, not {type(value).__name__}."
        )
    return value


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as a formula."""
    return text.replace("$", r"\$")


def _unit(size: float, units: tuple[tuple[str, float], ...]) -> tuple[str, float]:
    return next((unit for unit in units if size >= 2 * unit[1]), units[-1])


def time_axis(ax: Any, seconds: Any, epoch: Any = None) -> float:
    """Label the x axis, and give the seconds in its unit."""
    name, size = _unit(np.ptp(seconds), _TIME_UNITS)
    ax.set_xlabel(f"Time from {'the epoch' if epoch is None else epoch} ({name})")
    return size


def length_unit(metres: Any) -> tuple[str, float]:
    return _unit(np.abs(metres)[np.isfinite(metres)].max(initial=0.0), _LENGTH_UNITS)


def legend(ax: Any, entries: dict[str, Any]) -> None:
    """Beside the axes. Given by hand, since matplotlib would hide a name that starts with an underscore."""
    if 0 < len(entries) <= _MOST_IN_LEGEND:
        options = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "fontsize": "small", "frameon": False}
        box = ax.legend(entries.values(), ["."] * len(entries), **options, ncols=1 + (len(entries) > 8))
        for text, name in zip(box.get_texts(), entries, strict=True):
            text.set_text(plain(name))


def ellipse(center: Any, covariance: Any, sigmas: float) -> Float[np.ndarray, "2 points"]:
    variances, directions = np.linalg.eigh(covariance)
    angle = np.linspace(0, 2 * np.pi, 181)
    circle = np.sqrt(np.maximum(variances, 0))[:, None] * [np.cos(angle), np.sin(angle)]
    return np.asarray(center)[:, None] + sigmas * directions @ circle
