"""Write the packaged NRLMSISE-00 coefficients: `python validation/peers/package_nrlmsise00.py`.

NRLMSISE-00 is a public-domain model of the US Naval Research Laboratory: Picone, Hedin, Drob and Aikin
(2002), "NRLMSISE-00 empirical model of the atmosphere", J. Geophys. Res. 107(A12), 1468. The numbers are
read from the COMMON blocks of the NRL's Fortran, as pymsis compiles it on Linux, and keep their names.
"""

import ctypes
import math
from pathlib import Path

import numpy as np
import pymsis

TARGET = Path(__file__).parents[2] / "jaxod" / "environment" / "_atmosphere" / "nrlmsise00.npz"
BLOCKS = {
    "parm7_": {"pt": (150,), "pd": (9, 150), "ps": (150,), "pdl": (2, 25), "ptl": (4, 100), "pma": (10, 100)},
    "lower7_": {"ptm": (10,), "pdm": (8, 10)},
    "mavg7_": {"pavgm": (10,)},
}


def main():
    library, tables = ctypes.CDLL(pymsis.msis00f.__file__), {}
    for block, shapes in BLOCKS.items():
        sizes = [math.prod(shape) for shape in shapes.values()]
        single = np.array((ctypes.c_float * sum(sizes)).in_dll(library, block))
        # By way of text, which gives back the six digits that were published.
        parts = np.split(single.astype(str).astype(float), np.cumsum(sizes)[:-1])
        tables |= {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}
    credit = (
        f"NRLMSISE-00 (US Naval Research Laboratory; Picone et al., 2002), from pymsis {pymsis.__version__}"
    )
    np.savez_compressed(TARGET, credit=credit, **tables)


if __name__ == "__main__":
    main()
