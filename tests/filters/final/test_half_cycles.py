"""Passes that are off by half a cycle, or by anything else, in receivers that the mission file says nothing about."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relnav.filters.final.integers.half_cycles import Census
from relnav.filters.final.integers.schemes import FloatBatch
from relnav.filters.solution import Column, Outcome
from support.arcs import fitted, rms, scenario_of


@cache
def plain(name, hours):
    return fitted(scenario_of(name, hours, burns=()))


def spoiled(arc, prn, cycles=(0.0, 0.0), code_m=(0.0, 0.0)):
    """The same arc with offsets on L1 and L2 for one satellite of the deputy."""

    def change(epoch):
        hit = (np.array(epoch.satellites) == f"G{prn:02}")[:, None]
        band = [int(signal[0]) - 1 for signal in epoch.signals]
        phase_cycles = epoch.phase_cycles + hit * np.array(cycles)[band]
        return replace(epoch, phase_cycles=phase_cycles, code_m=epoch.code_m + hit * np.array(code_m)[band])

    def edit(data):
        return replace(data, observations={**data.observations, "B": list(map(change, data.observations["B"]))})

    return fitted(arc.scenario, edit)


def busiest_satellite(arc):
    return int(np.bincount(arc.fit.baselines[0].residuals.table[:, Column.PRN].astype(int)).argmax())


def changes_of_cycles(before, after, prn):
    """Of that satellite's fixed phases and of the others', against what most of the others did."""
    old, new = (arc.fit.baselines[0].residuals.table for arc in (before, after))
    both = (old[:, Column.OUTCOME] == Outcome.FIXED) & (new[:, Column.OUTCOME] == Outcome.FIXED)
    change = np.nan_to_num((new - old)[both][:, [Column.L1_CYCLES, Column.L2_CYCLES]])
    own = old[both, Column.PRN] == prn
    change -= np.median(change[~own], axis=0)
    return {tuple(row) for row in change[own].tolist()}, {tuple(row) for row in change[~own].tolist()}


@pytest.mark.parametrize(
    ("name", "hours", "cycles"),
    [
        ("grace", 0.5, (0.5, 0.5)),
        ("grace", 0.5, (0.5, 0.0)),
        ("grace", 0.5, (0.0, 0.5)),
        ("grace", 1.5, (0.5, 0.5)),
        ("tandem", 0.5, (0.5, -0.5)),
        ("prisma", 0.5, (0.5, 0.0)),
    ],
)
def test_one_satellite_off_by_halves_is_fixed_at_them(name, hours, cycles):
    before = plain(name, hours)
    prn = busiest_satellite(before)
    after = spoiled(before, prn, cycles)
    assert changes_of_cycles(before, after, prn) == ({cycles}, {(0.0, 0.0)})
    assert after.fixed_fraction > before.fixed_fraction - 0.01
    assert np.abs(after.baseline_errors_mm() - before.baseline_errors_mm()).max() < 0.3
    shares = [arc.fit.baselines[0].figures["half_cycle_share"] for arc in (before, after)]
    assert shares[0] == 0.0 < shares[1] < 0.25


@pytest.mark.parametrize(("name", "cycles"), [("tandem", (0.25, 0.25)), ("prisma", (0.25, 0.0))])
def test_a_satellite_that_fits_no_half_stays_float_and_leaves_the_others(name, cycles):
    before = plain(name, 0.5)
    prn = busiest_satellite(before)
    after = spoiled(before, prn, cycles)
    assert changes_of_cycles(before, after, prn) == (set(), {(0.0, 0.0)})
    assert after.fixed_fraction > 0.75
    assert rms(after.baseline_errors_mm()) < rms(before.baseline_errors_mm()) + 0.5


@pytest.mark.parametrize("code_m", [(35.0, 0.0), (0.0, -30.0)])
def test_a_code_that_is_tens_of_metres_off_changes_no_integer(code_m):
    before = plain("grace", 0.5)
    prn = busiest_satellite(before)
    assert changes_of_cycles(before, spoiled(before, prn, code_m=code_m), prn) == ({(0.0, 0.0)}, {(0.0, 0.0)})


def test_a_receiver_of_half_cycles_needs_no_declaration():
    def undeclared(data):
        spacecraft = tuple(replace(each, half_cycles=False) for each in data.formation.spacecraft)
        return replace(data, formation=replace(data.formation, spacecraft=spacecraft))

    arc = fitted(scenario_of("swarm"), undeclared)
    assert not arc.fit.warnings
    assert arc.fixed_fraction > 0.95
    assert rms(arc.baseline_errors_mm()) < 3.0


def decide_one(census, group, cycles, candidate, value, sigma):
    batch = FloatBatch(np.array([[value]]), np.array([[sigma**2]]), np.zeros(0), np.zeros((0, 0)))
    return census.decide(batch, 0, np.array([candidate]), group, cycles)[1].ravel().tolist()


def test_a_half_is_still_found_after_thousands_of_whole_passes():
    group = np.append(np.zeros(5000, int), 5000)
    assert decide_one(Census(np.ones(5001, bool), False, False), group, np.zeros((5001, 2)), 5000, 0.49, 0.03) == [0.5]


def test_a_flagged_pass_is_not_presumed_whole():
    group, cycles = np.append(np.zeros(500, int), 500), np.zeros((501, 2))
    plain, flagged = (Census(np.arange(501) < counted, False, False) for counted in (501, 500))
    assert decide_one(plain, group, cycles, 500, 0.22, 0.12) == [0.0]
    assert decide_one(flagged, group, cycles, 500, 0.22, 0.12) == []


@pytest.mark.parametrize(("share", "sigma"), [(0.0, 0.15), (0.15, 0.08), (0.15, 0.15), (0.5, 0.12)])
def test_few_passes_are_given_the_wrong_kind(share, sigma):
    random, count = np.random.default_rng(1), 1000
    truth = 0.5 * (random.uniform(size=count) < share) * (np.arange(count) > 0)
    census, group, cycles = Census(np.ones(count, bool), False, False), np.arange(count), np.zeros((count, 2))
    group[:20], cycles[:20, 0] = 0, truth[:20]
    for number in range(20, count):
        for half in decide_one(census, group, cycles, number, truth[number] + sigma * random.normal(), sigma):
            group[number], cycles[number, 0] = 0, half
    assert np.sum((group == 0) & (cycles[:, 0] != truth)) <= 4  # of a Poisson count whose mean is at most 1.5
    assert np.mean(group == 0) > 0.25
