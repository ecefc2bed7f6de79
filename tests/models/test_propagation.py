from itertools import pairwise

import astropy_iers_data
import brahe
import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from relnav.models.dynamics.arc import propagate_arc
from relnav.models.dynamics.areas import AreaChange
from relnav.models.dynamics.forces.acceleration import PARTIALS
from relnav.models.dynamics.forces.field import packaged_field
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.dynamics.stepping import step_orbit
from relnav.models.earth.frame import EarthFrame
from relnav.models.rtn import rtn_axes
from relnav.models.time import TT_MINUS_GPS_S, to_calendar, to_mjd
from support.orbits import AREA_TO_MASS, START_NS, STATE_GCRF, only, times_ns

NOMINAL, NO_THRUST = np.array([1.0, 1.0, 0.0, 0.0, 0.0]), np.zeros((0, 5))
SUNLIT_GCRF = -STATE_GCRF
THRUST = [2e-4, -9e-4, 3e-4]
# Ju et al. (2015), figure 2, for steps of 10 s: between two steps, one step long, and about three steps long.
JU_CASES = [(302.1, 306.4), (304.0, 314.0), (301.5, 330.2)]


@pytest.fixture(scope="module")
def forces():
    return ForceModel(EarthFrame())


def brahe_day(folder):
    """brahe has only coarse places of the Sun and the Moon offline, so its point masses are put at ERFA's."""
    field = packaged_field()
    lines = ["product_type gravity_field", "modelname packaged", f"earth_gravity_constant {field.gm_m3_s2}"]
    lines += [f"radius {field.radius_m}", "max_degree 120", "errors no", "norm fully_normalized", "end_of_head"]
    lines += [f"gfc {n} {m} {field.cosine[n, m]} {field.sine[n, m]} 0 0" for n, m in np.transpose(np.tril_indices(121))]
    (folder / "field.gfc").write_text("\n".join(lines) + "\n")
    brahe.set_global_eop_provider(brahe.FileEOPProvider.from_c04_file(astropy_iers_data.IERS_B_FILE, True, "Error"))

    def sun_and_moon(time_s, state, _):
        date = erfa.DJM0, to_mjd(START_NS) + (time_s + TT_MINUS_GPS_S) / 86400
        bodies = (-erfa.epv00(*date)[0]["p"], brahe.GM_SUN), (erfa.moon98(*date)["p"], brahe.GM_MOON)
        pull = sum(brahe.accel_point_mass_gravity(state[:3], erfa.DAU * place, gm) for place, gm in bodies)
        return np.concatenate([np.zeros(3), pull])

    value = brahe.ParameterSource.value
    reflectivity = 1.3 * 1361.0 / brahe.C_LIGHT / brahe.P_SUN  # brahe has an older solar constant
    config = brahe.ForceModelConfig(
        brahe.GravityConfiguration(120, 120, brahe.GravityModelType.from_file(str(folder / "field.gfc"))),
        srp=brahe.SolarRadiationPressureConfiguration(
            value(AREA_TO_MASS), value(reflectivity), brahe.EclipseModel.CONICAL
        ),
        relativity=True,
        mass=value(1.0),
    )
    method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78).with_max_step(20.0)
    start = brahe.Epoch.from_datetime(*to_calendar(START_NS), 0.0, brahe.TimeSystem.GPS)
    propagator = brahe.NumericalOrbitPropagator(start, STATE_GCRF, method, config, control_input=sun_and_moon)
    propagator.propagate_to(start + 86400.0)
    return propagator.current_state()


def test_a_day_agrees_with_brahe_to_a_centimetre(tmp_path):
    same = only(120, EarthFrame(subdaily=False), sun_and_moon=True, relativity=True, radiation=True)
    ours = propagate_arc(same, times_ns([0, 86400]), STATE_GCRF, AREA_TO_MASS, partials=False).states_gcrf[-1]
    difference_m = np.linalg.norm((ours - brahe_day(tmp_path))[:3])
    print(f"{1e3 * difference_m:.2f} mm from brahe after a day")
    assert difference_m < 0.01


def scipy_states(seconds, start_s, stop_s):
    """A point mass and the burn, by scipy's adaptive integrator in three separate legs."""

    def rate(_, state, thrust):
        gravity = -packaged_field().gm_m3_s2 * state[:3] / np.linalg.norm(state[:3]) ** 3
        return np.concatenate([state[3:], gravity + thrust @ rtn_axes(state.copy())])

    state, states = STATE_GCRF, np.empty((len(seconds), 6))
    for span, share in (((0.0, start_s), 0.0), ((start_s, stop_s), 1.0), ((stop_s, seconds[-1]), 0.0)):
        options = {"args": (share * np.array(THRUST),), "rtol": 1e-13, "atol": 1e-9, "max_step": 30.0}
        leg = solve_ivp(rate, span, state, "DOP853", dense_output=True, **options)
        states[seconds >= span[0]], state = leg.sol(seconds[seconds >= span[0]]).T, leg.y[:, -1]
    return states


@pytest.mark.parametrize("burn_s", [*JU_CASES, (300.0, 300.1), (15.0, 655.5), (300.0, 400.0)])
def test_a_burn_is_flown_over_its_exact_interval(burn_s):
    seconds = np.unique(np.concatenate([np.arange(0.0, 2000.0, 10.0), np.arange(0.7, 2000.0, 13.1), burn_s]))
    thrusts = np.array([[*burn_s, *THRUST]])
    expected = scipy_states(seconds, *burn_s)
    found = propagate_arc(only(), times_ns(seconds), STATE_GCRF, AREA_TO_MASS, thrusts=thrusts).states_gcrf
    assert np.abs(found - expected)[:, :3].max() < 1e-6
    assert np.abs(found - expected)[:, 3:].max() < 2e-9
    stepped, _ = step_orbit(only(), START_NS, int(times_ns(seconds[-1])), STATE_GCRF, AREA_TO_MASS, NOMINAL, thrusts)
    assert stepped[:3] == pytest.approx(expected[-1, :3], abs=3e-5)


@pytest.mark.parametrize("burn_s", JU_CASES)
def test_a_burn_can_be_estimated_however_it_falls_between_steps(burn_s):
    seconds = np.arange(0.0, 2000.0, 10.0)
    coasting = propagate_arc(
        only(), times_ns(seconds), STATE_GCRF, AREA_TO_MASS, thrusts=np.array([[*burn_s, 0, 0, 0]])
    )
    misfit_m = (scipy_states(seconds, *burn_s) - coasting.states_gcrf)[:, :3]
    estimate = np.linalg.lstsq(coasting.partials[:, :3, PARTIALS : PARTIALS + 3].reshape(-1, 3), misfit_m.ravel())[0]
    assert estimate == pytest.approx(THRUST, rel=1e-4)


def fly_step(forces, duration_s, state, parameters, thrusts):
    return step_orbit(forces, START_NS, int(times_ns(duration_s)), state, AREA_TO_MASS, parameters, thrusts)


def fly_arc(forces, duration_s, state, parameters, thrusts):
    empirical = times_ns([0]), parameters[None, 2:]
    arc = propagate_arc(
        forces, times_ns([0, 77.7, duration_s]), state, AREA_TO_MASS, *parameters[:2], empirical, thrusts
    )
    assert np.array_equal(
        arc.partials[:, :, :8], np.dstack([arc.transition, arc.drag_partials, arc.radiation_partials])
    )
    return arc.states_gcrf[-1], arc.partials[-1]


@pytest.mark.parametrize(
    ("fly", "duration_s", "burns_s"),
    [
        (fly_step, 10.0, []),
        (fly_step, 30.0, [(3.0, 14.5), (9.0, 50.0), (-5.0, 2.0)]),
        (fly_step, -30.0, [(-24.0, -11.0), (-5.0, 2.0)]),
        (fly_arc, 4000.0, [(300.5, 417.9), (400.0, 403.0)]),
    ],
)
def test_partials_match_finite_differences(forces, fly, duration_s, burns_s):
    thrusts = np.array([[*burn_s, *THRUST] for burn_s in burns_s]).reshape(-1, 5)

    def changed(change):
        by_burn = change[11:].reshape(-1, 4)[:, [3, 3, 0, 1, 2]]
        return fly(forces, duration_s, SUNLIT_GCRF + change[:6], NOMINAL + change[6:11], thrusts + by_burn)

    steps = np.diag([10.0] * 3 + [0.1] * 3 + [30.0] * 2 + [1e-5] * 3 + [1e-4, 1e-4, 1e-4, 0.2] * len(thrusts))
    expected = np.column_stack([(changed(step)[0] - changed(-step)[0]) / (2 * step.sum()) for step in steps])
    partials = changed(np.zeros(len(steps)))[1]
    # The variational equations leave out the field beyond J2: about 1e-4 of the gradient, which adds up.
    tolerance = 1e-3 if duration_s > 1000 else 2e-4
    for rows in (slice(0, 3), slice(3, 6)):
        errors = np.linalg.norm((partials - expected)[rows], axis=0) / np.linalg.norm(expected[rows], axis=0)
        assert (errors < tolerance).all(), errors


def test_steps_that_meet_on_the_edges_of_a_burn_count_each_edge_once(forces):
    thrusts = np.array([[10.0, 30.0, *THRUST]])
    whole, expected = fly_step(forces, 40.0, STATE_GCRF, NOMINAL, thrusts)
    for state, seconds, end in ((STATE_GCRF, range(0, 41, 10), whole), (whole, range(40, -1, -10), STATE_GCRF)):
        by_delay = np.zeros(6) if state is STATE_GCRF else expected[:, 14]
        for first_s, last_s in pairwise(seconds):
            shifted = thrusts - [first_s, first_s, 0, 0, 0]
            state, partials = step_orbit(forces, *times_ns([first_s, last_s]), state, AREA_TO_MASS, NOMINAL, shifted)
            by_delay = partials[:, :6] @ by_delay + partials[:, 14]
        assert state == pytest.approx(end, abs=1e-6)
        assert by_delay == pytest.approx(expected[:, 14] * (end is whole), abs=1e-7)


def test_no_time_means_no_change(forces):
    for thrusts in (NO_THRUST, np.array([[0.0, 5.0, *THRUST]])):
        state, partials = fly_step(forces, 0.0, STATE_GCRF, NOMINAL, thrusts)
        assert np.array_equal(state, STATE_GCRF)
        assert np.array_equal(partials, np.eye(*partials.shape))
    assert np.array_equal(propagate_arc(forces, times_ns([0]), STATE_GCRF, AREA_TO_MASS).states_gcrf, [STATE_GCRF])


def test_empirical_accelerations_are_linear_between_knots_and_held_beyond():
    knots_s, along_m_s2 = np.array([200.0, 500.0, 900.0]), np.array([1e-6, -2e-6, 3e-6])
    empirical = times_ns(knots_s), np.outer(along_m_s2, [0, 1, 0])
    found = propagate_arc(only(), times_ns([0, 1200]), STATE_GCRF, AREA_TO_MASS, empirical=empirical).states_gcrf[-1]
    starts_s = np.arange(0.0, 1200.0, 5.0)
    stairs = np.column_stack(
        [starts_s, starts_s + 5, np.outer(np.interp(starts_s + 2.5, knots_s, along_m_s2), [0, 1, 0])]
    )
    expected = propagate_arc(only(), times_ns([0, 1200]), STATE_GCRF, AREA_TO_MASS, thrusts=stairs, partials=False)
    assert found[:3] == pytest.approx(expected.states_gcrf[-1, :3], abs=1e-4)  # of a displacement of 0.3 m


def test_a_day_is_smooth_in_its_first_state(forces):
    nudge = np.array([1e-3, 0, 0, 0, 0, 0])
    ends = [
        propagate_arc(
            forces, times_ns([0, 86400]), STATE_GCRF + count * nudge, AREA_TO_MASS, partials=False
        ).states_gcrf[-1]
        for count in range(3)
    ]
    assert np.abs(np.diff(ends, 2, axis=0)).max() < 1e-5


def test_both_integrators_fly_the_same_revolution(forces):
    arc = propagate_arc(forces, times_ns([0, 5600]), STATE_GCRF, AREA_TO_MASS)
    assert fly_step(forces, 5600, STATE_GCRF, NOMINAL, NO_THRUST)[0] == pytest.approx(arc.states_gcrf[-1], abs=3e-4)


def test_a_change_of_area_is_flown_from_its_time_and_the_partials_join(forces):
    wanted_ns, change_ns = START_NS + 10**9 * np.array([0, 300, 900]), START_NS + 455 * 10**9
    thrusts = np.array([[400.0, 500.0, *THRUST]])

    def flown(after_m2_kg):
        changes = [AreaChange(change_ns, AREA_TO_MASS, after_m2_kg)]
        return propagate_arc(forces, wanted_ns, STATE_GCRF, np.nan, thrusts=thrusts, area_changes=changes)

    whole, cut = propagate_arc(forces, wanted_ns, STATE_GCRF, AREA_TO_MASS, thrusts=thrusts), flown(AREA_TO_MASS)
    np.testing.assert_allclose(cut.states_gcrf, whole.states_gcrf, rtol=0, atol=1e-4)
    np.testing.assert_allclose(cut.partials, whole.partials, rtol=1e-4, atol=1e-5)
    # Tripling the area adds twice what drag and radiation pressure did from then on, which is what none takes away.
    added, taken = (flown(times * AREA_TO_MASS).states_gcrf - cut.states_gcrf for times in (3.0, 0.0))
    assert not added[:2].any() and np.linalg.norm(taken[2, :3]) > 1e-3
    np.testing.assert_allclose(added[2, :3], -2.0 * taken[2, :3], atol=1e-5)
