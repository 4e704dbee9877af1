"""Every public callable that takes a number, called with arguments that are chosen by their names.

A new callable is swept without being listed. If it has an argument of a new name, the sweep fails until
`QUANTITIES` has a sample of it, or `NOT_NUMBERS` the name. The units here are astropy's, and so independent
of jaxod's own table.
"""

import functools
import inspect
import re
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import astropy.units as u
import jax
import numpy as np

import jaxod as jx
from docs.public_names import parameters, public
from tests.io.samples import SINEX
from tests.io.weather_samples import CSV

EPOCH = "2020-01-01T00:00:00 UTC"
KM_S, ONE = u.km / u.s, u.percent
R, V = [7000.0, 100.0, 200.0] * u.km, [0.1, 4.69, 5.912] * KM_S
GM = 398600.4415 * u.km**3 / u.s**2
PUSH = [1.0, 2.0, 3.0] * u.um / u.s**2
ANGLES = [10.0, 20.0, 30.0, 40.0] * u.deg
# The few arguments that are not in SI have samples in units that no others have.
OWN_UNITS = {u.Jy: u.def_unit("sfu", 1e4 * u.Jy), u.wk: u.d, u.ks: u.h, u.cs: u.min}


def each(names, sample):
    return dict.fromkeys(names.split(), sample)


# A name, or `Callable.name` where that callable means something else by it.
QUANTITIES = {
    **each("r r1 position", R),
    **each("v", V),
    **each("propagate_ensemble.values", {"state.v": V[None]}),
    **each("r2", [-100.0, 7000.0, 300.0] * u.km),
    **each("sun", [1.0, 0.1, 0.2] * u.au),
    **each("a periapsis_radius max_range", 7000 * u.km),
    **each("apoapsis_radius sun_radius", 9000 * u.km),
    **each("radius", 6378 * u.km),
    **each("height scale_height top_scale_height ray_height min_range", 60 * u.km),
    **each("range_bias center_of_mass zenith_offset length filled_sphere.radius", 25 * u.cm),
    **each("heights", [100.0, 200.0] * u.km),
    **each("antenna_offset", [1.0, 2.0, 3.0] * u.cm),
    **each("wavelength", 532 * u.nm),
    **each("periapsis", (7000 * u.km, 9000 * u.km)),
    **each("speed max_range_rate", 7.5 * KM_S),
    **each("east north up min_range_rate range_rate_bias", 3 * u.km / u.h),
    **each("velocity delta_v", [1.0, 2.0, 3.0] * u.cm / u.yr),
    **each("c3", (1 * KM_S**2, 9 * KM_S**2)),
    **each("acceleration constant cos sin", PUSH),
    **each("free_convection.acceleration NeuralForce.scale coefficients", PUSH[0]),
    **each("polynomial", [PUSH / u.h, PUSH / u.h**2]),
    **each("area solar_pressure_area drag_area", 2e4 * u.cm**2),
    **each("volume", 200 * u.L),
    **each("gm mu", GM),
    **each("Environment.gm Environment.mu", {"earth": GM}),
    **each("ThirdBodies.gm ThirdBodies.mu", [GM / 81]),
    **each("angular_momentum viscosity diffusivity", 980 * u.km**2 / u.s),
    **each("t dt time start after step gap spacing history tau noise_step max_step t_min", 2 * u.min),
    **each("stop until duration t_max lambert.t", 20 * u.min),
    **each("isp", 5 * u.min),
    **each("rise fall time_offset transponder_delay", 2 * u.ms),
    **each("times span edges window Ramps.epochs", [0.0, 10.0] * u.min),
    **each("frequency frequencies", 8.4 * u.GHz),
    **each("band", [8.0, 9.0] * u.GHz),
    **each("Ramps.rates OneWayFrequency.drift", 3 * u.Hz / u.min),
    **each(
        "lat lon angle half_angle i raan argp anomaly true_anomaly mean_anomaly mean_longitude", 20 * u.deg
    ),
    **each("periapsis_longitude right_ascension declination azimuth flight_path_angle", 20 * u.deg),
    **each("velocity_right_ascension velocity_declination min_elevation solar_exclusion", 10 * u.deg),
    **each("azimuth_bias elevation_bias", 20 * u.arcsec),
    **each("launch.declination MeanElementEphemeris.mean_longitude", [10.0, 20.0] * u.deg),
    **each("rate angular_frequency", 15 * u.deg / u.h),
    **each("mass capacity", 0.1 * u.t),
    **each("unusable", 20 * u.g),
    **each("delta_mass", -20 * u.g),
    **each("density", 1.0 * u.g / u.cm**3),
    **each("densities", [2e-9, 1e-12] * u.g / u.cm**3),
    **each("thrust", [20.0, 0.0, 0.0] * u.mN),
    **each("Thruster.thrust", 20 * u.mN),
    **each("pressure", 20 * u.bar),
    **each("temperature ambient_temperature reference_temperature temperature_difference", 0.293 * u.kK),
    **each("expansion", 1 / u.kK),
    **each("wall_heat_capacity", 9 * u.kJ / u.K),
    **each("latent_heat", 400 * u.kJ / u.kg),
    **each("gas_constant heat_capacity", 2 * u.J / u.g / u.K),
    **each("virial", [1 * u.kPa * u.m**6 / u.kg**2, 1 * u.kPa * u.m**9 / u.kg**3]),
    **each("saturation", [7 * u.kPa, 18.0, -5.4 * u.kK, 0.19 * u.kK**2]),
    **each("flux", 1.361 * u.kW / u.m**2),
    **each("conductivity", 3 * u.mW / u.cm / u.K),
    **each("gas_to_wall liquid_to_wall gas_to_liquid wall_to_ambient", 3 * u.mW / u.cm**2 / u.K),
    **each("vertical_tec", 1e13 / u.cm**2),
    **each("f107 f107_mean f107_adjusted f107_mean_adjusted", 1.5e6 * u.Jy),
    **each("StateNoise.spectral_density", 1 * u.mm**2 / u.s**3),
    **each("State.from_vector.vector", [*R, *V]),
    **each("Keplerian.from_vector.vector", [R[0], 0.1, *ANGLES]),
    **each("ModifiedKeplerian.from_vector.vector", [R[0], 2 * R[0], *ANGLES]),
    **each("Equinoctial.from_vector.vector", [R[0], 0.1, 0.1, 0.1, 0.1, ANGLES[0]]),
    **each("RetrogradeEquinoctial.from_vector.vector", [R[0], 0.1, 0.1, 0.1, 0.1, ANGLES[0]]),
    **each("SphericalAzFpa.from_vector.vector", [R[0], *ANGLES[:2], V[2], *ANGLES[2:]]),
    **each("SphericalRaDec.from_vector.vector", [R[0], *ANGLES[:2], V[2], *ANGLES[2:]]),
    **each("Observations.value", [7000.0, 7001.0] * u.km),
    **each("Observations.sigma Biases.value read_tracking.sigma", 5 * u.cm),
    **each("Biases.drift", 5 * u.cm / u.h),
    **each("data", {"pressure": 1000 * u.hPa}),
    **each("plan_tracking.kinds", {"position_x": 5 * u.cm}),
    **each("solve_for vary by disperse", {"state.r": 1 * u.km, "state.v": 1 * u.cm / u.s}),
    **each("consider", {"forces.gravity.mu": GM / 1e9}),
    **each("bounds", {"state.r[0]": (6000 * u.km, 8000 * u.km)}),
    **each("replace.values", {"state.r": R}),
    **each("jumps", {"velocity": (-1 * KM_S, 1 * KM_S)}),
    **each("extras", {"mass": 0.1 * u.t}),
    **each("day fraction", 2 * u.wk),
    **each("hour", 18 * u.ks),
    **each("minute", 12000 * u.cs),
    **each("second", 500 * u.ms),
    # Pure numbers.
    **each(
        "e h k p q flattening j2 cd cr scale beta gamma duty_cycle mixture_ratio turnaround_ratio", 25 * ONE
    ),
    **each("damping factor exponent fill share confidence spread coefficient unit", 25 * ONE),
    **each("rtol atol tolerance", 1e-6 * ONE),
    **each("ap kp ap_3h missing_ap sigmas reject gate", 300 * ONE),
    **each("year", 202000 * ONE),
    **each("month", 100 * ONE),
    **each("albedo emissivity", [25.0, 0, 0, 0, 0] * ONE),
    **each("coefficients_kpa mixture_terms", [200.0, 1.0] * ONE),
    **each("c", np.diag([100.0, 0, 0]) * ONE),
    **each("s", np.zeros((3, 3)) * ONE),
    **each("c_plus s_plus c_minus s_minus", np.zeros((1, 3, 3)) * ONE),
    **each("covariance", 100 * np.eye(6) * ONE),
    **each("covariances", 100 * np.eye(6)[None] * ONE),
    **each("tank_from_body", 100 * np.eye(3) * ONE),
    **each("truth", np.full(6, 100.0) * ONE),
}

# jaxod cannot know the dimension of these, so it converts any.
OF_ANY_DIMENSION = {
    **each("sigma rate_sigma spectral_density half_width value goal lower x", 2 * u.km),
    **each("upper equal.tolerance between.tolerance find_root.tolerance continuity.tolerance", 3 * u.km),
    **each("RandomWalk.initial_sigma GaussMarkov.initial_sigma", 2 * u.km),
    **each("initial_sigma", [2 * u.km, 3 * u.km / u.h]),
    **each("nodes values slopes", np.arange(10.0) * u.km),
    **each("pole boresight Firing.direction", [0.0, 0.1, 1.0] * u.km),
    **each("Gaussian.covariance", np.eye(3) * u.km**2),
    **each("Clock.spectral_density CoupledGaussMarkov.spectral_density", [1.0, 2.0] * u.km**2 / u.s),
    **each("process_noise", {"state.v": 1 * u.mm**2 / u.s**3}),
}

NOT_NUMBERS = {
    *("ax", "axes", "frame", "origin", "primary", "secondary", "env", "environment", "orbit", "system"),
    *("epoch", "epochs", "of_epoch", "departures", "arrivals", "source", "seed", "result", "client"),
    *("options", "link", "columns", "args", "kwargs", "exclude", "rows", "good", "shown", "plane", "terms"),
    "sigma_envelopes.truth",
}
# These are not read in the usual case, or are kept as they come until a fit knows what they belong to.
UNREAD = re.compile(
    r"((PointMass|Relativity)\.__call__|Drag\.boundaries) t"
    r"|\w+\.schedule until|Spherical\w+\.\w+_state (gm|mu)|Shared sigma"
    r"|OneWayRange(Rate)? transponder_delay"
)
# What jaxod makes and fills itself, and what only jaxod calls, with arrays that are past the gate.
_NOT_ENTRIES = re.compile(
    r"""(Constraint|Solution|FirstOrbit|Fit|Track|Realization|Occurrences|Trajectory|Uncertainty|MassProperties
        |Ensemble|Influence|LearnedForce|MonteCarlo|NoiseTuning|Sensitivities|Statistics|TrackingDesign|Scenario)$
    |(AdamsBashforthMoulton|BulirschStoer|Fehlberg56|PrinceDormand\d+|Process)\.
    |Event\.(accepts|value)|(Cauchy|Huber)\.__call__|\w+\.(measure|reach|residual|residual_scale)$""",
    re.VERBOSE,
)


@functools.cache
def _objects():
    env = jx.Environment(EPOCH, (0.0, 3600.0))
    state = jx.State(*plain((R, V)))
    stations = jx.Stations.from_geodetic("A", 0.1, 0.2, 0.0)
    model = jx.Model(env, state=state, forces={"gravity": jx.forces.PointMass(plain(GM))}, stations=stations)
    times, kinds = np.repeat([0.0, 60.0, 120.0], 3), ["position_x", "position_y", "position_z"] * 3
    fixes = np.ravel(state.r + times[::3, None] * state.v)
    return {
        **each("env environment", env),
        **each("model system tree", model),
        **each("state states orbit motion", jx.State(state.r, state.v, {"mass": 100.0})),
        **each("observations plan", jx.Observations(times, kinds, fixes, 1e5)),
        **each("point before after", jx.design.Point(0.0, state, mass=100.0)),
        **each("epoch epochs", jx.Epoch(EPOCH)),
        **each("name names stations", "A"),
        **each("kind quantity", "range"),
        **each("source target frame", "GCRF"),
        **each("body", "moon"),
        "spacecraft": {"A": model},
        "atmosphere": jx.environment.ExponentialAtmosphere(1e-12, 7e6, 6e4),
        "weather": jx.environment.SpaceWeather.constant(f107=150.0, ap=4.0),
        "propellant": jx.spacecraft.Propellant.hydrazine(),
        "gas": jx.spacecraft.Gas.helium(),
        "thruster": jx.spacecraft.Thruster(1.0, 200.0),
        "approach": jx.orbits.Conic(jx.State(state.r, 2 * np.asarray(state.v)), plain(GM)),
        "tanks": "fuel",
        "waves": ["255.555"],
        "kinds": ["range", "range_rate"],
        "rows": [0, 1],
        "scale": "TT",
        "samples": 4,
        "forces": model.forces,
        "function": lambda t, state: t,
        "f": lambda x: x - 2500.0,
        "output": lambda model: model.state.r[0],
        "achieve": lambda model: jx.design.equal(model.state.r[0], 7e6, tolerance=1.0),
        "problem": lambda model: (model.state.r[0] / 7e6 - 1) ** 2,
        **each("convert.target convert_covariance.target", jx.orbits.Keplerian),
        "convert_anomaly.source": "true",
        "convert_anomaly.target": "mean",
        "bodies": ["moon"],
        "Frame.axes": "MOD",
        "variant": "ECOM1-5",
        "tide_system": "tide_free",
        **each("lense_thirring", True),
        "seed": 0,
        "force": jx.studies.NeuralForce(1e-7),
        **each("starts ends", [jx.design.Point(0.0, state)] * 2),
        **each("Fleet.derivative.state Fleet.boundaries.state", {"A": state}),
        **each("Model.state Model.derivative.state Model.boundaries.state", state),
        "Conic.state": jx.State(state.r, 2 * np.asarray(state.v)),
        "passes.observations": jx.Observations([0.0, 600.0], "range", 1e6, 1.0, station="A"),
        **each("move observer", "A"),
        "design_tracking.plan": jx.Observations(10.0 * np.arange(9), "range", 1e6, 1.0, station="A"),
        **each("degree", 2),
        **each("origin", "earth"),
        **each("destination", "mars"),
    }


@functools.cache
def _results():
    """These need an integration."""
    given = _objects()
    fit = jx.batch(given["model"], given["observations"], "state")
    return {
        "trajectory": jx.propagate(
            given["model"], [0.0, 1200.0], sensitivities="forces.gravity.mu", stm=True
        ),
        "fit": fit,
        "sigma_envelopes.source": fit.predict([0.0, 60.0]),
        "cloud.output": jx.studies.monte_carlo(given["model"], {"state.r": 1.0}, 4, times=60.0)["state"],
    }


FES = "Doodson Darw l m DelC+ DelS+ DelC- DelS-\n255.555 M2 2 0 1.0 2.0 0.0 0.0\n"


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


def _file(name):
    texts = {
        "read_tracking": "time,station,kind,value,sigma\n0,A,range,7e6,1\n",
        "read_stations": SINEX,
        "read_space_weather": CSV,
        "read_ocean_tides": FES,
    }
    path = Path(_folder().name) / f"{name}.{'oem' if name == 'export_fit' else 'csv'}"
    path.write_text(texts.get(name, ""))
    return path


def mapped(change, sample):
    """With `change` made to each quantity in a sample."""
    if isinstance(sample, Mapping):
        return {key: mapped(change, one) for key, one in sample.items()}
    if isinstance(sample, list | tuple):
        return type(sample)(mapped(change, one) for one in sample)
    return change(sample) if isinstance(sample, u.Quantity) else sample


def plain(sample):
    def number(quantity):
        return (
            quantity.to_value(OWN_UNITS[quantity.unit]) if quantity.unit in OWN_UNITS else quantity.si.value
        )

    return mapped(number, sample)


_ABSENT = object()


def _sample(table, name, argument):
    *_, owner, member = f".{name}".split(".")
    keys = [f"{one}.{argument}" for one in (name, member, owner if member == "__call__" else "")]
    return next((table[key] for key in keys if key in table), _ABSENT)


def sample_of(name, argument):
    """A quantity for this argument, and whether its dimension is known to jaxod."""
    for keyed in (True, False):
        for table in (QUANTITIES, OF_ANY_DIMENSION):
            sample = _sample(table, name, argument) if keyed else table.get(argument, _ABSENT)
            if sample is not _ABSENT:
                return sample, table is QUANTITIES
    raise KeyError(f"{name} takes {argument}. Add a sample to QUANTITIES, or the name to NOT_NUMBERS.")


@functools.cache
def _callables():
    found = {}
    for named in public().values():
        found |= {name: thing for name, thing in named.items() if parameters(thing) is not None}
    return found


@functools.cache
def _parameters(name):
    thing = _callables()[name]
    listed = inspect.signature(
        thing.__init__ if inspect.isclass(thing) and not issubclass(thing, tuple) else thing
    ).parameters
    return {key: one for key, one in listed.items() if key != "self" and key[0] != "_"}


def _takes_numbers(name, parameter):
    hint = re.sub(r"Callable\[.*", "", str(parameter.annotation))
    is_numeric = re.search(r"\b(Any|float|ArrayLike|Float|Numbers|SolveFor|Limits|Bounds|_empty)\b", hint)
    return is_numeric and not {parameter.name, f"{name}.{parameter.name}"} & NOT_NUMBERS


def entries():
    """Each callable's name, with each of its arguments that takes numbers."""
    return [
        (name, argument)
        for name in _callables()
        if not _NOT_ENTRIES.match(name) and "context" not in _parameters(name)
        for argument, parameter in _parameters(name).items()
        if _takes_numbers(name, parameter) and not UNREAD.match(f"{name} {argument}")
    ]


def needs_a_run(name):
    """Whether its other arguments come from an integration."""
    is_result = name.split(".")[0] in ("Trajectory", "Fit", "cloud", "sigma_envelopes")
    return is_result or bool({"trajectory", "fit"} & set(_parameters(name)))


def _usual(name, argument):
    objects, parameter = _objects(), _parameters(name)[argument]
    if argument == "path":
        return _file(name)
    if needs_a_run(name):
        objects = objects | _results()
    if (own := _sample(objects, name, argument)) is not _ABSENT:
        return own
    if _takes_numbers(name, parameter):
        return plain(sample_of(name, argument)[0])
    return objects[argument]


def call(name, **given):
    """Call it with these arguments, and with usual values for the others that it needs."""
    needed = [
        argument
        for argument, one in _parameters(name).items()
        if one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
    ]
    needed += [one for one in _ALSO_NEEDED.get(name, "").split() if not _RIVALS.get(one, set()) & set(given)]
    if "gm" in _parameters(name) and not {"gm", "mu"} & {*given, *needed} and name != "Environment":
        needed.append("gm")
    for argument, one in _parameters(name).items():
        if one.kind == one.VAR_KEYWORD and argument in given:
            given["d0"] = given.pop(argument)  # only `Ecom` takes numbers so
    arguments = {argument: _usual(name, argument) for argument in needed if argument not in given} | given
    owner, _, member = name.rpartition(".")
    if not owner or "self" not in inspect.signature(_callables()[name]).parameters:
        return _callables()[name](**arguments)
    return getattr(_instance(owner), member)(**arguments)


_ALSO_NEEDED = {
    "SpaceWeather.constant": "ap",
    "Empirical": "constant",
    "Stations": "epoch",
    "LayeredAtmosphere": "heights densities",
    "Relativity": "lense_thirring",
    "ThirdBodies": "bodies",
    "Visibility": "frequency band",
    "simulate": "seed process_noise",
    "realize": "process_noise",
    "design_tracking": "move",
    "monte_carlo": "observations solve_for",
    "OceanTides": "radius",
    "SolidTides": "radius",
    "J2": "j2 radius",
    "Harmonics": "radius c s",
}
_RIVALS = {"ap": {"kp"}, "observations": {"times"}, "solve_for": {"times"}}


@functools.cache
def _instance(owner):
    if owner in ("Trajectory", "Fit"):
        return _results()[owner.lower()]
    return _objects().get(owner.lower()) or call(owner)


def numbers_in(result):
    """All the real numbers of a result, whatever holds them."""
    found = []
    for leaf in jax.tree.leaves(result):
        if hasattr(leaf, "lines") and hasattr(leaf, "figure"):
            found += [line.get_xydata() for line in leaf.lines]
        elif isinstance(leaf, float | np.ndarray | np.generic | jax.Array):
            assert not isinstance(leaf, u.Quantity)
            found += [leaf] * (np.asarray(leaf).dtype.kind == "f")
        elif type(leaf).__module__.startswith("jaxod") and hasattr(leaf, "__dict__"):
            found.append(numbers_in(vars(leaf)))
    return np.concatenate([np.zeros(0), *map(np.ravel, found)])


def refusal_fault(name, argument):
    """What is wrong with the answer to a quantity of a dimension that nothing has; None if nothing is."""
    sample, is_known = sample_of(name, argument)
    try:
        call(name, **{argument: mapped(lambda quantity: quantity * (u.mol if is_known else u.cd), sample)})
    except jx.InputError as error:
        said = str(error)
    else:
        return f"{name} accepts {argument} in a wrong unit"
    # An entry of a dictionary is named by its key, and gm may be called mu.
    is_named = argument in said or isinstance(sample, Mapping) or argument in ("gm", "mu", "coefficients")
    if not is_named or not re.search(r"\b(mol|cd)\b", said):
        return f"{name}, given {argument} in a wrong unit, says: {said}"
    if is_known and isinstance(sample, u.Quantity) and not sample.unit.is_equivalent(u.one):
        asked = re.search(r"must be in (.+?),", said)
        spelt = asked and asked[1].replace("sfu", "Jy")
        with warnings.catch_warnings(action="ignore"):  # of several slashes
            if not asked or not sample.unit.is_equivalent(spelt):
                return f"{name} does not take {argument} in {sample.unit}: {said}"
    return None


def conversion_fault(name, argument):
    """How the answer to a quantity differs from that to its value in SI units; None if it does not."""
    sample, _ = sample_of(name, argument)
    found, expected = (numbers_in(call(name, **{argument: one})) for one in (sample, plain(sample)))
    if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-9, atol=0, equal_nan=True):
        return f"{name} does not convert {argument}"
    return None


def faults(check, chosen):
    found = [check(name, argument) for name, argument in chosen]
    assert found
    return [fault for fault in found if fault]


def is_class(name):
    return inspect.isclass(_callables()[name])


def dated_entries():
    """Each callable's name, with each of its arguments that takes an epoch."""
    kept = ("Opm", "Opm.Maneuver", "Tle", "Epoch.concatenate")  # records, and what joins epochs alone
    from_large_files = ("SpkEphemeris.state", "Tle.state", "read_gravity")
    return [
        (name, argument)
        for name in _callables()
        if name not in kept + from_large_files and not _NOT_ENTRIES.match(name)
        for argument in _parameters(name)
        if argument in ("epoch", "epochs", "of_epoch")
    ]
