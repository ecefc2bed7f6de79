"""Burns in simulated arcs, against what the simulator flew."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.replay.simulator import Burn, Outage
from support.arcs import fitted, rms, scenario_of, tally

# Ju et al. (2015), tables 2 and 4: the shortest burn, the longest and the one across the track.
JU_BURNS = [
    (24.5, (-1.03e-7, 16.20e-5, -0.21e-5)),
    (611.2, (-7.87e-7, 16.29e-5, -0.15e-5)),
    (129.6, (4.79e-7, 1.34e-5, 8.30e-5)),
]


def delta_v_error_um_s(estimate, burn):
    return 1e6 * np.linalg.norm(estimate.delta_v_rtn_m_s - burn.delta_v_rtn_m_s)


def middle_error_s(arc, estimate, burn):
    return (estimate.start_ns - arc.scenario.time_ns(burn.start_s)) / 1e9 + 0.5 * (
        estimate.duration_s - burn.duration_s
    )


@pytest.mark.parametrize(("duration_s", "acceleration_m_s2"), JU_BURNS)
def test_ju_burns_are_recovered_to_one_percent(duration_s, acceleration_m_s2):
    delta_v = duration_s * np.array(acceleration_m_s2)
    burn = Burn("B", 2504.0, duration_s, tuple(delta_v), reported_error_m_s=tuple(0.04 * delta_v))
    (maneuver,) = fitted(scenario_of("grace", burns=(burn,))).fit.maneuvers
    assert list(maneuver.solutions) == ["single", "float", "fixed"]
    assert maneuver.best is maneuver.solutions["fixed"]
    assert delta_v_error_um_s(maneuver.best, burn) < 0.01 * 1e6 * np.linalg.norm(delta_v)


def test_a_long_weak_burn_whose_thrust_sags_is_one_burn_of_the_right_size():
    thrust_m_s2 = np.array([4e-7, -1.2e-5, 8e-6])
    steps = enumerate(np.linspace(1.04, 0.96, 10))
    burns = tuple(Burn("B", 1000.0 + 120.0 * i, 120.0, tuple(120.0 * share * thrust_m_s2), False) for i, share in steps)
    plan = Burn("B", 1000.0, 1200.0, tuple(1200.0 * thrust_m_s2), executed=False)
    arc = fitted(scenario_of("tandem", 1.0, burns=(plan, *burns)))
    (maneuver,) = arc.fit.maneuvers
    assert delta_v_error_um_s(maneuver.best, plan) < 0.002 * 1e6 * np.linalg.norm(plan.delta_v_rtn_m_s)
    assert maneuver.best.duration_s == 1200.0
    assert arc.baseline_errors_mm().max() < 2.0


def test_a_burn_left_out_spoils_the_fit():
    scenario = scenario_of("grace", burns=(Burn("A", 2504.0, 117.4, (0.0, -0.0094, -0.0015), announced=False),))
    alone = replace(scenario, vehicles=scenario.vehicles[:1])
    modelled, ignored = (fitted(alone, detect_maneuvers=detect) for detect in (True, False))
    assert not ignored.fit.maneuvers
    assert tally(ignored.fit.orbits[0]).phase_residual_mm > 1.5 * tally(modelled.fit.orbits[0]).phase_residual_mm
    assert ignored.chief_errors_mm().max() > 5.0 * modelled.chief_errors_mm().max()


@pytest.mark.parametrize(("spacecraft", "late_s"), [("A", 90.0), ("B", 1.5)])
def test_a_late_report_is_corrected(spacecraft, late_s):
    burn = Burn(spacecraft, 2503.0, 60.0, (0.0, 0.01, 0.001), reported_late_s=late_s)
    arc = fitted(scenario_of("grace", burns=(burn,)))
    (maneuver,) = arc.fit.maneuvers
    assert (maneuver.spacecraft, maneuver.origin, maneuver.best.duration_s) == (spacecraft, "announced", 60.0)
    assert abs(middle_error_s(arc, maneuver.best, burn)) < 4.0 * maneuver.best.start_sigma_s < 1.0
    assert delta_v_error_um_s(maneuver.best, burn) < 30.0


def test_a_start_that_the_data_cannot_show_stays_at_the_plan():
    burn = Burn("B", 2503.0, 0.1, (0.0, 2e-4, 0.0), reported_late_s=0.5, reported_error_m_s=(0.0, 1e-4, 0.0))
    (maneuver,) = fitted(scenario_of("tandem", burns=(burn,))).fit.maneuvers
    assert maneuver.best.start_ns == maneuver.plan.start_ns
    assert np.isnan(maneuver.best.start_sigma_s)
    assert delta_v_error_um_s(maneuver.best, burn) < 15.0


def test_a_burn_that_never_happened_comes_out_as_zero():
    (maneuver,) = fitted(
        scenario_of("grace", burns=(Burn("B", 2500.0, 60.0, (0, 0.01, 0), executed=False),))
    ).fit.maneuvers
    assert np.linalg.norm(maneuver.best.delta_v_rtn_m_s) < 3e-5


def test_burns_in_a_gap_and_across_both_ends():
    burns = tuple(
        Burn(name, start_s, 300.0, (0.0, 0.02, 0.0), reported_error_m_s=(0.0, 0.002, 0.0))
        for name, start_s in (("B", -100.0), ("B", 2500.0), ("A", 5250.0))
    )
    arc = fitted(scenario_of("grace", burns=burns, outages=(Outage("B", 2400.0, 500.0),)))
    assert len(arc.fit.maneuvers) == 3
    for maneuver, burn in zip(arc.fit.maneuvers, burns, strict=True):
        assert delta_v_error_um_s(maneuver.best, burn) < 4e6 * np.linalg.norm(maneuver.best.sigma_rtn_m_s) < 2000.0
    assert rms(arc.baseline_errors_mm()) < 5.0


@pytest.mark.parametrize(
    ("name", "burns"),
    [
        ("grace", [("A", 2503.0, 30.0, (0.0, 0.005, 0.001))]),
        ("grace", [("B", 2553.0, 0.5, (0.003, 0.0, 0.0))]),
        ("grace", [("B", 2403.0, 600.0, (0.0, 0.1, 0.0))]),
        ("tandem", [("A", 2503.0, 11.0, (0.0, 0.03, 0.0)), ("B", 2507.0, 11.0, (0.0, 0.031, 0.0))]),
        ("tandem", [("B", 2003.0, 60.0, (0.0, 0.005, 0.0)), ("B", 2900.0, 60.0, (0.0, -0.005, 0.0))]),
    ],
    ids=["chief", "impulse", "long", "both at once", "close together"],
)
def test_unannounced_burns_are_found(name, burns):
    burns = tuple(Burn(*burn, announced=False) for burn in burns)
    arc = fitted(scenario_of(name, burns=burns))
    assert [(found.spacecraft, found.origin) for found in arc.fit.maneuvers] == [
        (b.spacecraft, "detected") for b in burns
    ]
    for found, burn in zip(arc.fit.maneuvers, burns, strict=True):
        assert delta_v_error_um_s(found.best, burn) < 0.02 * 1e6 * np.linalg.norm(burn.delta_v_rtn_m_s)
        assert abs(middle_error_s(arc, found.best, burn)) < 5.0
        assert found.best.duration_s == pytest.approx(burn.duration_s, abs=30.0)
    assert arc.baseline_errors_mm().max() < 10.0


def test_a_burn_too_small_for_a_single_orbit_is_found_in_the_baseline():
    burn = Burn("A", 2503.0, 20.0, (0.0, 2e-4, 0.0), announced=False)
    (maneuver,) = fitted(scenario_of("tandem", burns=(burn,))).fit.maneuvers
    assert (maneuver.spacecraft, list(maneuver.solutions)) == ("A", ["float", "fixed"])
    assert delta_v_error_um_s(maneuver.best, burn) < 15.0


def test_dummy_burns_are_small_and_leave_the_product_alone():
    scenario = scenario_of("tandem", 1.5, burns=())
    plain, tested = fitted(scenario).fit, fitted(scenario, dummy_maneuvers=True).fit
    np.testing.assert_array_equal(plain.baselines[0].state_itrf, tested.baselines[0].state_itrf)
    assert [(each.spacecraft, each.origin) for each in tested.maneuvers] == [("B", "dummy")]
    single, fixed = (
        rms([each.solutions[kind].delta_v_rtn_m_s for each in tested.maneuvers]) for kind in ("single", "fixed")
    )
    assert 0.0 < fixed < single < 4e-5


@pytest.mark.parametrize(
    "burns",
    [
        [Burn("B", 5165.6, 64.0, (1e-4, -0.0041, 6e-4), announced=False)],
        [
            Burn("B", 2155.6, 47.3, (0.0026, -0.0286, 0.0152), announced=False),
            Burn("B", 3292.0, 204.3, (0.0084, -0.0091, 0.0032)),
        ],
    ],
    ids=["minutes before the end", "ahead of a planned one"],
)
def test_a_search_does_not_settle_on_a_node_of_the_wander(burns):
    arc = fitted(scenario_of("tandem", burns=tuple(burns)))
    assert [found.origin == "announced" for found in arc.fit.maneuvers] == [burn.announced for burn in burns]
    for found, burn in zip(arc.fit.maneuvers, burns, strict=True):
        assert delta_v_error_um_s(found.best, burn) < 0.02 * 1e6 * np.linalg.norm(burn.delta_v_rtn_m_s)
        assert abs(middle_error_s(arc, found.best, burn)) < 5.0
    assert arc.baseline_errors_mm().max() < 10.0


@pytest.mark.parametrize(("spacecraft", "start_s"), [("A", 2700.1), ("B", 2698.9)])
def test_a_start_put_back_to_the_plan_across_a_knot_leaves_the_orbit_whole(spacecraft, start_s):
    arc = fitted(scenario_of("prisma", seed=2, burns=(Burn(spacecraft, start_s, 1.0, (1e-3, 5e-4, 3e-4)),)))
    assert arc.baseline_errors_mm().max() < 3.0


def test_a_rough_timing_of_the_chiefs_burn_is_not_taken_for_a_second_burn():
    burn = Burn("A", 2668.4, 0.3, (-0.0013, 0.0019, -0.0017), announced=False)
    arc = fitted(scenario_of("prisma", seed=4, burns=(burn,), outages=(Outage("A", 2580.0, 180.0),)))
    (maneuver,) = arc.fit.maneuvers
    assert delta_v_error_um_s(maneuver.best, burn) < 0.02 * 1e6 * np.linalg.norm(burn.delta_v_rtn_m_s)
    assert rms(arc.baseline_errors_mm()) < 3.0


@pytest.mark.parametrize(("spacecraft", "seed"), [("A", 10), ("B", 19)])
def test_a_small_burn_goes_to_the_spacecraft_whose_own_orbit_fits_it(spacecraft, seed):
    # With these seeds the test statistics of the single orbits lean the wrong way.
    burn = Burn(spacecraft, 2750.0, 1.0, (5e-4, 0.0, 2e-4), announced=False)
    (maneuver,) = fitted(scenario_of("prisma", seed=seed, burns=(burn,))).fit.maneuvers
    assert maneuver.spacecraft == spacecraft
    assert delta_v_error_um_s(maneuver.best, burn) < 15.0
