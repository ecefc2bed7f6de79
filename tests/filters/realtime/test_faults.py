"""What real receivers and real operations do to the navigator, simulated one fault at a time."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.realtime.navigator import navigate
from relnav.filters.solution import Column, Outcome
from relnav.models.records import ClockEpoch, OrbitEpoch
from relnav.replay.simulator import Burn, ClockJump, Outage, Slip, preset, simulate_records
from support.navigation import fly, quiet

ALARMS = ("restart", "unannounced_burn", "fix_lost")


def passes(run):
    return len({int(id_) for baseline in run.baselines() for id_ in baseline.satellites[:, Column.PASS_ID] if id_ > 0})


def delta_v(event):
    return np.array([event.details[f"dv_{axis}_m_s"] for axis in "rtn"])


@pytest.mark.parametrize("name", ["grace", "tandem", "prisma"])
@pytest.mark.parametrize("flagged", [False, True])
def test_slips_are_found_and_the_fix_is_kept(name, flagged):
    sizes = [(1, 1), (1, 0), (4, 5), (7, 9), (-77, -60), (100_000, 3)]
    slips = tuple(Slip("AB"[k % 2], 1800.0 + 200.0 * k, size, flagged, rank=k % 3) for k, size in enumerate(sizes))
    run, clean = fly(quiet(name, slips=slips)), fly(quiet(name))
    assert passes(run) == passes(clean) + len(slips)
    assert run.errors_mm(1800).max() < clean.errors_mm(1800).max() + 3
    assert not run.events(*ALARMS)


@pytest.mark.parametrize("spacecraft", ["A", "B"])
def test_an_epoch_without_a_gps_satellite_is_coasted(spacecraft):
    def galileo_alone(observations):
        epochs = list(observations[spacecraft])
        epochs[200] = replace(epochs[200], satellites=tuple("E" + name[1:] for name in epochs[200].satellites))
        return observations | {spacecraft: epochs}

    run = fly(quiet("grace"), galileo_alone)
    assert run.statuses(2000, 2010) == {"coasting"}
    assert run.statuses(2100) == {"fixed"}
    assert not run.events("restart", "unannounced_burn")


def test_three_slips_at_once_are_not_a_burn():
    run = fly(quiet("grace", slips=tuple(Slip("B", 2000.0, (1, 1), rank=rank) for rank in range(3))))
    assert run.errors_mm(1800).max() < 12
    assert not run.events("unannounced_burn", "restart")


def test_a_phase_that_runs_away_is_not_counted_as_a_measurement():
    def on_a_side_lobe(observations):
        epochs = list(observations["B"])
        satellite = next(name for name in epochs[200].satellites if name in epochs[260].satellites)
        for index in range(200, 260):
            phases = epochs[index].phase_cycles.copy()
            phases[epochs[index].satellites.index(satellite), 0] += 0.03 * (index - 200) ** 2
            epochs[index] = replace(epochs[index], phase_cycles=phases)
        return observations | {"B": epochs}

    run = fly(quiet("grace"), on_a_side_lobe)
    rows = np.concatenate([baseline.satellites for baseline in run.baselines()[200:]])
    accepted = np.isin(rows[:, Column.OUTCOME], [Outcome.FIXED, Outcome.FLOAT])
    assert np.abs(rows[accepted, Column.POSTFIT_M]).max() < 0.2
    assert run.errors_mm(1800).max() < 12


@pytest.mark.parametrize("spacecraft", ["A", "B"])
@pytest.mark.parametrize("in_phase", [True, False])
def test_a_millisecond_clock_jump_costs_nothing(spacecraft, in_phase):
    run = fly(quiet("grace", clock_jumps=(ClockJump(spacecraft, 2000.0, 1e-3, in_phase),)))
    (jump,) = run.events("clock_jump")
    assert (jump.spacecraft, jump.details["step_s"]) == (spacecraft, pytest.approx(1e-3, abs=1e-6))
    assert run.errors_mm(1800).max() < 12
    assert not run.events(*ALARMS)


def test_a_clock_far_from_gps_time_is_handled():
    run = fly(quiet("grace", clock_jumps=(ClockJump("A", 0.0, 0.05), ClockJump("B", 0.0, -0.2))))
    assert run.rms_mm(1800) < 8


@pytest.mark.parametrize("silent", ["A", "B", "AB"])
def test_an_outage_is_coasted_with_an_honest_covariance(silent):
    run = fly(quiet("grace", hours=1.5, outages=tuple(Outage(name, 3000.0, 600.0) for name in silent)))
    assert run.statuses(3010, 3590) == {"coasting"}
    assert (run.errors_mm(3000, 3600) < 3 * run.sigmas_mm(3000, 3600)).all()
    assert run.sigmas_mm(3580)[0] > run.sigmas_mm(2990)[0]
    assert run.statuses(3900) == {"fixed"}
    assert not run.events("restart", "unannounced_burn")


def test_a_deputy_silent_for_hours_returns():
    run = fly(quiet("grace", hours=5.0, outages=(Outage("B", 2400.0, 12600.0),)))
    assert run.rms_mm(16500) < 8


def test_receivers_at_different_rates():
    run = fly(quiet("tandem", hours=0.4, interval_s=1.0), lambda both: both | {"B": both["B"][::10]})
    assert run.statuses(900) == {"fixed", "coasting"}
    assert run.rms_mm(900) < 8


def test_an_epoch_a_minute_is_enough():
    run = fly(quiet("grace", hours=1.5, interval_s=60.0))
    assert run.rms_mm(3600) < 8
    assert not run.events(*ALARMS)


def test_precise_products_running_out():
    run = fly(quiet("grace", hours=2.0, precise_hours=1.0))
    (fallback,) = run.events("ephemeris_fallback")
    assert {solution.ephemeris for solution in run.solutions if solution.time_ns >= fallback.time_ns} == {"broadcast"}
    assert run.rms_mm(3600) < 40
    assert not run.events("restart", "unannounced_burn")


def test_a_satellite_that_the_precise_products_lack_makes_the_ephemeris_mixed():
    whole = simulate_records(quiet("grace", hours=0.05))
    lacking = whole.observations["A"][-1].satellites[0]

    def without_its_clock(record):
        if not isinstance(record, OrbitEpoch | ClockEpoch):
            return record
        return replace(record, clock_s=np.where(np.array(record.satellites) == lacking, np.nan, record.clock_s))

    simulation = replace(whole, environment_records=list(map(without_its_clock, whole.environment_records)))
    *_, last = navigate(simulation.formation, simulation.environment(), simulation.observations, simulation.times_ns)
    assert (last.ephemeris, last.ephemeris_source) == ("mixed", "observed")


@pytest.mark.parametrize("spacecraft", ["A", "B"])
def test_an_announced_burn_is_estimated_in_size_and_timing(spacecraft):
    true_m_s = (2e-4, 0.02, -0.003)
    run = fly(quiet("grace", burns=(Burn(spacecraft, 2409.5, 60.0, true_m_s, True, True, 1.2, (3e-4, 1e-3, 0.0)),)))
    (estimated,) = run.events("burn_estimated")
    np.testing.assert_allclose(delta_v(estimated), true_m_s, atol=1e-4)
    assert estimated.details["delay_s"] == pytest.approx(-1.2, abs=0.4)
    assert run.errors_mm(1800).max() < 20
    assert not run.events(*ALARMS)


@pytest.mark.parametrize(
    ("name", "spacecraft", "duration_s", "true_m_s"),
    [
        ("tandem", "B", 64.0, (1e-4, -0.004, 6e-4)),
        ("tandem", "A", 11.0, (0.0, 0.03, 0.0)),
        ("grace", "A", 120.0, (0.0, -0.008, -0.001)),
        ("grace", "B", 600.0, (0.0, 0.1, 0.0)),
        ("grace", "B", 20.0, (0.3, 1.0, 0.0)),
        ("prisma", "B", 0.5, (0.002, 0.001, -0.001)),
    ],
)
def test_an_unannounced_burn_is_reported_and_flown_through(name, spacecraft, duration_s, true_m_s):
    scenario = quiet(name, hours=1.25, burns=(Burn(spacecraft, 3003.0, duration_s, true_m_s, announced=False),))
    run = fly(scenario)
    (found,), (estimated,) = run.events("unannounced_burn"), run.events("burn_estimated")
    assert scenario.time_ns(3003) < found.time_ns < scenario.time_ns(3303)
    assert estimated.spacecraft == spacecraft
    np.testing.assert_allclose(delta_v(estimated), true_m_s, atol=0.15 * np.linalg.norm(true_m_s))
    assert run.statuses(3120) == {"fixed"}
    assert run.errors_mm(3120).max() < 40


def test_a_burn_too_weak_for_any_one_epoch_is_found_by_the_sum_of_several():
    scenario = quiet("prisma", hours=1.2, burns=(Burn("B", 2408.5, 1.0, (1e-3, 0.0, 0.0), announced=False),))
    run = fly(scenario)
    (found,) = run.events("unannounced_burn")
    assert scenario.time_ns(2408) < found.time_ns < scenario.time_ns(2708)
    assert run.errors_mm(2400).max() < 40


@pytest.mark.parametrize(("seed", "interval_s", "hours"), [(15, 10.0, 12.0), (3, 1.0, 3.0)])
def test_scintillation_that_resembles_a_jump_is_not_reported_as_a_burn(seed, interval_s, hours):
    """In the first case it comes while the filter is starting; in the second the filter follows it by 2 cm/s."""
    run = fly(replace(preset("swarm", seed=seed, hours=hours), interval_s=interval_s))
    assert not run.events("unannounced_burn")


def test_an_announced_burn_that_never_happens_comes_out_as_zero():
    run = fly(quiet("tandem", burns=(Burn("B", 2400.0, 60.0, (0.0, 0.01, 0.0), executed=False),)))
    (estimated,) = run.events("burn_estimated")
    np.testing.assert_allclose(delta_v(estimated), 0.0, atol=2e-4)
    assert run.errors_mm(1800).max() < 25
    assert not run.events(*ALARMS)


@pytest.mark.parametrize("spacecraft", ["A", "B"])
def test_the_filter_starts_again_when_the_data_leave_its_orbit(spacecraft):
    """For the first 20 minutes one receiver's data are those of a spacecraft 30 km higher."""
    scenario = quiet("tandem", hours=1.2)
    elsewhere = simulate_records(replace(scenario, altitude_m=scenario.altitude_m + 30e3)).observations[spacecraft]
    run = fly(scenario, lambda both: both | {spacecraft: elsewhere[:120] + both[spacecraft][120:]})
    assert spacecraft in {event.spacecraft for event in run.events("restart")}
    assert run.rms_mm(3000) < 8


def test_wild_values_are_rejected():
    def spoil(both):
        rng, series = np.random.default_rng(3), list(both["B"])
        for index in range(150, len(series), 7):
            code_m, phase_cycles = series[index].code_m.copy(), series[index].phase_cycles.copy()
            code_m[rng.integers(len(code_m))] += rng.choice([30.0, 3e5, -1e7])
            phase_cycles[rng.integers(len(code_m))] += rng.choice([0.5, 1e3, 1e8])
            series[index] = replace(series[index], code_m=code_m, phase_cycles=phase_cycles)
        return both | {"B": series}

    run = fly(quiet("grace"), spoil)
    assert run.rms_mm(1800) < 8
    assert not run.events(*ALARMS)
