"""Each force against an outside value: brahe, pymsis, scipy's Legendre functions, or Orekit's simulated orbit."""

import gzip
from dataclasses import replace

import brahe
import erfa
import numpy as np
import pymsis
import pytest

from relnav.models.constants import EARTH_RADIUS_M
from relnav.models.dynamics.arc import propagate_arc
from relnav.models.dynamics.forces.acceleration import Vehicle, accelerate
from relnav.models.dynamics.forces.atmosphere import density_kg_m3, density_table
from relnav.models.dynamics.forces.field import packaged_field, packaged_field_changes
from relnav.models.dynamics.forces.harmonics import arrange, harmonic_gradient, work_space
from relnav.models.dynamics.forces.model import ForceModel, ForceOptions
from relnav.models.dynamics.forces.shadow import sunlit_fraction
from relnav.models.earth.frame import EarthFrame
from relnav.models.earth.hours import HOUR_NS
from relnav.models.records import SpaceWeather
from relnav.models.time import from_iso
from support.orbits import AREA_TO_MASS, START_NS, STATE_GCRF, only

QUIET = SpaceWeather(0, 73.0, 73.0, 3.0)


def acceleration(forces, state=STATE_GCRF):
    result, vehicle = np.empty(3), Vehicle(0.0, AREA_TO_MASS, 1.0, 1.0, np.zeros((1, 4)))
    accelerate(forces.tables(START_NS, START_NS), vehicle, 0.0, state.reshape(2, 3), result)
    return result


def potential(coefficients, position):
    pytest.importorskip("scipy", minversion="1.15")
    from scipy.special import sph_harm_y_all

    degree = coefficients.shape[1] - 1
    radius, orders = np.linalg.norm(position), np.arange(degree + 1)
    colatitude = np.arctan2(np.hypot(*position[:2]), position[2])
    harmonics = sph_harm_y_all(degree, degree, colatitude, np.arctan2(position[1], position[0]))[:, : degree + 1]
    harmonics = harmonics * (-1.0) ** orders * np.sqrt(4 * np.pi * np.where(orders, 2, 1))
    return radius ** -(orders + 1.0) @ (coefficients[0] * harmonics.real + coefficients[1] * harmonics.imag).sum(axis=1)


@pytest.mark.parametrize("degree", [0, 1, 2, 7, 8, 15, 120, 179, 180])
@pytest.mark.parametrize("position", [(0.5, -0.6, 0.66), (0.0, 0.0, -1.02), (-1.02, 0.0, 0.0)])
def test_harmonics_are_the_gradient_of_the_potential(degree, position):
    coefficients = np.tril(np.random.default_rng(degree).normal(size=(2, degree + 1, degree + 1)))
    expected = [
        (potential(coefficients, position + step) - potential(coefficients, position - step)) / 2e-5
        for step in 1e-5 * np.eye(3)
    ]
    found = harmonic_gradient(arrange(coefficients), *position, work_space())
    assert found == pytest.approx(expected, abs=2e-6 * np.linalg.norm(expected))


def test_the_packaged_field_drifts_as_published_within_its_data_and_only_in_degree_2_after():
    # EIGEN-6S: C20 = -4.84165299820e-4 at 2005.0; drifts of C20 and C30 -1.2606e-11 and -8.372e-12 a year.
    assert packaged_field().cosine[2, 0] == -4.84165299820e-4
    changes = packaged_field_changes(np.array([from_iso(f"{year}-01-01") for year in (2005, 2009, 2021, 2025)]))
    assert (changes[1] - changes[0])[0, 2:4, 0] / 4 == pytest.approx([-1.2606e-11, -8.372e-12], abs=1e-15)
    assert (changes[3] - changes[2])[0, 2:4, 0] / 4 == pytest.approx([-1.2606e-11, 0.0], abs=1e-15)


def test_the_permanent_tide_is_counted_once_in_either_tide_system():
    tide_free = packaged_field()
    cosine = tide_free.cosine.copy()
    cosine[2, 0] -= 4.2007e-9  # IERS Conventions (2010), equation 6.14 with k20 = 0.30190
    results = []
    for field in (tide_free, replace(tide_free, cosine=cosine, tide_system="zero_tide")):
        forces = only(4, solid_tides=True)
        forces.apply(field)
        results.append(acceleration(forces))
    assert results[0] == pytest.approx(results[1], abs=1e-11)  # the permanent tide is 1e-7


@pytest.mark.parametrize("weather", [QUIET, SpaceWeather(0, 220.0, 180.0, 60.0)])
def test_the_density_table_follows_nrlmsise(weather):
    random, count = np.random.default_rng(2), 500
    longitude, latitude = random.uniform(-np.pi, np.pi, count), np.arcsin(random.uniform(-1, 1, count))
    height_m, seconds = random.uniform(200e3, 1200e3, count), random.integers(0, 3600, count)
    table = density_table(START_NS // HOUR_NS, weather)
    places = erfa.gd2gc(1, longitude, latitude, height_m)
    found = [density_kg_m3(table, 1, second / 3600, *place) for second, place in zip(seconds, places, strict=True)]
    indices = [weather.f107_sfu] * count, [weather.f107_mean_sfu] * count, [[weather.ap] * 7] * count
    dates = np.datetime64("2007-03-21T01:00:00") + seconds
    expected = pymsis.calculate(dates, np.degrees(longitude), np.degrees(latitude), height_m / 1e3, *indices, version=0)
    errors = found / expected[:, 0] - 1
    assert np.sqrt(np.mean(errors**2)) < 0.01
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize("place", [(0.0, 0.0, 0.0), (np.nan, 1.0, 1.0), (1e30, 0.0, 0.0), (0.0, 0.0, 6.8e6)])
def test_density_is_finite_wherever_a_lost_filter_may_ask(place):
    assert 0.0 < density_kg_m3(density_table(START_NS // HOUR_NS, QUIET), 1, 0.5, *place) < 1e-5


def test_impossible_indices_are_held_to_what_the_model_can_take():
    absurd, extreme = SpaceWeather(0, 5000.0, 1000.0, 400.0), SpaceWeather(0, 400.0, 300.0, 300.0)
    table = density_table(START_NS // HOUR_NS, absurd)
    assert np.array_equal(table, density_table(START_NS // HOUR_NS, extreme))
    assert (np.diff(table, axis=-1) < 0).all()


def test_drag_opposes_the_motion_through_air_that_turns_with_the_earth():
    forces = only(drag=True)
    forces.apply(QUIET)
    rotation = EarthFrame().gcrf_to_itrf(START_NS)
    density = density_kg_m3(density_table(START_NS // HOUR_NS, QUIET), 1, 0.0, *rotation @ STATE_GCRF[:3])
    expected = brahe.accel_drag(STATE_GCRF, density, 1.0, AREA_TO_MASS, 2.3, rotation)
    assert acceleration(forces) - acceleration(only()) == pytest.approx(expected, rel=1e-5)


def test_the_shadow_is_brahes_cone():
    sun_m, radius_m = np.array([erfa.DAU, 0.0, 0.0]), 6.83e6
    angles = np.arcsin(EARTH_RADIUS_M / radius_m) + np.linspace(-0.007, 0.007, 29)
    found, expected = [], []
    for angle in [0.0, *angles, 2.0, np.pi]:
        position = radius_m * np.array([-np.cos(angle), np.sin(angle), 0.0])
        distance_m = np.linalg.norm(sun_m - position)
        found.append(sunlit_fraction(radius_m, distance_m, position @ (position - sun_m) / radius_m / distance_m))
        expected.append(brahe.eclipse_conical(position, sun_m))
    assert found == pytest.approx(expected, abs=1e-3)
    assert sum(0.0 < share < 1.0 for share in found) > 15


def misfit_to_orekit_mm(rows, options, subdaily=True):
    """The 3D RMS that a fit of the first state and the two scales leaves over one revolution."""
    frame = EarthFrame(subdaily)
    forces = ForceModel(frame, options)
    forces.apply(QUIET)
    times = np.array([from_iso(row[0]) for row in rows])
    truth = frame.states_to_gcrf(times, np.array([row[1:4] + row[7:10] for row in rows], float))
    modelled = propagate_arc(forces, times, truth[0], 1 / 480)
    design, misfit_m = modelled.partials[:, :3, :8].reshape(-1, 8), (truth - modelled.states_gcrf)[:, :3].ravel()
    return 1e3 * np.sqrt(np.linalg.lstsq(design / np.linalg.norm(design, axis=0), misfit_m)[1][0] / len(rows))


def test_tides_and_subdaily_rotation_are_those_of_orekit(shared_data):
    """That orbit has the same gravity field, but to degree 150, and another atmosphere."""
    with gzip.open(shared_data / "simulated/grace/truth.csv.gz", "rt") as file:
        rows = [line.split(",") for line in file][1:561]
    complete_mm = misfit_to_orekit_mm(rows, ForceOptions())
    assert complete_mm < 1.5
    assert misfit_to_orekit_mm(rows, ForceOptions(), subdaily=False) > 1.5 * complete_mm
    for force in ("field_changes", "solid_tides", "pole_tides", "ocean_tides", "sun_and_moon"):
        assert misfit_to_orekit_mm(rows, ForceOptions(**{force: False})) > 1.5 * complete_mm, force
