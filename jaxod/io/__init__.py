"""Readers and writers of files. A file's format is recognised by its content."""

from jaxod.io._catalogs.mpcorb import read_mpcorb
from jaxod.io._catalogs.observatories import mpc_observatories
from jaxod.io._catalogs.tle import Tle, read_tle
from jaxod.io._ccsds.oem import write_ephemeris
from jaxod.io._ccsds.opm import Opm, read_opm, write_opm
from jaxod.io._fields.ocean_tides import read_ocean_tides
from jaxod.io._fields.space_weather import read_space_weather
from jaxod.io._fit.export import export_fit
from jaxod.io._fit.load import load_fit
from jaxod.io._fit.save import save_fit
from jaxod.io._read import read_ephemeris, read_gravity, read_ramps, read_stations
from jaxod.io._read_tracking import read_tracking, write_tracking
from jaxod.io._results.ephemeris import Ephemeris

__all__ = [
    "Ephemeris",
    "Opm",
    "Tle",
    "export_fit",
    "load_fit",
    "mpc_observatories",
    "read_ephemeris",
    "read_gravity",
    "read_mpcorb",
    "read_ocean_tides",
    "read_opm",
    "read_ramps",
    "read_space_weather",
    "read_stations",
    "read_tle",
    "read_tracking",
    "save_fit",
    "write_ephemeris",
    "write_opm",
    "write_tracking",
]
