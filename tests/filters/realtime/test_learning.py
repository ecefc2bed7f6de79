"""What a baseline learns in flight, on simulated formations."""

from dataclasses import replace

import numpy as np

from relnav.filters.realtime.navigator import Navigator, epochs_by_row
from relnav.replay.simulator import preset, simulate_records
from support.navigation import fly, quiet


def with_deputy(formation, **changes):
    return replace(formation, spacecraft=(formation.chief, replace(formation.deputies[0], **changes)))


def test_learning_the_pattern_lowers_the_error():
    scenario = quiet("grace", hours=6.0, interval_s=30.0, receiver=replace(preset("grace").receiver, pattern_m=0.004))
    on, off = fly(scenario), fly(scenario, formation=with_deputy(scenario.formation, learn_antenna=False))
    assert on.rms_mm(14400) < 0.9 * off.rms_mm(14400)


def test_the_maps_outlast_a_restart_but_not_another_antenna():
    simulation = simulate_records(quiet("tandem", hours=0.1))
    formation, environment = simulation.formation, simulation.environment()
    navigator = Navigator(formation, environment)
    for each in zip(
        simulation.times_ns.tolist(), epochs_by_row(simulation.observations, simulation.times_ns), strict=True
    ):
        navigator.step(*each)
    learnt = navigator.snapshot()["baselines"][0]

    def maps_after_restoring(formation):
        (baseline,) = Navigator(formation, environment)._baselines
        baseline.restore(learnt)
        return baseline.snapshot()["patterns"]["maps"]

    assert learnt["patterns"]["maps"].any()
    np.testing.assert_array_equal(maps_after_restoring(formation), learnt["patterns"]["maps"])
    assert not maps_after_restoring(with_deputy(formation, antenna_l1_m=(0.0, 0.0, -0.1))).any()
