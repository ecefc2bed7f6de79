"""The navigator on simulated formations. The limits are the project's targets for each kind of formation."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.measurements import linearise
from relnav.filters.realtime.navigator import Navigator
from relnav.filters.realtime.receiver import NO_PARTNER, Receiver
from relnav.filters.solution import Column, Outcome
from relnav.models.errors import RelnavError
from relnav.models.signals.selection import select_common
from relnav.replay.simulator import preset, simulate_records
from support.navigation import Run, fly, quiet


def epochs_at(simulation):
    by_time = {int(time_ns): {} for time_ns in simulation.times_ns}
    for name, series in simulation.observations.items():
        for epoch in series:
            by_time[epoch.time_ns][name] = epoch
    return list(by_time.items())


@pytest.mark.parametrize(("name", "limit_mm"), [("grace", 8), ("tandem", 8), ("swarm", 15), ("prisma", 25)])
def test_each_formation_is_fixed_and_its_covariance_honest(name, limit_mm):
    run = fly(preset(name, hours=2.0))
    assert run.rms_mm(1800) < limit_mm
    assert run.fixed_fraction() > (0.6 if name == "swarm" else 0.7)  # the start-up is a good part of two hours
    assert 0.3 < np.sqrt(np.mean((run.errors_mm(1800) / run.sigmas_mm(1800)) ** 2)) < 1.6
    assert not run.events("restart", "half_cycles_suspected")
    assert len(run.events("unannounced_burn")) == (name == "tandem")


def test_status_goes_from_starting_to_fixed():
    run = fly(quiet("grace", hours=0.3))
    statuses = [str(baseline.status) for baseline in run.baselines()]
    assert list(dict.fromkeys(statuses)) == ["starting", "float", "fixed"]
    assert np.isnan(run.solutions[0].position_itrf_m).all()
    assert set(run.baselines()[0].satellites[:, Column.OUTCOME]) == {Outcome.NOT_STARTED}


def test_broadcast_ephemerides_give_centimetres():
    run = fly(quiet("grace", hours=2.0), ephemeris="broadcast")
    assert {solution.ephemeris for solution in run.solutions[1:]} == {"broadcast"}
    assert run.rms_mm(3600) < 40


def test_one_spacecraft_gives_its_orbit():
    scenario = quiet("tandem", hours=1.5)
    run = fly(replace(scenario, vehicles=scenario.vehicles[:1]))
    assert run.solutions[-1].baselines == ()
    assert run.chief_rms_m(3600) < 0.1


def test_three_deputies_are_independent_and_one_may_drop_out():
    run = fly(preset("quartet", hours=1.5))
    assert [run.rms_mm(3600, deputy=deputy) < 8 for deputy in range(3)] == [True] * 3
    assert [run.statuses(2500, 2900, deputy) for deputy in range(3)] == [{"fixed"}, {"fixed"}, {"coasting"}]
    assert run.statuses(3600, deputy=2) == {"fixed"}


def test_half_cycles_that_the_mission_does_not_state_are_fixed_and_pointed_out():
    scenario = quiet("swarm", hours=2.0)
    unaware = tuple(replace(member, half_cycles=False) for member in scenario.formation.spacecraft)
    run = fly(scenario, formation=replace(scenario.formation, spacecraft=unaware))
    (warning,) = run.events("half_cycles_suspected")
    assert "half a cycle" in warning.message
    assert run.rms_mm(3600) < 8
    assert run.fixed_fraction() > 0.6


@pytest.mark.parametrize("name", ["grace", "tandem", "prisma"])
def test_a_restored_snapshot_goes_on_bit_for_bit(name):
    simulation = simulate_records(preset(name, hours=1.0))
    environment = simulation.environment()
    unbroken, resumed = Navigator(simulation.formation, environment), Navigator(simulation.formation, environment)
    for time_ns, epochs in epochs_at(simulation):
        expected, got = unbroken.step(time_ns, epochs), resumed.step(time_ns, epochs)
        np.testing.assert_array_equal(got.position_itrf_m, expected.position_itrf_m)
        np.testing.assert_array_equal(got.baselines[0].position_itrf_m, expected.baselines[0].position_itrf_m)
        np.testing.assert_array_equal(got.baselines[0].satellites, expected.baselines[0].satellites)
        assert got.events == expected.events
        snapshot, resumed = resumed.snapshot(), Navigator(simulation.formation, environment)
        resumed.restore(snapshot)


@pytest.mark.parametrize("error_cycles", [(1, 1), (1, 0), (7, 9)])
def test_a_wrong_fix_is_found_and_leaves_no_trace(error_cycles):
    simulation = simulate_records(quiet("grace", hours=0.75))
    navigator, solutions = Navigator(simulation.formation, simulation.environment()), []
    for index, (time_ns, epochs) in enumerate(epochs_at(simulation)):
        if index == 180:
            snapshot = navigator.snapshot()
            channels = snapshot["baselines"][0]["carrier"]["channels"]
            spoilt = np.flatnonzero(channels["held"])[-2]
            channels["cycles"][spoilt] += error_cycles
            navigator.restore(snapshot)
        solutions.append(navigator.step(time_ns, epochs))
    run = Run(simulation, solutions)
    (revoked,) = run.events("fix_revoked")
    assert revoked.details["satellite"] == f"G{channels['prn'][spoilt]:02.0f}"
    assert run.statuses(1800) == {"fixed"}
    assert run.errors_mm(1800).max() < 12


def test_the_states_are_those_published_and_stay_as_they_were():
    simulation = simulate_records(quiet("tandem", hours=0.1))
    environment, (*early, last) = simulation.environment(), epochs_at(simulation)
    navigator = Navigator(simulation.formation, environment)
    assert navigator.states() == {}
    solution = [navigator.step(*each) for each in early][-1]
    states = navigator.states()
    navigator.step(*last)
    to_itrf = environment.frame.gcrf_to_itrf(solution.time_ns)
    np.testing.assert_allclose(to_itrf @ states["B"].mean[:3], solution.baselines[0].position_itrf_m, atol=1e-9)
    np.testing.assert_allclose(states["A"].sigma_rtn_m, solution.sigma_rtn_m)
    assert states["B"].chief is states["A"]


def test_epochs_out_of_order_are_refused():
    simulation = simulate_records(quiet("grace", hours=0.02))
    navigator = Navigator(simulation.formation, simulation.environment())
    (first_ns, first), (second_ns, second) = epochs_at(simulation)[:2]
    with pytest.raises(RelnavError, match=r"over 0\.5 s"):
        navigator.step(first_ns, second)
    navigator.step(second_ns, second)
    with pytest.raises(RelnavError, match="time order"):
        navigator.step(first_ns, first)


def test_position_partials_match_finite_differences():
    simulation = simulate_records(quiet("tandem", hours=0.02))
    environment, epoch = simulation.environment(), simulation.observations["A"][2]
    state = simulation.truth.states_gcrf["A"][2]

    def sight(offset_m):
        receiver = Receiver(environment, simulation.formation.chief)
        (observed,) = select_common([epoch], simulation.formation)
        return receiver.sight(epoch.time_ns, epoch.time_ns, observed, state + np.r_[offset_m, 0, 0, 0], NO_PARTNER)

    sightings = sight(np.zeros(3))
    mean = np.zeros(layout.FIRST_CHANNEL + 3 * len(sightings))
    design = linearise(mean, np.zeros(6), sightings, np.arange(len(sightings)), 2, np.zeros(2, int), 0, 0.0)[0][::2]
    for axis, step_m in enumerate(np.eye(3)):
        change_m = (sight(-step_m)["residual_m"] - sight(step_m)["residual_m"])[:, 0] / 2.0
        # Between satellites, because the coarse clock takes what they share. The light time adds 1e-5.
        np.testing.assert_allclose(np.diff(design[:, axis]), np.diff(change_m), atol=1e-4)
