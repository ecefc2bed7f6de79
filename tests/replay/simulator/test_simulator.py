"""Each test looks in the observations for what the scenario asked for."""

import filecmp
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.dynamics.arc import propagate_arc
from relnav.models.errors import RelnavError
from relnav.models.rtn import rtn_axes_many
from relnav.models.time import from_iso
from relnav.protocols.formats.tables import read_maneuvers
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.replay.simulator import PRESETS, Burn, ClockJump, Outage, Slip, preset, simulate, simulate_records
from relnav.replay.simulator.flight import fly
from support.scenarios import flawless
from support.signals import (
    IONOSPHERE_FREE,
    L2_IONOSPHERE_FACTOR,
    WAVELENGTHS_M,
    less_epoch_median,
    off_integer,
    rms,
    simulated_misfits,
)


def with_receiver(scenario, **changes):
    return replace(scenario, receiver=replace(scenario.receiver, **changes))


def single_differences_m(simulation, *read):
    chief, deputy = (simulated_misfits(simulation, name, *(part[name] for part in read)).unwound_m() for name in "AB")
    return deputy - chief


@pytest.mark.parametrize("name", PRESETS)
def test_the_files_of_a_preset_hold_its_records(name, tmp_path):
    scenario = preset(name, hours=1.0)
    simulation = simulate_records(scenario)
    formation, environment, observations, ranges = mission_observations(load_mission(simulate(tmp_path, scenario)))
    assert formation == simulation.formation
    assert (
        [burn.start_ns for burn in environment.maneuvers]
        == [burn.start_ns for burn in scenario.announced_burns()]
        != []
    )
    assert len(list(read_maneuvers(tmp_path / "maneuvers_truth.csv"))) == len(scenario.burns)
    for spacecraft, epochs in simulation.observations.items():
        read = observations[spacecraft]
        assert [(each.time_ns, each.satellites) for each in read] == [
            (each.time_ns, each.satellites) for each in epochs
        ]
        assert max(len(epoch.satellites) for epoch in read) <= scenario.receiver.channels
        for part in ("code_m", "phase_cycles", "cn0_db_hz", "lock_lost"):
            got, made = (np.concatenate([getattr(epoch, part) for epoch in side]) for side in (read, epochs))
            np.testing.assert_allclose(got, made, rtol=0, atol=5.1e-4)
    assert [each.phase_break for each in ranges] == [each.phase_break for each in simulation.ranges]
    truth = np.genfromtxt(tmp_path / ("truth-B.csv" if name == "quartet" else "truth.csv"), delimiter=",", names=True)
    np.testing.assert_allclose(truth["baseline_y_m"], simulation.truth.baseline_itrf_m("B")[:, 1], rtol=0, atol=1e-5)


def test_the_seed_alone_decides_the_files(tmp_path):
    for folder, seed in (("first", 1), ("again", 2), ("again", 1), ("other", 2)):
        simulate(tmp_path / folder, preset("grace", seed, hours=0.1))
    names = [path.name for path in (tmp_path / "first").iterdir()]
    assert filecmp.cmpfiles(tmp_path / "first", tmp_path / "again", names, shallow=False)[0] == names
    assert "A_2020-06-10.rnx" in filecmp.cmpfiles(tmp_path / "first", tmp_path / "other", names, shallow=False)[1]


@pytest.mark.parametrize("ephemeris", ["precise", "broadcast"])
def test_files_run_through_a_leap_second_at_the_end_of_a_week(ephemeris, tmp_path):
    """The year 2016 ended on a Saturday, with a leap second."""
    scenario = replace(flawless("tandem", hours=0.2), start_ns=from_iso("2016-12-31T23:54:00"), interval_s=1.0)
    scenario = replace(scenario, vehicles=tuple(replace(each, attitude_offset_deg=2.0) for each in scenario.vehicles))
    _, environment, observations, _ = mission_observations(load_mission(simulate(tmp_path, scenario)), ephemeris)
    assert len(observations["A"]) == 721
    assert len(list(tmp_path.glob("A_2*.rnx"))) == 2
    cycles = (
        single_differences_m(simulate_records(scenario), dict.fromkeys("AB", environment), observations) / WAVELENGTHS_M
    )
    assert np.isfinite(cycles[:, :, 0]).sum(axis=1).min() >= 6
    assert rms(off_integer(cycles[:, :, 0])) < 0.002


def test_ambiguities_are_whole_or_half_cycles_as_the_mission_says():
    whole, half = (
        single_differences_m(simulate_records(flawless(name, 1.0))) / WAVELENGTHS_M for name in ("grace", "swarm")
    )
    assert rms(off_integer(whole[:, :, 1])) < 0.002
    assert rms(off_integer(2.0 * half[:, :, 1])) < 0.002 < 0.2 < rms(off_integer(half[:, :, 1]))


def test_the_phases_step_where_the_truth_lists_a_slip_and_nowhere_else():
    scenario = with_receiver(flawless("tandem", hours=2.0), slips_per_hour=20.0)
    simulation = simulate_records(replace(scenario, slips=(Slip("A", 3600.0, (77, 60)),)))
    found = simulated_misfits(simulation, "A")
    steps = np.round(less_epoch_median(np.diff(found.unwound_m(), axis=0)) / WAVELENGTHS_M)
    seen = {
        (simulation.times_ns[epoch + 1], f"G{prn:02}", tuple(steps[epoch, prn]), found.lock_lost[epoch + 1, prn])
        for epoch, prn in np.argwhere(np.nan_to_num(steps).any(axis=2))
    }
    slips = [slip for slip in simulation.truth.slips if slip.spacecraft == "A"]
    assert seen == {(slip.time_ns, slip.satellite, slip.cycles, slip.flagged) for slip in slips}
    assert [slip.time_ns for slip in slips if slip.cycles == (77, 60)] == [scenario.time_ns(3600.0)]
    assert 0.5 < np.mean([slip.flagged for slip in slips]) < 0.9


def test_outages_and_clock_jumps():
    jumps = ClockJump("A", 100.0), ClockJump("A", 200.0, in_phase=False)
    simulation = simulate_records(
        replace(flawless("tandem", 0.1), outages=(Outage("B", 100.0, 50.0),), clock_jumps=jumps)
    )
    before, after = simulation.observations["B"][9:11]
    assert after.time_ns - before.time_ns == 60 * NS_PER_S
    assert after.lock_lost.all()
    found = simulated_misfits(simulation, "A")
    for misfit_m, expected in ((found.code_m, [9, 19]), (found.phase_m, [9])):
        steps_ms = 1e3 * np.nanmedian(np.diff(misfit_m[:, :, 0], axis=0), axis=1) / SPEED_OF_LIGHT_M_S
        assert steps_ms == pytest.approx(np.isin(np.arange(len(steps_ms)), expected).astype(float), abs=1e-5)


def test_the_ionosphere_delays_codes_as_it_advances_phases():
    clear = flawless("grace", hours=1.5)
    without, within = (
        simulated_misfits(simulate_records(each), "A") for each in (clear, replace(clear, vertical_delay_m=1.5))
    )
    delay_m = within.code_m - without.code_m
    assert 0.05 < np.nanmin(delay_m[:, :, 0]) < 1.5 < np.nanmax(delay_m[:, :, 0]) < 10.0
    assert rms(delay_m[:, :, 1] - L2_IONOSPHERE_FACTOR * delay_m[:, :, 0]) < 1e-5
    assert rms(within.phase_m - without.phase_m + delay_m) < 1e-5


def test_scintillation_is_polar_and_outliers_have_their_share():
    simulation = simulate_records(with_receiver(flawless("swarm", 1.6), scintillation_m=0.004, outlier_share=0.01))
    noise_m = less_epoch_median(np.diff(single_differences_m(simulation) @ IONOSPHERE_FREE, axis=0))
    sine_latitude = np.abs(simulation.truth.states_itrf["A"][1:, 2]) / 6.84e6
    assert rms(noise_m[sine_latitude < 0.3]) < 2e-4 < 0.005 < rms(noise_m[sine_latitude > 0.95])
    code_m = simulated_misfits(simulation, "A").code_m[:, :, 0]
    change_m = code_m - simulated_misfits(simulate_records(flawless("swarm", 1.6)), "A").code_m[:, :, 0]
    assert np.mean(np.abs(change_m[np.isfinite(change_m)]) > 0.1) == pytest.approx(0.01, abs=0.004)


def test_only_executed_burns_act_and_only_announced_ones_are_listed():
    calm, push_m_s = flawless("tandem", hours=1.01), (0.001, 0.002, -0.003)
    burns = (
        Burn("A", 3500.0, 5.0, push_m_s, executed=False, reported_late_s=0.5, reported_error_m_s=(0.001, 0.0, 0.0)),
        Burn("B", 3598.0, 5.0, push_m_s, announced=False),  # across the end of an hour
    )
    without, within = simulate_records(calm).truth.states_gcrf, simulate_records(replace(calm, burns=burns))
    assert np.array_equal(within.truth.states_gcrf["A"], without["A"])
    change_m_s = (within.truth.states_gcrf["B"] - without["B"])[361, 3:]
    assert rtn_axes_many(without["B"])[360] @ change_m_s == pytest.approx(push_m_s, abs=5e-6)
    (plan,) = within.environment().maneuvers
    assert (plan.spacecraft, plan.start_ns, plan.delta_v_rtn_m_s[0]) == ("A", calm.time_ns(3500.5), 0.002)


def test_the_true_forces_are_not_the_estimators():
    simulation = simulate_records(flawless("grace", hours=1.5))
    true = simulation.truth.states_gcrf["A"]
    assumed = propagate_arc(simulation.environment().forces, simulation.times_ns, true[0], 1.0 / 480.0, partials=False)
    assert 0.05 < np.linalg.norm((assumed.states_gcrf - true)[-1, :3]) < 10.0


def test_the_corrected_range_is_the_distance_plus_a_bias_that_steps_at_a_break():
    simulation = simulate_records(replace(flawless("grace", hours=0.5), range_breaks=((600.0, 0.006),)))
    samples = simulation.ranges[::2]
    corrected_m = [each.biased_range_m + each.light_time_correction_m + each.antenna_correction_m for each in samples]
    steps_m = np.diff(corrected_m - np.linalg.norm(simulation.truth.baseline_itrf_m("B"), axis=1))
    assert steps_m == pytest.approx([0.006 * each.phase_break for each in samples[1:]], abs=2e-5)
    assert sum(each.phase_break for each in simulation.ranges) == 2


def test_precise_products_can_end_early():
    scenario = replace(flawless("grace", hours=0.5), precise_hours=0.25)
    assert simulate_records(scenario).environment().gnss.precise.valid_until_ns == scenario.time_ns(900.0)


def test_memory_does_not_grow_with_the_span():
    tracemalloc.start()
    try:
        held = [tracemalloc.get_traced_memory()[0] for _ in fly(replace(preset("grace", hours=16.0), interval_s=60.0))]
    finally:
        tracemalloc.stop()
    assert held[15] - held[4] < 300_000  # an hour's force tables alone are larger


@pytest.mark.parametrize(
    "changes", [{"vehicles": ()}, {"interval_s": 0.0}, {"hours": float("nan")}, {"outages": (Outage("Z", 0.0, 1.0),)}]
)
def test_an_impossible_scenario_is_refused(changes):
    with pytest.raises(RelnavError, match="scenario"):
        replace(preset("grace"), **changes)


def test_the_manuals_example_runs(tmp_path, monkeypatch, request):
    page = (request.config.rootpath / "docs/simulator.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert load_mission(names["mission"]).name == "grace-simulated"
