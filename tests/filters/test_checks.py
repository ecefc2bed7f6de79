"""The checks on simulated formations: they agree with a right fit, and they notice a wrong one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relnav.filters.checks import check_arc
from relnav.filters.checks.kalman import LinearProcess, smooth
from relnav.filters.final.arc import ArcData
from relnav.filters.final.fit import fit_arc
from relnav.filters.realtime.navigator import navigate
from relnav.filters.solution import Column, Outcome
from relnav.replay.simulator import Outage, preset, simulate_records


def scenario_of(name):
    if name == "three":
        scenario = preset("tandem", hours=1.5)
        chief, deputy = scenario.vehicles
        third = replace(deputy, spacecraft=replace(deputy.spacecraft, name="C"), ahead_m=40e3)
        return replace(scenario, vehicles=(chief, deputy, third), outages=(Outage("C", 3000.0, 200.0),))
    return replace(preset("grace", hours=1.0), interval_s=5.0) if name == "fast" else preset(name, hours=1.5)


@cache
def solved(name):
    scenario = scenario_of(name)
    simulation = simulate_records(scenario)
    times_ns, environment = simulation.times_ns, simulation.environment()
    live = navigate(scenario.formation, environment, simulation.observations, times_ns)
    data = ArcData(scenario.formation, environment, simulation.observations, times_ns, live)
    return data, fit_arc(data), simulation


def rms_mm(offsets_m):
    return 1e3 * np.sqrt(np.nanmean(np.sum(offsets_m**2, axis=1)))


def long_pass(fit):
    """The items of the longest fixed pass in the first baseline's table."""
    table = fit.baselines[0].residuals.table
    fixed = table[:, Column.OUTCOME] == Outcome.FIXED
    return fixed & (table[:, Column.PASS_ID] == np.bincount(table[fixed, Column.PASS_ID].astype(int)).argmax())


def with_final_table(fit, table):
    first, *others = fit.baselines
    return replace(fit, baselines=(replace(first, residuals=replace(first.residuals, table=table)), *others))


def with_live_tables(data, change):
    """`change` edits a copy of the first baseline's table in place, given its time."""
    live = []
    for epoch in data.live:
        first, *others = epoch.baselines
        table = first.satellites.copy()
        change(epoch.time_ns, table)
        live.append(replace(epoch, baselines=(replace(first, satellites=table), *others)))
    return replace(data, live=live)


def test_the_smoother_is_the_least_squares_solution_of_all_epochs():
    random, epochs, size = np.random.default_rng(3), 7, 4
    process = LinearProcess(
        random.normal(size=(epochs, size, size)),
        random.normal(size=(epochs, size)),
        random.uniform(0.1, 2, (epochs, size)),
    )
    design, values = random.normal(size=(epochs, 2, size)), random.normal(size=(epochs, 2))
    rows, sides = [], []
    for epoch in range(epochs):
        now, before = (np.kron(np.eye(1, epochs, index), np.eye(size)) for index in (epoch, epoch - 1))
        sigma = np.sqrt(process.noise_variance[epoch])
        rows += [(now - process.transition[epoch] @ before) / sigma[:, None], design[epoch] @ now]
        sides += [process.drift[epoch] / sigma, values[epoch]]
    expected = np.linalg.lstsq(np.vstack(rows), np.concatenate(sides))[0]
    assert smooth(process, design, values).ravel() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["three", "fast", "swarm", "prisma"])
def test_the_checks_find_the_true_baseline_through_burns_and_gaps(name):
    """Montenbruck et al. (2007) have 1 mm on each axis for a smoother, and 8 mm for a kinematic baseline."""
    data, fit, simulation = solved(name)
    checks = check_arc(data, fit).baselines
    assert [check.deputy for check in checks] == [deputy.name for deputy in data.formation.deputies]
    for check in checks:
        truth_m = simulation.truth.baseline_itrf_m(check.deputy)
        smoother_m, kinematic_m = (check.baselines_itrf_m[kind] for kind in ("smoother", "kinematic"))
        assert np.isfinite(smoother_m).all()
        assert rms_mm(smoother_m - truth_m) < 6.0
        assert rms_mm(kinematic_m - truth_m) < 25.0
        assert np.isfinite(kinematic_m).mean() > (0.4 if name == "fast" else 0.8)  # the fit takes an epoch in 10 s
        assert check.figures["integer_agreement"] > 0.995
        assert ("single_frequency" in check.baselines_itrf_m) == ((name, check.deputy) == ("three", "B"))


def test_the_smoother_owes_nothing_to_the_fitted_baseline():
    data, fit, _ = solved("three")
    seconds = (fit.times_ns - fit.times_ns[0])[:, None] / 1e9
    wave = np.hstack([0.05 * np.sin(seconds / 300) * [1, -1, 1], 0.05 / 300 * np.cos(seconds / 300) * [1, -1, 1]])
    chief, deputy, third = fit.orbits
    first, second = fit.baselines
    spoiled = replace(
        fit,
        orbits=(chief, replace(deputy, state_itrf=deputy.state_itrf + wave), third),
        baselines=(replace(first, state_itrf=first.state_itrf + wave), second),
    )
    right, wrong = (check_arc(data, each).baselines[0] for each in (fit, spoiled))
    for kind in ("smoother", "kinematic", "single_frequency"):
        assert rms_mm(wrong.baselines_itrf_m[kind] - right.baselines_itrf_m[kind]) < 0.1
        assert wrong.figures[f"{kind}_difference_mm"] == pytest.approx(rms_mm(wave[:, :3]), rel=0.1)


def test_a_wrong_final_fix_that_the_ionosphere_free_phase_hides_is_found_on_single_frequencies():
    data, fit, _ = solved("three")
    wrong, table = long_pass(fit), fit.baselines[0].residuals.table.copy()
    table[wrong, Column.L1_CYCLES] += 7
    table[wrong, Column.L2_CYCLES] += 9
    good, bad = (check_arc(data, each).baselines[0] for each in (fit, with_final_table(fit, table)))
    share = wrong.sum() / np.sum(table[:, Column.OUTCOME] == Outcome.FIXED)
    assert good.figures["single_frequency_agreement"] == 1.0
    assert bad.figures["single_frequency_agreement"] == pytest.approx(1.0 - share, abs=0.003)
    assert bad.figures["kinematic_difference_mm"] < 1.2 * good.figures["kinematic_difference_mm"]
    assert bad.figures["single_frequency_difference_mm"] > 20 * good.figures["single_frequency_difference_mm"]
    assert np.array_equal(bad.baselines_itrf_m["smoother"], good.baselines_itrf_m["smoother"])

    (found,) = set(bad.disagreements) - set(good.disagreements)
    times_ns = fit.baselines[0].residuals.times_ns[wrong]
    assert (found.prn, found.l1_cycles, found.l2_cycles) == (table[wrong, Column.PRN][0], -7, -9)
    assert times_ns[0] <= found.start_ns < times_ns[len(times_ns) // 2] < found.end_ns <= times_ns[-1]


@pytest.mark.parametrize(("name", "cycles"), [("swarm", 0.5), ("three", 0.5), ("prisma", 1.0)])
def test_a_wrong_live_fix_is_listed(name, cycles):
    data, fit, _ = solved(name)
    live = np.concatenate([epoch.baselines[0].satellites for epoch in data.live])
    prn = np.bincount(live[live[:, Column.OUTCOME] == Outcome.FIXED, Column.PRN].astype(int)).argmax()

    def spoil(_, table):
        table[table[:, Column.PRN] == prn, Column.L1_CYCLES] += cycles

    check = check_arc(with_live_tables(data, spoil), fit).baselines[0]
    longest = max(check.disagreements, key=lambda found: found.end_ns - found.start_ns)
    assert (longest.prn, longest.l1_cycles) == (prn, cycles)
    assert np.isnan(longest.l2_cycles) if name == "prisma" else longest.l2_cycles == 0
    assert check.figures["integer_agreement"] < 0.99


def test_other_datums_on_half_cycles_and_whole_turns_of_wind_up_are_no_disagreement():
    data, fit, _ = solved("three")

    def rephrase(time_ns, table):
        turns, late = table[:, Column.PRN] % 3, time_ns > fit.times_ns[300]
        table[:, Column.WIND_UP_CYCLES] += turns
        table[:, Column.DATUM_ID] += 50 * late
        table[:, [Column.L1_CYCLES, Column.L2_CYCLES]] += late * np.array([1000.5, -77.0]) - turns[:, None]

    plain, rephrased = (check_arc(each, fit).baselines[0] for each in (data, with_live_tables(data, rephrase)))
    assert rephrased.disagreements == plain.disagreements
    assert rms_mm(rephrased.baselines_itrf_m["smoother"] - plain.baselines_itrf_m["smoother"]) < 0.2


def unfixed_before(limit_ns):
    def change(time_ns, table):
        if time_ns < limit_ns:
            table[table[:, Column.OUTCOME] == Outcome.FIXED, Column.OUTCOME] = Outcome.FLOAT

    return change


def test_integers_are_carried_back_to_the_start_of_their_passes():
    data, fit, _ = solved("three")
    late = check_arc(with_live_tables(data, unfixed_before(fit.times_ns[270])), fit).baselines[0]
    never = check_arc(with_live_tables(data, unfixed_before(fit.times_ns[-1] + 1)), fit).baselines[0]
    assert 0.6 < late.figures["smoother_fixed_fraction"] < 0.9  # the filter had half
    assert never.figures["smoother_fixed_fraction"] == 0.0
    assert "integer_agreement" not in never.figures
    assert late.figures["smoother_difference_mm"] < never.figures["smoother_difference_mm"] < 50.0


def test_without_live_solutions_the_navigator_is_run():
    data, fit, _ = solved("prisma")
    assert check_arc(replace(data, live=()), fit).baselines[0].figures == check_arc(data, fit).baselines[0].figures


def test_a_deputy_without_data_and_a_lone_chief_have_nothing_to_check():
    data, _, _ = solved("prisma")
    silent = replace(data, observations={"A": data.observations["A"]})
    fit = fit_arc(silent)
    (check,) = check_arc(silent, fit).baselines
    assert (check.deputy, check.baselines_itrf_m, check.disagreements, check.figures) == ("B", {}, (), {})
    assert check_arc(silent, replace(fit, baselines=())).baselines == ()
