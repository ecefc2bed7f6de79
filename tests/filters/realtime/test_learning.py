"""What a baseline learns in flight, on simulated formations."""

from dataclasses import replace

import numpy as np

from relnav.filters.realtime.navigator import Navigator, epochs_by_row
from relnav.replay.simulator import DragChange, preset, simulate_records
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


def test_a_change_of_drag_is_reported_as_such():
    changes = {"lock_losses": (), "interval_s": 30.0, "receiver": preset("grace").receiver}
    run = fly(quiet("troubled", 5.0, drag_changes=(DragChange("B", 9000.0, 2.5),), **changes))
    first, *_ = run.events("drag_changed")
    assert first.time_ns > run.times_ns[0] + 9000e9
    assert first.details["ratio"] > 1.8 * first.details["earlier_ratio"]
    assert not run.events("unannounced_burn")
    assert (run.errors_mm(1800) < np.maximum(30, 5 * run.sigmas_mm(1800))).all()
