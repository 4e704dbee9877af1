"""Earth orientation from ocean tides and libration: IERS Conventions (2010), sections 5.5.1, 5.5.3, 8.2."""

import erfa
import numpy as np
from jaxtyping import Float

from jaxod.bodies._equinox import packaged_series
from jaxod.time._internal import JD_OF_MJD_ZERO, Numbers

_UNITS = np.array([1e-6 * erfa.DAS2R, 1e-6 * erfa.DAS2R, 1e-6])


def subdaily_terms(tt_mjd: Numbers, ut1_mjd: Numbers) -> Float[np.ndarray, "3 *batch"]:
    """What to add to the daily values of the pole's x and y (rad) and of UT1 (s)."""
    series = packaged_series("_subdaily_terms.txt")
    t = (tt_mjd - erfa.DJM00) / erfa.DJC
    sidereal = erfa.gmst06(JD_OF_MJD_ZERO, ut1_mjd, JD_OF_MJD_ZERO, tt_mjd)
    delaunay = (angle(t) for angle in (erfa.fal03, erfa.falp03, erfa.faf03, erfa.fad03, erfa.faom03))
    phase = np.stack([sidereal + np.pi, *delaunay], axis=-1) @ series[:, :6].T
    return np.moveaxis((np.sin(phase) @ series[:, 6::2] + np.cos(phase) @ series[:, 7::2]) * _UNITS, -1, 0)
