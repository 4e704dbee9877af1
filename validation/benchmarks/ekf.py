"""A Kalman filter over 20000 pairs of two-way range and range rate in a 20x20 field, against Orekit's."""

import functools

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo

PAIRS, SPACING = 20000, 10.0
SIGMAS = {"two_way_range": 1.0, "two_way_range_rate": 1e-3}
PRIOR, OFFSET = np.repeat([100.0, 0.1], 3), np.array([30.0, -50.0, 20.0, 0.02, 0.05, -0.03])
STATIONS = 24


def problem(pairs=PAIRS):
    """The first guess, simulated tracking from the nearest of a world-wide network, and the truth."""
    times, k = SPACING * np.arange(1, pairs + 1), np.arange(STATIONS)
    names = np.array([f"s{number}" for number in k])
    latitude, longitude = np.arcsin((2 * k + 1) / STATIONS - 1), 2.4 * k % (2 * np.pi)
    stations = jx.Stations.from_geodetic(names.tolist(), latitude, longitude, 0.0)
    base = leo.in_field(20, days=times[-1] / jx.DAY)
    truth = jx.Model(base.environment, base.state, {"gravity": base.forces["gravity"]}, stations=stations)
    turned = np.einsum(
        "tij,tj->ti", truth.environment.itrf_from_gcrf(times), jx.propagate(truth, times).states.r
    )
    nearest = names[np.argmax(turned @ np.asarray(stations.position).T, axis=1)]
    plan = jx.Observations(np.repeat(times, 2), [*SIGMAS] * pairs, 0.0, SIGMAS, station=np.repeat(nearest, 2))
    return jx.replace(truth, {"state": leo.STATE + OFFSET}), jx.simulate(truth, plan, seed=0), truth


def filtered(guess, rows, tolerance, **options):
    integrator = jx.Integrator(rtol=tolerance)

    def run():
        fit = jx.ekf(guess, rows, {"state": PRIOR}, integrator=integrator, **options)
        return fit.estimate[:3], fit.covariance

    return run


def _orekit_pairs(orekit, truth, rows):
    """Orekit's own value of each row, plus the same noise, since its range rate is not quite ours."""
    kinds, epoch = orekit.org.estimation.measurements, orekit.date(leo.EPOCH)
    positions = zip(truth.stations.names, np.asarray(truth.stations.position), strict=True)
    sites, satellite = (
        {name: orekit.station(name, at) for name, at in positions},
        kinds.ObservableSatellite(0),
    )
    noise = np.reshape(rows.value - jx.simulate(truth, rows).value, (-1, 2)).tolist()
    states, pairs = (
        np.asarray(jx.propagate(truth, rows.time[::2]).states.vector),
        orekit.java.util.ArrayList(),
    )
    for t, name, state, errors in zip(rows.time[::2].tolist(), rows.station[::2], states, noise, strict=True):
        when, both = epoch.shiftedBy(t), orekit.java.util.ArrayList()
        true = [orekit.org.propagation.SpacecraftState(orekit.orbit(state, when, leo.MU))]
        makers = (
            functools.partial(kinds.Range, sites[name], True, when),
            lambda value, sigma, weight, of, at=(sites[name], when): kinds.RangeRate(
                *at, value, sigma, weight, True, of
            ),
        )
        for make, sigma, error in zip(makers, SIGMAS.values(), errors, strict=True):
            exact = (
                make(0.0, sigma, 1.0, satellite).estimateWithoutDerivatives(0, 0, true).getEstimatedValue()[0]
            )
            both.add(make(exact + error, sigma, 1.0, satellite))
        pairs.add(kinds.MultiplexedMeasurement(both))
    return pairs


def _orekit_filter(orekit, field, pairs):
    """One step of the classical Runge-Kutta method from each pair to the next, the least that it can take."""
    org, matrices = orekit.org, orekit.hipparchus.linear.MatrixUtils
    conversion, sequential = org.propagation.conversion, org.estimation.sequential
    builder = conversion.NumericalPropagatorBuilder(
        orekit.orbit(leo.STATE + OFFSET, orekit.date(leo.EPOCH), float(field.mu)),
        conversion.ClassicalRungeKuttaIntegratorBuilder(SPACING),
        org.orbits.PositionAngleType.TRUE,
        1.0,
    )
    builder.addForceModel(orekit.harmonics(field))
    prior = matrices.createRealDiagonalMatrix((PRIOR**2).tolist())
    noise = sequential.ConstantProcessNoise(prior, matrices.createRealMatrix(6, 6))
    kalman = sequential.KalmanEstimatorBuilder().addPropagationConfiguration(builder, noise).build()
    end = kalman.processMeasurements(pairs)[0].getInitialState()
    return np.array(end.getPosition().toArray()), np.array(
        kalman.getPhysicalEstimatedCovarianceMatrix().getData()
    )


def run():
    """Orekit has no tolerance to loosen, so jaxod keeps its default. The errors are from the true orbit."""
    guess, rows, truth = problem()
    ours = filtered(guess, rows, harness.DEFAULT)
    true_end, first = np.asarray(jx.propagate(truth, rows.time[-1]).states.r), harness.first_call(ours)
    with leo.orekit() as orekit:
        pairs, field = _orekit_pairs(orekit, truth, rows), guess.forces["gravity"]
        theirs = functools.partial(_orekit_filter, orekit, field, pairs)
        (position, covariance), (peer_position, peer_covariance) = ours(), theirs()
        entries = [
            harness.Entry(side, float(np.linalg.norm(end - true_end)), setting)
            for side, end, setting in (
                (ours, position, f"rtol {harness.DEFAULT:g}"),
                (theirs, peer_position, f"Runge-Kutta, {SPACING:g} s"),
            )
        ]
        yield {
            "peer": "Orekit",
            **harness.race(*entries, 3),
            "matrix_difference": float(np.abs(np.diag(covariance) / np.diag(peer_covariance) - 1).max()),
            **first,
        }
