"""Satellites on different signals: Galileo, L5, L2C, one frequency, and changes between them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from relnav.filters.checks import check_arc
from relnav.filters.final.fit import fit_arc
from relnav.filters.solution import Column, Outcome
from support.arcs import arc_data, fitted, rms, scenario_of


@pytest.fixture(scope="module")
def arc():
    scenario = scenario_of("cubesat", 0.5, burns=())
    return fitted(replace(scenario, receiver=replace(scenario.receiver, galileo_signals=("5Q", "7Q"))))


def refitted(arc, change, names="B"):
    data = arc_data(arc.simulation)
    changed = {name: list(map(change, data.observations[name])) for name in names}
    return replace(arc, fit=fit_arc(replace(data, observations=data.observations | changed)))


def fixed_rows(arc):
    table = arc.fit.baselines[0].residuals.table
    return table[table[:, Column.OUTCOME] == Outcome.FIXED]


def test_each_group_is_fixed_on_a_datum_of_its_own(arc):
    second_signals = {
        int(name[1:]) + 100 * (name[0] == "E"): (name[0], *np.array(epoch.signals)[np.isfinite(cycles)][1:])
        for epoch in arc.simulation.observations["B"]
        for name, cycles in zip(epoch.satellites, epoch.phase_cycles, strict=True)
    }
    pairs = {(row[Column.DATUM_ID], second_signals[row[Column.PRN]]) for row in fixed_rows(arc)}
    assert {group for _, group in pairs} == {("G",), ("G", "2L"), ("G", "5Q"), ("E", "5Q"), ("E", "7Q")}
    assert len(pairs) == len({datum for datum, _ in pairs})
    for row in fixed_rows(arc):
        assert np.isnan(row[Column.L2_CYCLES]) == (second_signals[row[Column.PRN]] == ("G",))
    assert arc.fixed_fraction > 0.9
    assert rms(arc.baseline_errors_mm()) < 3.0


def test_a_receivers_biases_for_some_signals_do_not_move_the_baseline(arc):
    def biased(epoch):
        hit = np.array([name[0] == "E" for name in epoch.satellites])[:, None] + (np.array(epoch.signals) == "2L")
        return replace(epoch, code_m=epoch.code_m + 30.0 * hit, phase_cycles=epoch.phase_cycles + 0.37 * hit)

    after = refitted(arc, biased)
    assert after.fixed_fraction == pytest.approx(arc.fixed_fraction, abs=0.01)
    # No fit can tell which group keeps the true time: 30 m is 0.1 µs, or 0.8 mm along the track.
    assert np.abs(after.fit.baselines[0].state_itrf - arc.fit.baselines[0].state_itrf).max() < 1.2e-3


def test_losing_the_second_band_ends_only_that_satellites_pass(arc):
    rows, middle_ns = fixed_rows(arc), arc.fit.times_ns[90]
    prn = np.bincount(
        rows[(rows[:, Column.PRN] < 100) & np.isfinite(rows[:, Column.L2_CYCLES]), 0].astype(int)
    ).argmax()

    def lost(epoch):
        hit = np.outer(np.array(epoch.satellites) == f"G{prn:02}", np.array(epoch.signals) != "1C")
        return replace(epoch, phase_cycles=np.where(hit & (epoch.time_ns > middle_ns), np.nan, epoch.phase_cycles))

    after = refitted(arc, lost)
    assert after.fit.baselines[0].figures["passes"] == arc.fit.baselines[0].figures["passes"] + 1
    own = fixed_rows(after)[fixed_rows(after)[:, Column.PRN] == prn]
    assert np.isnan(own[:, Column.L2_CYCLES]).tolist()[:: len(own) - 1] == [False, True]


def test_the_checks_compare_integers_within_each_group(arc):
    residuals = arc.fit.baselines[0].residuals
    table = residuals.table.copy()
    table[:, [Column.L1_CYCLES, Column.L2_CYCLES]] += 3.0 * table[:, [Column.DATUM_ID]]  # other datums, no error
    live = [
        SimpleNamespace(
            time_ns=tag, baselines=[SimpleNamespace(deputy="B", satellites=table[residuals.times_ns == tag])]
        )
        for tag in np.unique(residuals.times_ns)
    ]
    (checks,) = check_arc(replace(arc_data(arc.simulation), live=live), arc.fit).baselines
    assert checks.figures["integer_agreement"] == checks.figures["single_frequency_agreement"] == 1.0
    assert checks.figures["integers_compared"] > 0.9 * len(fixed_rows(arc))
    assert checks.figures["smoother_difference_mm"] < 5.0
    assert checks.figures["kinematic_difference_mm"] < 12.0
