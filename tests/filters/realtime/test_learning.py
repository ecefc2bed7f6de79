"""What a baseline learns in flight, on simulated formations."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.realtime.navigator import Navigator, epochs_by_row
from relnav.models.records import LaterPattern, PhasePattern, ReceiverAntenna, SpacecraftChange
from relnav.protocols.journal.checkpoints import pack_state, unpack_state
from relnav.replay.simulator import preset, simulate_records
from support.navigation import fly, quiet


def nudged(vector_m):
    return (*vector_m[:2], vector_m[2] + 0.001)


def with_deputy(formation, **changes):
    return replace(formation, spacecraft=(formation.chief, replace(formation.deputies[0], **changes)))


def test_learning_the_pattern_lowers_the_error():
    scenario = quiet("grace", hours=6.0, interval_s=30.0, receiver=replace(preset("grace").receiver, pattern_m=0.004))
    on, off = fly(scenario), fly(scenario, formation=with_deputy(scenario.formation, learn_antenna=False))
    assert on.rms_mm(14400) < 0.9 * off.rms_mm(14400)


def pattern_of(name, size_m):
    return ReceiverAntenna(name, PhasePattern(90.0, np.tile([0.0, size_m], (2, 1, 1))))


def pattern_from(time_ns):
    return replace(pattern_of("B", 0.0), later=(LaterPattern(time_ns, pattern_of("B", 0.001).pattern),))


@pytest.mark.parametrize(
    ("change", "forgets", "restarts"),
    [
        (lambda deputy, now: SpacecraftChange("B", now, mass_kg=900.0), False, False),
        (lambda deputy, now: pattern_of("B", 0.0), False, False),
        (lambda deputy, now: SpacecraftChange("B", now, antenna_l1_m=(0.0, 0.0, -0.1)), True, True),
        (lambda deputy, now: SpacecraftChange("B", now, antenna_e5b_m=nudged(deputy.antenna_l2_m)), True, False),
        (lambda deputy, now: pattern_of("A", 0.001), True, False),
        (lambda deputy, now: pattern_of("B", 0.01), True, True),
        (lambda deputy, now: pattern_from(now), True, False),
        (lambda deputy, now: pattern_from(now + 10**12), False, False),
    ],
)
def test_the_maps_outlast_a_restart_but_not_another_antenna(change, forgets, restarts):
    simulation = simulate_records(quiet("tandem", hours=0.1))
    formation, environment = simulation.formation, simulation.environment()
    navigator, restored = Navigator(formation, environment), Navigator(formation, environment)
    times_ns = simulation.times_ns.tolist()
    for each in zip(times_ns, epochs_by_row(simulation.observations, simulation.times_ns), strict=True):
        navigator.step(*each)
    learnt = navigator.snapshot()["baselines"][0]["patterns"]["maps"]
    assert learnt.any()
    environment.apply(change(formation.deputies[0], times_ns[-1] + 1))
    restored.restore(unpack_state(pack_state(navigator.snapshot())))
    for each in (navigator, restored):
        events = each.step(times_ns[-1] + 10**10, {}).events
        assert any(event.kind == "restart" for event in events) == restarts
        np.testing.assert_array_equal(each.snapshot()["baselines"][0]["patterns"]["maps"], learnt * (not forgets))
