"""The correlation matrix of a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxod.estimation import Fit
from jaxod.estimation._internal import require_one_fit
from jaxod.plot._axes import checked, one, plain

CORRELATIONS_SIZE = (7.0, 5.8)
_MOST_NAMED = 40


def correlations(fit: Fit, ax: Any = None) -> Axes:
    """The correlation coefficient of each pair of unknowns."""
    require_one_fit(checked(fit, Fit, "fit"), "correlations")
    ax = one(ax, CORRELATIONS_SIZE)
    image = ax.imshow(np.asarray(fit.correlation), cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="Correlation", shrink=0.8)
    shown = range(0, len(fit.labels), -(-len(fit.labels) // _MOST_NAMED))
    names = [plain(fit.labels[k]) for k in shown]
    ax.set_xticks(shown, names, rotation=90, fontsize="x-small")
    ax.set_yticks(shown, names, fontsize="x-small")
    return ax
