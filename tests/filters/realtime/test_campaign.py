"""A short seeded part of benchmarks/integrity.py. The limits are the product's promises, not measured values."""

from dataclasses import replace
from functools import cache

import pytest

from relnav.api import open_mission
from relnav.replay.simulator import DragChange, Outage, preset
from relnav.replay.simulator.campaign import TROUBLES, Score, cold_starts, recorded_flight, run, simulated_flight
from support.navigation import quiet


def assert_trustworthy(runs, real=False):
    score = Score.of(runs)
    misled = [(each.start_s, each.spoils) for each in runs if each.misleading.any()]
    assert not misled, f"{score.misleading_rows} rows mislead, by up to {score.worst_misleading_m:.3f} m"
    assert not score.failures(real)
    assert score.first_fix_s[0] < 2400  # never fixing would be an easy way to pass


@cache
def flight_of(name):
    return simulated_flight(preset(name))


@pytest.fixture(scope="module")
def real_pair(shared_data):
    folder = shared_data / "flight/gracefo-2023-082"
    return recorded_flight(open_mission(folder / "mission.toml"), folder / "reference.csv.gz")


@pytest.mark.parametrize(("stride", "starts"), [(1, 1), (3, 4), (6, 6)])
def test_cold_starts_amid_the_troubles_of_flight(stride, starts):
    assert_trustworthy(cold_starts(flight_of("troubled"), "start", starts, stride=stride))


@pytest.mark.parametrize("trouble", TROUBLES)
def test_each_trouble_on_a_long_baseline(trouble):
    assert_trustworthy(cold_starts(flight_of("grace"), trouble, 2, stride=3))


@pytest.mark.parametrize("name", ["tandem", "prisma"])
def test_half_cycle_passes_on_a_short_baseline(name):
    assert_trustworthy(cold_starts(flight_of(name), "half-cycle", 2, stride=3))


def test_a_force_that_starts_in_a_gap():
    scenario = quiet("troubled", 2.5, lock_losses=(), outages=(Outage("B", 3000.0, 2100.0),))
    scenario = replace(scenario, receiver=preset("grace").receiver, drag_changes=(DragChange("B", 3300.0, 2.5),))
    result = run(simulated_flight(scenario), stride=3)
    assert_trustworthy([result])
    assert result.errors_m[result.times_s > 5100 + 1800].max() < 0.03


@pytest.mark.parametrize("trouble", TROUBLES)
def test_each_trouble_on_flight_data(real_pair, trouble):
    assert_trustworthy(cold_starts(real_pair, trouble, 3), real=True)
