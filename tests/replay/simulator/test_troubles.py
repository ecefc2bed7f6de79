"""Each trouble is looked for in the observations, as the difference from the same scenario without it."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.models.errors import RelnavError
from relnav.models.rtn import rtn_axes_many
from relnav.replay.simulator import DragChange, LockLoss, Outage, Receiver, simulate_records
from support.scenarios import flawless
from support.signals import WAVELENGTHS_M, less_epoch_median, off_integer, rms, simulated_misfits

CALM = replace(flawless("grace", hours=3.0), interval_s=30.0)


def troubled(scenario=CALM, **changes):
    return simulate_records(replace(scenario, receiver=replace(scenario.receiver, **changes)))


def change_in(part, simulation, calm):
    """By epoch, PRN and band."""
    table = np.full((len(calm.times_ns), 33, 2), np.nan)
    for row, (epoch, plain) in enumerate(zip(simulation.observations["B"], calm.observations["B"], strict=True)):
        table[row, [int(name[1:]) for name in epoch.satellites]] = getattr(epoch, part) - getattr(plain, part)
    return table


@pytest.fixture(scope="module")
def calm():
    return simulate_records(CALM)


def test_fractions_of_a_cycle_have_their_shares_and_change_only_with_a_new_lock():
    scenario = replace(CALM, lock_losses=(LockLoss("B", 3000.0),))
    simulation = troubled(scenario, half_cycle_share=0.4, quarter_cycle_share=0.2)
    cycles = change_in("phase_cycles", simulation, troubled(scenario)).round(4)
    assert np.nanmax(np.abs(cycles[..., 0] - cycles[..., 1])) == 0  # the wide lane stays whole
    new_lock = simulated_misfits(simulation, "B").lock_lost
    shares = [np.mean(cycles[new_lock, 0] == fraction) for fraction in (0.0, 0.5, 0.25)]
    assert shares == pytest.approx([0.4, 0.4, 0.2], abs=0.13)
    assert set(np.nonzero(np.abs(np.diff(cycles[..., 0], axis=0)) > 0)[0] + 1) == {100}


def test_a_lock_loss_flags_and_moves_every_satellite(calm):
    simulation = simulate_records(replace(CALM, lock_losses=(LockLoss("B", 3000.0),)))
    cycles = change_in("phase_cycles", simulation, calm)
    assert simulation.observations["B"][100].lock_lost.all()
    assert np.nanmax(np.abs(cycles[:100])) == 0
    assert np.nanmax(np.abs(cycles - cycles.round())) < 1e-5
    assert (np.abs(cycles[100]) > 0.5).any(axis=1).sum() == len(simulation.truth.slips) >= 8


def test_a_code_bias_lasts_a_pass_and_leaves_l2_alone(calm):
    bias_m = change_in("code_m", troubled(biased_code_share=0.3), calm).round(4)
    sizes_m = np.abs(bias_m[np.isfinite(bias_m[..., 0]), 0])
    assert 0.15 < np.mean(sizes_m > 0) < 0.45
    assert 30 <= sizes_m[sizes_m > 0].min() < sizes_m.max() <= 47
    assert np.nanmax(np.abs(np.diff(bias_m, axis=0))) < 2e-4
    assert np.nanmax(np.abs(bias_m[..., 1])) == 0


def test_phases_drift_slowly_and_mostly_at_low_elevation(calm):
    drift_m = change_in("phase_cycles", troubled(phase_drift_m=0.01), calm) * WAVELENGTHS_M
    elevation_deg = np.degrees(simulated_misfits(calm, "B").model["elevation_rad"])
    assert rms(drift_m[elevation_deg > 50]) < 0.0005 < 0.004 < rms(drift_m[elevation_deg < 12]) < 0.008
    assert rms(np.diff(drift_m, axis=0)) < 0.8 * rms(drift_m)  # white noise would give 1.41


def test_the_truth_has_the_ambiguities_that_the_phases_hold():
    scenario = replace(CALM, hours=1.2, lock_losses=(LockLoss("B", 3000.0),))
    simulation = troubled(scenario, half_cycle_share=0.3, slips_per_hour=10.0)
    chief, deputy = (simulated_misfits(simulation, name).phase_m[:, 1:31] / WAVELENGTHS_M for name in "AB")
    true = simulation.truth.phase_offsets_cycles
    assert np.nanmax(np.abs(less_epoch_median(deputy - chief - true["B"] + true["A"]))) < 0.02
    assert rms(off_integer((deputy - chief)[..., 0])) > 0.1


def test_a_drag_change_acts_on_one_spacecraft_from_within_a_gap_and_in_proportion():
    def flown(*changes):
        scenario = replace(CALM, hours=1.2, outages=(Outage("B", 3000.0, 900.0),), drag_changes=changes)
        return simulate_records(scenario).truth.states_gcrf

    without, double = flown(), flown(DragChange("B", 3307.0, 2.0))
    triple, brief = flown(DragChange("B", 3307.0, 3.0)), flown(DragChange("B", 3307.0, 2.0, duration_s=100.0))
    assert np.array_equal(double["A"], without["A"])
    assert np.abs(double["B"] - without["B"])[:111].max() < 1e-5
    along = rtn_axes_many(without["B"])[125, 1]
    slowed_m_s = [(without["B"] - each["B"])[125, 3:] @ along for each in (double, triple, brief)]
    assert slowed_m_s[0] > 1e-6
    assert slowed_m_s[1] / slowed_m_s[0] == pytest.approx(2.0, abs=0.02)
    assert 0.1 < slowed_m_s[2] / slowed_m_s[0] < 0.4  # 100 s of 443


def test_impossible_troubles_are_refused():
    with pytest.raises(RelnavError, match="shares"):
        Receiver(half_cycle_share=0.7, quarter_cycle_share=0.7)
    with pytest.raises(RelnavError, match="factor"):
        replace(CALM, drag_changes=(DragChange("B", 0.0, float("nan")),))
    with pytest.raises(RelnavError, match="names none"):
        replace(CALM, lock_losses=(LockLoss("Z", 0.0),))
