"""Against brahe, against closed forms, and on the day that GRACE A and B passed each other."""

import brahe
import numpy as np
import pytest

from relnav.filters.prediction.elements import averaged_m, osculating_m
from relnav.filters.prediction.safety import clearance_m, separations
from relnav.models.earth.frame import EarthFrame
from relnav.protocols.formats.level1b import read_orbit

GM, RADIANS = brahe.GM_EARTH, brahe.AngleFormat.RADIANS
CHIEF = np.array([6.89e6, 1e-3, 1.7, 2.0, 1.0, 0.5])
RATE_RAD_S = np.sqrt(GM / CHIEF[0] ** 3)


def kepler(elements, times_s):
    rate_rad_s = np.sqrt(GM / elements[0] ** 3)
    return np.array([brahe.state_koe_to_eci(elements + np.eye(6)[5] * rate_rad_s * t, RADIANS) for t in times_s])


def in_metres(relative, axis_m):
    return axis_m * ((np.array(relative) + np.pi) % (2 * np.pi) - np.pi)


@pytest.fixture(scope="module")
def swap(shared_data):
    tables = [read_orbit(path) for path in sorted((shared_data / "real/grace-swap-2005-344").glob("GNV1B*"))]
    times_ns = tables[0].times_ns[tables[0].times_ns % (60 * 10**9) == 0]
    states = (np.hstack([each.position_m, each.velocity_m_s])[np.isin(each.times_ns, times_ns)] for each in tables)
    return times_ns, *(EarthFrame().states_to_gcrf(times_ns, each) for each in states)


def test_osculating_elements_are_those_of_brahe():
    for offsets in np.random.default_rng(1).normal(size=(20, 6)) * [100.0, 1e-4, 1e-4, 1e-4, 0.1, 0.01]:
        chief, deputy = kepler(CHIEF, [0.0]), kepler(CHIEF + offsets - np.eye(6)[5] * offsets[4], [0.0])
        expected_m = in_metres(brahe.state_eci_to_roe(chief[0], deputy[0], RADIANS), CHIEF[0])
        assert osculating_m(chief, deputy, GM)[0] == pytest.approx(expected_m, abs=1e-3)


def test_mean_elements_of_the_real_pair_are_those_of_brouwer_and_lyddane(swap):
    times_ns, chief, deputy = swap
    row = int(np.linalg.norm(deputy[:, :3] - chief[:, :3], axis=1).argmin())
    mean_m, change_m, _ = averaged_m((times_ns[row:] - times_ns[row]) / 1e9, chief[row:], deputy[row:], GM)
    method = brahe.MeanElementMethod.BROUWER_LYDDANE
    means = [
        brahe.state_koe_osc_to_mean(brahe.state_eci_to_koe(s[row], RADIANS), method, RADIANS) for s in (chief, deputy)
    ]
    expected_m = in_metres(brahe.state_oe_to_roe(*means, RADIANS), means[0][0])
    assert mean_m == pytest.approx(expected_m, abs=3.0)  # first-order theory leaves that much
    assert change_m[1] == pytest.approx(-3 * np.pi * mean_m[0], rel=0.02)


def test_the_real_closest_approach_is_found_between_samples_a_minute_apart(swap):
    times_ns, chief, deputy = swap
    closest, across = separations(times_ns, chief, deputy, np.zeros((len(times_ns), 12, 12)))
    assert closest.distance_m == pytest.approx(431.0, abs=0.5)  # from JPL's orbits
    assert across.distance_m <= closest.distance_m


@pytest.mark.parametrize("angle_deg", [0.0, 40.0, 90.0])
def test_the_least_separation_across_the_flight_follows_the_e_and_i_vectors(angle_deg):
    """By the closed form of D'Amico and Montenbruck, also 200 km behind, where straight axes would add 3 km."""
    circular, times_s = CHIEF * [1, 0, 1, 1, 1, 1] + [0, 1e-9, 0, 0, 0, 0], np.arange(0, 6000, 60)
    e_m, i_m = 300.0 * np.array([np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))]), np.array([500.0, 0.0])
    product_m2 = np.linalg.norm(e_m + i_m) * np.linalg.norm(e_m - i_m)
    expected_m = np.sqrt(2.0) * abs(e_m @ i_m) / np.sqrt(e_m @ e_m + i_m @ i_m + product_m2)
    for behind_m in (0.0, -2e5):
        deputy = brahe.state_roe_to_oe(circular, np.array([0.0, behind_m, *e_m, *i_m]) / CHIEF[0], RADIANS)
        states = kepler(circular, times_s), kepler(np.array(deputy), times_s)
        across = separations(times_s * 10**9, *states, np.zeros((100, 12, 12)))[1]
        assert across.distance_m == pytest.approx(expected_m, abs=0.1)


def test_a_fast_pass_and_its_margin():
    times_s = np.arange(0, 1200, 30)
    crossing = np.array([CHIEF[0], 0.0, 1.0, 0.0, 0.0, -RATE_RAD_S * 607.0])
    first, second = kepler(crossing, times_s), kepler(crossing + np.array([50.0, 0, 0.05, 0, 0, 0]), times_s)
    covariance = np.tile(np.diag([0.0] * 6 + [4.0] * 3 + [0.0] * 3), (len(times_s), 1, 1))
    closest, _ = separations(times_s * 10**9, first, second, covariance)
    assert closest.time_ns == pytest.approx(607e9, abs=2e7)
    assert closest.distance_m == pytest.approx(np.hypot(50.0, 1.5 * 50.0 * RATE_RAD_S * 607.0), abs=0.2)
    assert closest.margin_m == pytest.approx(closest.distance_m - 3 * 2.0, abs=0.01)


def test_the_clearance_is_the_distance_to_the_ellipse():
    rng, angles = np.random.default_rng(2), np.linspace(0.0, 2 * np.pi, 200_000)
    for _ in range(30):
        root, vector_m = rng.normal(size=(2, 2)) * 10 ** rng.uniform(-2, 2, 2), rng.normal(size=2) * 100
        rim_m = vector_m + 3.0 * np.column_stack([np.cos(angles), np.sin(angles)]) @ root.T
        inside = np.linalg.norm(np.linalg.solve(root, vector_m)) < 3.0
        expected_m = 0.0 if inside else np.linalg.norm(rim_m, axis=1).min()
        assert clearance_m(vector_m[None], (root @ root.T)[None])[0] == pytest.approx(expected_m, abs=0.01)
