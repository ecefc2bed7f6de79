"""Whole fits of short simulated arcs. Errors are against the simulator's truth.

The simulated antennas have unknown patterns of 1 mm on each frequency. That alone costs a long baseline about 3 mm
and a short one under 1 mm, and the limits here leave room for it and little more.
"""

from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.final.fit import fit_arc
from relnav.filters.solution import Column, Outcome, Status
from relnav.models.errors import RelnavError
from relnav.replay.simulator import Burn, ClockJump, Outage, Slip, simulate_records
from support.arcs import arc_data, fitted, rms, scenario_of
from support.signals import IONOSPHERE_FREE

LONG_BASELINE_MM = 4.5


def with_spacecraft(vehicles, **changes):
    return tuple(replace(vehicle, spacecraft=replace(vehicle.spacecraft, **changes)) for vehicle in vehicles)


def keeping(**kept):
    """An edit that cuts the named receivers' epochs with a slice."""
    return lambda data: replace(
        data, observations={name: epochs[kept.get(name, slice(None))] for name, epochs in data.observations.items()}
    )


@pytest.fixture(scope="module")
def grace():
    return fitted(scenario_of("grace"))


@pytest.mark.parametrize(
    ("name", "baseline_mm", "chief_mm"), [("tandem", 1.0, 15.0), ("swarm", 3.0, 15.0), ("prisma", 1.5, 600.0)]
)
def test_each_formation_with_the_same_settings(name, baseline_mm, chief_mm):
    arc = fitted(scenario_of(name))
    assert rms(arc.baseline_errors_mm()) < baseline_mm
    assert rms(arc.chief_errors_mm()) < chief_mm
    assert arc.fixed_fraction > 0.95
    assert len(arc.fit.maneuvers) == len(arc.scenario.burns)
    assert not arc.fit.warnings
    assert (arc.fit.baselines[0].figures["l2_share"] == pytest.approx(IONOSPHERE_FREE[1])) == (name == "swarm")


def test_a_long_baseline_is_fixed_and_its_sigmas_have_the_size_of_its_errors(grace):
    baseline = grace.fit.baselines[0]
    assert rms(grace.baseline_errors_mm()) < LONG_BASELINE_MM
    assert set(baseline.status) == {Status.FIXED}
    assert 0.3 < rms(grace.baseline_errors_mm()) / rms(1e3 * np.linalg.norm(baseline.sigma_rtn_m, axis=1)) < 3.0
    chief, deputy = grace.fit.orbits
    np.testing.assert_allclose(deputy.state_itrf - chief.state_itrf, baseline.state_itrf, atol=1e-6)


def test_the_orbit_has_no_step_at_knots_or_between_shots():
    arc = fitted(scenario_of("grace", hours=1.7, burns=()))
    error_m = arc.fit.baselines[0].state_itrf[:, :3] - arc.simulation.truth.baseline_itrf_m("B")
    # Accelerations of 1e-8 m/s2 give second differences of 1 micrometre over 10 s.
    assert np.abs(np.diff(error_m, 2, axis=0)).max() < 5e-6


def test_both_schemes_find_the_same_integers(grace):
    ours = grace.fit.baselines[0].residuals.table
    theirs = fitted(grace.scenario, ambiguity_scheme="wide-narrow-lane").fit.baselines[0].residuals.table
    both = (ours[:, Column.OUTCOME] == Outcome.FIXED) & (theirs[:, Column.OUTCOME] == Outcome.FIXED)
    assert both.mean() > 0.9
    differences = (ours - theirs)[both][:, [Column.L1_CYCLES, Column.L2_CYCLES]]
    assert len(np.unique(differences, axis=0)) == 1  # the datum's own


def test_an_offset_and_a_pattern_of_the_antennas_are_estimated():
    def misplaced(data):
        chief, deputy = data.formation.spacecraft
        moved = {name: tuple(np.add(getattr(deputy, name), [0, 0, 0.006])) for name in ("antenna_l1_m", "antenna_l2_m")}
        return replace(data, formation=replace(data.formation, spacecraft=(chief, replace(deputy, **moved))))

    scenario = scenario_of("grace", hours=3.0, burns=(), interval_s=30.0)
    plain, estimated = (
        rms(fitted(scenario, misplaced, estimate_pattern=on).baseline_errors_mm()) for on in (False, True)
    )
    assert estimated < min(0.7 * plain, 3.0)


def test_noisy_half_wide_lanes_are_not_taken_for_whole_ones():
    # With this seed the wide lanes show no clear crowd at the halves, and the burn and outage weaken the last stretch.
    burn = Burn("B", 5769.6, 172.6, (-0.00342, 0.00451, 0.00236), announced=False)
    arc = fitted(scenario_of("swarm", 2.0, seed=109, burns=(burn,), outages=(Outage("B", 6427.7, 180.0),)))
    assert rms(arc.baseline_errors_mm()) < 3.0


def test_one_frequency_on_a_long_baseline_stays_float():
    scenario = scenario_of("grace", burns=())
    arc = fitted(replace(scenario, vehicles=with_spacecraft(scenario.vehicles, antenna_l2_m=None)))
    assert arc.fixed_fraction == 0.0
    assert rms(arc.baseline_errors_mm()) < 500.0
    assert not arc.fit.maneuvers


@pytest.mark.parametrize("cycles", [(1, 1), (1, 0), (7, 9), (4, 5)])
def test_an_unflagged_slip_starts_a_pass_whose_integers_differ_by_it(cycles):
    scenario = scenario_of("grace", hours=0.5, burns=(), slips=(Slip("B", 900.0, cycles),))
    arc = fitted(replace(scenario, receiver=replace(scenario.receiver, slips_per_hour=0.0)))
    residuals = arc.fit.baselines[0].residuals
    before, after = (
        {
            row[Column.PRN]: row[[Column.L1_CYCLES, Column.L2_CYCLES]]
            for row in residuals.table[residuals.times_ns == at]
        }
        for at in (scenario.time_ns(890.0), scenario.time_ns(900.0))
    )
    changes = [tuple(after[prn] - before[prn]) for prn in before.keys() & after.keys()]
    assert [change for change in changes if any(change)] == [cycles]


def test_clock_jumps_change_nothing(grace):
    jumps = (ClockJump("A", 1000.0), ClockJump("B", 2500.0, -1e-3, in_phase=False))
    arc = fitted(replace(grace.scenario, clock_jumps=jumps))
    assert np.abs(arc.baseline_errors_mm() - grace.baseline_errors_mm()).max() < 0.1
    clocks_s = arc.fit.orbits[0].clock_offset_s - arc.simulation.truth.clock_offsets_s["A"]
    assert np.abs(clocks_s).max() < 1e-8


@pytest.mark.parametrize(
    ("hours", "interval_s", "kept"),
    [(1 / 3, 10.0, slice(None)), (0.5, 1.0, slice(None)), (1.5, 30.0, slice(None)), (0.75, 2.0, slice(3, None, 15))],
    ids=["20 minutes", "1 s", "30 s", "2 s against 30 s"],
)
def test_spans_and_rates(hours, interval_s, kept):
    arc = fitted(scenario_of("grace", hours, interval_s=interval_s, burns=()), keeping(B=kept))
    assert rms(arc.baseline_errors_mm()) < LONG_BASELINE_MM
    assert arc.fit.baselines[0].status.count(Status.FIXED) > 0.95 * len(arc.fit.times_ns)


def test_tags_that_differ_by_a_fraction_of_a_second():
    def apart(data):
        return replace(keeping(A=slice(0, None, 40), B=slice(1, None, 40))(data), times_ns=data.times_ns)

    arc = fitted(scenario_of("grace", 1 / 3, interval_s=0.25, burns=()), apart)
    assert rms(arc.baseline_errors_mm()) < LONG_BASELINE_MM
    assert arc.fixed_fraction > 0.9


@pytest.mark.parametrize(("ephemeris", "precise_hours"), [("broadcast", None), ("precise", 0.75)])
def test_broadcast_ephemerides_give_no_false_burn(ephemeris, precise_hours):
    arc = fitted(scenario_of("grace", 2.0, burns=(), precise_hours=precise_hours), ephemeris=ephemeris)
    assert not arc.fit.maneuvers
    assert rms(arc.chief_errors_mm()) < 500.0
    assert rms(arc.baseline_errors_mm()) < 15.0  # a metre of orbit error is 11 mm over 220 km


def test_sigmas_hold_a_turn_of_the_broadcast_frame():
    # Broadcast orbits are turned by some 25 nrad (see test_reference_data.py): 5 mm across 220 km, and none along it.
    scenario = scenario_of("grace", 0.5, burns=())
    precise, broadcast = (fitted(scenario, ephemeris=kind).fit for kind in ("precise", "broadcast"))
    assert (
        precise.baselines[0].sigma_rtn_m[:, [0, 2]].max() < 0.004 < broadcast.baselines[0].sigma_rtn_m[:, [0, 2]].min()
    )
    assert broadcast.orbits[0].sigma_rtn_m[:, 1:].min() > 0.15


@pytest.mark.parametrize("silent", ["A", "B"])
def test_hours_without_one_receiver_are_coasted(silent):
    arc = fitted(scenario_of("grace", 3.5, burns=(), interval_s=30.0, outages=(Outage(silent, 2700.0, 7200.0),)))
    baseline, errors_mm = arc.fit.baselines[0], arc.baseline_errors_mm()
    coasting = np.array(baseline.status) == Status.COASTING
    assert coasting.sum() == pytest.approx(240, abs=2)
    assert rms(errors_mm[~coasting]) < LONG_BASELINE_MM
    assert (errors_mm < 4e3 * np.linalg.norm(baseline.sigma_rtn_m, axis=1))[coasting].all()
    assert len(np.unique(baseline.residuals.table[:, Column.DATUM_ID], equal_nan=True)) in (2, 3)  # one each side, NaN


def test_deputies_without_data_do_not_spoil_the_others():
    arc = fitted(scenario_of("quartet", 1.0, burns=()), keeping(B=slice(0), C=slice(5)))
    assert [np.isnan(baseline.state_itrf).all() for baseline in arc.fit.baselines] == [True, True, False]
    assert len(arc.fit.warnings) == 2
    assert rms(arc.baseline_errors_mm(2)) < LONG_BASELINE_MM


@pytest.mark.parametrize("epochs", [0, 1, 12])
def test_too_little_data_is_an_error_that_names_the_chief(epochs):
    data = arc_data(simulate_records(scenario_of("grace", 0.1, burns=())))
    with pytest.raises(RelnavError, match=r"\bA\b"):
        fit_arc(keeping(A=slice(epochs))(data))
