"""Changes of drag and long, weak burns: live, in predictions and in the final fit, against the simulator's truth."""

import csv
import gzip
from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.prediction.predictor import Predictor
from relnav.filters.prediction.trail import Trail
from relnav.filters.realtime.navigator import Navigator, epochs_by_row, navigate
from relnav.models.records import SpacecraftChange
from relnav.models.rtn import rtn_axes_itrf_many
from relnav.models.time import from_iso
from relnav.protocols.journal.checkpoints import pack_state, unpack_state
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.replay.simulator import Burn, DragChange, preset
from support.arcs import fitted
from support.navigation import fly, quiet

TURN_S, BURN_S, AREA_M2 = 6000.0, 2403.7, 0.04
GPS_ALONE = replace(preset("grace").receiver, slips_per_hour=0.0)  # fewer channels make a quicker test


def turning(who, factor):
    changes = {"altitude_m": 420e3, "drag_changes": (DragChange(who, TURN_S, factor),)}
    return quiet("cubesat", 2.75, interval_s=30.0, receiver=GPS_ALONE, **changes)


def announcement(scenario, times_the_truth=1.0, late_s=0.0):
    (turn,) = scenario.drag_changes
    area_m2 = AREA_M2 * turn.factor * times_the_truth
    return SpacecraftChange(turn.spacecraft, scenario.time_ns(TURN_S + late_s), area_m2=area_m2)


def assert_honest(run):
    errors_mm = run.errors_mm(1200)
    assert (errors_mm < 4.0 * run.sigmas_mm(1200)).all()
    assert (errors_mm < [1e3 * baseline.protection_m for baseline in run.baselines()[-len(errors_mm) :]]).all()


def predicted(run, from_s, records=()):
    """The errors and the sigmas of the baseline in RTN, from a time to the end."""
    simulation, trail, first = run.simulation, Trail("A"), np.searchsorted(run.seconds, from_s)
    environment = simulation.environment()
    for record in records:
        environment.apply(record)
    for solution in run.solutions[: first + 1]:
        trail.add(solution)
    (baseline,) = Predictor(simulation.formation, environment, trail.marks).predict(run.times_ns[first:]).baselines
    errors_m = baseline.state_itrf[:, :3] - simulation.truth.baseline_itrf_m("B")[first:]
    axes = rtn_axes_itrf_many(simulation.truth.states_itrf["A"][first:])
    return np.einsum("nij,nj->ni", axes, errors_m), baseline.sigma_rtn_m


@pytest.mark.parametrize(("who", "factor"), [("B", 2.5), ("A", 2.5), ("A", 0.4)])
def test_an_unannounced_change_of_drag_is_told_once_with_its_owner_time_and_size(who, factor):
    run = fly(scenario := turning(who, factor))
    (event,) = run.events("drag_changed", "unannounced_burn")
    assert (event.kind, event.spacecraft) == ("drag_changed", who)
    assert event.details["factor"] == pytest.approx(factor, rel=0.3)
    assert abs(event.details["start_ns"] - scenario.time_ns(TURN_S)) < 600e9
    assert_honest(run)


@pytest.mark.parametrize(
    ("who", "factor", "times_the_truth", "late_s"),
    [("B", 2.5, 1.0, 0.0), ("A", 2.5, 2.0, 480.0), ("B", 0.4, 0.5, -480.0)],
)
def test_an_announced_change_is_no_surprise_live_or_in_a_prediction(who, factor, times_the_truth, late_s):
    scenario = turning(who, factor)
    records = [announcement(scenario, times_the_truth, late_s)]
    run = fly(scenario, records=records)
    assert not run.events("drag_changed", "unannounced_burn", "solution_disowned")
    assert_honest(run)
    errors_m, sigmas_m = predicted(run, TURN_S - 1200.0, records)
    assert (np.abs(errors_m) < 3.0 * sigmas_m).all()
    if times_the_truth == 1.0:
        assert np.linalg.norm(errors_m[-1]) < 0.3 * np.linalg.norm(predicted(run, TURN_S - 1200.0)[0][-1])


@pytest.mark.parametrize(("who", "factor", "times_the_truth"), [("A", 2.5, None), ("B", 0.4, None), ("A", 2.5, 2.0)])
def test_the_final_fit_lists_a_change_of_drag_and_warns_unless_it_was_announced(who, factor, times_the_truth):
    scenario = replace(turning(who, factor), hours=3.0)

    def announced(data):
        if times_the_truth:
            data.environment.apply(announcement(scenario, times_the_truth, 300.0))
        return data

    arc = fitted(scenario, announced)
    (change,) = arc.fit.drag_changes
    assert (change.spacecraft, change.announced) == (who, bool(times_the_truth))
    assert change.factor == pytest.approx(factor, rel=0.2)
    assert abs(change.start_ns - scenario.time_ns(TURN_S)) < 900e9
    assert not arc.fit.maneuvers and len(arc.fit.warnings) == (not times_the_truth)
    assert (arc.baseline_errors_mm() < 4e3 * np.linalg.norm(arc.fit.baselines[0].sigma_rtn_m, axis=1)).all()


def test_a_rough_and_late_announcement_on_a_day_that_was_simulated_without_this_code(shared_data):
    """By the data's description, B's drag is 2.5 times as large from 11:54:20, which lies in an outage."""
    folder, turn_ns = shared_data / "simulated/smallsat", from_iso("2023-03-23T11:54:20")
    with gzip.open(folder / "truth.csv.gz", "rt") as file:
        truth = {
            from_iso(row["time"]): [float(row[f"baseline_{axis}_m"]) for axis in "xyz"] for row in csv.DictReader(file)
        }
    span_ns = turn_ns - 7200 * 10**9, turn_ns + 4200 * 10**9
    formation, environment, observations, _ = mission_observations(
        load_mission(folder / "mission.toml"), None, *span_ns
    )
    environment.apply(SpacecraftChange("B", turn_ns + 420 * 10**9, area_m2=5.0 * AREA_M2))
    times_ns = np.array([time_ns for time_ns in truth if span_ns[0] <= time_ns <= span_ns[1]])
    solutions = navigate(formation, environment, observations, times_ns)
    kinds = {event.kind for solution in solutions for event in solution.events}
    assert not kinds & {"drag_changed", "unannounced_burn", "solution_disowned"}
    for solution in solutions[120:]:
        (baseline,) = solution.baselines
        error_m = np.linalg.norm(baseline.position_itrf_m - truth[solution.time_ns])
        assert error_m < min(4.0 * np.linalg.norm(baseline.sigma_rtn_m), baseline.protection_m)


def electric(who, duration_s, thrust_rtn_m_s2, announced):
    delta_v_m_s = duration_s * np.array(thrust_rtn_m_s2)
    burn = Burn(who, BURN_S, duration_s, tuple(delta_v_m_s), announced, sag=0.04, ripple=0.02)
    burn = replace(burn, reported_error_m_s=tuple(0.04 * delta_v_m_s + 0.01 * np.linalg.norm(delta_v_m_s)))
    return quiet("cubesat", (BURN_S + duration_s + 900.0) / 3600.0, interval_s=30.0, receiver=GPS_ALONE, burns=(burn,))


@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize(
    ("who", "duration_s", "thrust_rtn_m_s2"),
    [("B", 600.0, (1e-5, -1.6e-4, 1.2e-4)), ("A", 2400.0, (0.0, 5e-5, 0.0)), ("B", 7200.0, (0.0, -2.4e-6, 1.8e-6))],
)
def test_a_long_weak_burn_that_sags_and_ripples(who, duration_s, thrust_rtn_m_s2, announced):
    run = fly(scenario := electric(who, duration_s, thrust_rtn_m_s2, announced))
    assert_honest(run)
    assert len(run.events("unannounced_burn")) == (not announced) and not run.events("drag_changed")
    (event,) = run.events("burn_estimated")
    found_m_s, sigma_m_s = (np.array([event.details[f"{key}_{axis}_m_s"] for axis in "rtn"]) for key in ("dv", "sigma"))
    true_m_s = scenario.burns[0].delta_v_rtn_m_s
    assert event.spacecraft == who
    assert (np.abs(found_m_s - true_m_s) < 3.0 * sigma_m_s).all()
    assert sigma_m_s.max() < (0.005 if announced else 0.02) * np.linalg.norm(true_m_s)
    for from_s in [BURN_S - 60.0] * announced + [BURN_S + max(0.5 * duration_s, 590.0)]:
        errors_m, sigmas_m = predicted(run, from_s)
        assert (np.abs(errors_m) < 3.5 * sigmas_m).all()


def test_a_restored_navigator_goes_on_bit_for_bit_through_a_turn_and_a_long_burn():
    scenario = replace(electric("B", 600.0, (0.0, 1e-5, 0.0), True), hours=0.9)
    records = [SpacecraftChange("A", scenario.time_ns(2000.0), area_m2=0.1)]
    run = fly(scenario, records=records)
    simulation, environment = run.simulation, run.simulation.environment()
    environment.apply(*records)
    navigator = Navigator(simulation.formation, environment)
    for row, epochs in enumerate(epochs_by_row(simulation.observations, simulation.times_ns)):
        solution = navigator.step(int(simulation.times_ns[row]), epochs)
        if row % 15 == 14:
            state = unpack_state(pack_state(navigator.snapshot()))
            navigator = Navigator(simulation.formation, environment)
            navigator.restore(state)
    np.testing.assert_array_equal(solution.baselines[0].position_itrf_m, run.baselines()[-1].position_itrf_m)
