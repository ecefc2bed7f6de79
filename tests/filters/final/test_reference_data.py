"""The project's targets for the final fit, on flight data and on a day simulated without any of this code."""

import csv
import gzip

import numpy as np
import pytest

from relnav.filters.final.arc import ArcData, ArcOptions
from relnav.filters.final.fit import fit_arc
from relnav.models.time import from_iso
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from support.arcs import rms, tally


def fit_against(path, what, hours=None, **options):
    """The fit of the mission beside a table of positions, its positions at the table's rows, and the table's."""
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file))
    end_ns = hours and from_iso(rows[0]["time"]) + hours * 3600 * 10**9
    rows = [row for row in rows if not end_ns or from_iso(row["time"]) <= end_ns]
    formation, environment, observations, _ = mission_observations(
        load_mission(path.parent / "mission.toml"), None, None, end_ns
    )
    times_ns = np.array([from_iso(row["time"]) for row in rows])
    fit = fit_arc(ArcData(formation, environment, observations, times_ns), ArcOptions(**options))
    ours = fit.orbits[0] if what == "chief" else fit.baselines[0]
    return fit, ours.state_itrf[:, :3], np.array([[float(row[f"{what}_{axis}_m"]) for axis in "xyz"] for row in rows])


def rms_3d_mm(ours_m, theirs_m):
    return 1e3 * rms(np.linalg.norm(ours_m - theirs_m, axis=1))


def test_grace_follow_on_excerpt(shared_data):
    fit, ours_m, theirs_m = fit_against(shared_data / "flight/gracefo-2023-082/reference.csv.gz", "baseline")
    assert rms_3d_mm(ours_m, theirs_m) <= 8.0
    assert tally(fit.baselines[0]).phase_residual_mm <= 4.5
    assert tally(fit.baselines[0]).fixed_fraction >= 0.95
    assert not fit.maneuvers
    assert 0.1 < fit.baselines[0].figures["half_cycle_share"] < 0.2  # 7 of 46 passes, by an independent fit


def test_grace_a_against_jpl_and_its_dummy_burns(shared_data):
    path = shared_data / "flight/grace-a-2007-080/reference.csv.gz"
    fit, ours_m, theirs_m = fit_against(path, "chief", dummy_maneuvers=True)
    assert rms_3d_mm(ours_m, theirs_m) <= 30.0
    assert [maneuver.origin for maneuver in fit.maneuvers] == ["dummy"] * 23
    scatter_m_s = np.sqrt(np.mean([maneuver.best.delta_v_rtn_m_s**2 for maneuver in fit.maneuvers], axis=0))
    assert (scatter_m_s <= [40e-6, 20e-6, 20e-6]).all()  # Allende-Alba (2017), publication 3, section 4.2.2


def test_grace_b_with_clocks_every_15_minutes(shared_data):
    fit, ours_m, theirs_m = fit_against(shared_data / "flight/grace-b-2010-208/reference.csv.gz", "chief", hours=6)
    assert rms_3d_mm(ours_m, theirs_m) <= 100.0
    assert not fit.maneuvers


def test_simulated_grace_hours_around_the_burn(shared_data):
    folder = shared_data / "simulated/grace"
    fit, _, baseline_m = fit_of_hours(folder, 4, 8)
    fitted_m = fit.baselines[0].state_itrf[:, :3]
    assert rms_3d_mm(baseline_m, 0.0) <= 2.4
    assert 1e3 * np.std(np.linalg.norm(fitted_m, axis=1) - np.linalg.norm(fitted_m - baseline_m, axis=1)) <= 0.5
    assert tally(fit.baselines[0]).fixed_fraction >= 0.95
    with open(folder / "maneuvers_truth.csv") as file:
        ((truth, maneuver),) = zip(csv.DictReader(file), fit.maneuvers, strict=True)
    error_m_s = maneuver.best.delta_v_rtn_m_s - [float(truth[f"dv_{axis}_m_s"]) for axis in "rtn"]
    assert abs(error_m_s[1]) <= 4e-6
    assert np.linalg.norm(error_m_s) <= 15e-6
    assert abs(maneuver.best.start_ns - from_iso(truth["start"])) <= 0.2e9


def fit_of_hours(folder, first, last, ephemeris=None):
    """Hours count from the day's first row. Returns the fit and its errors (row, 3) of the chief and the baseline."""
    with gzip.open(folder / "truth.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))[360 * first : 360 * last]
    times_ns = np.array([from_iso(row["time"]) for row in rows])
    span_ns = int(times_ns[0]), int(times_ns[-1])
    formation, environment, observations, _ = mission_observations(
        load_mission(folder / "mission.toml"), ephemeris, *span_ns
    )
    fit = fit_arc(ArcData(formation, environment, observations, times_ns))
    return fit, *(
        ours.state_itrf[:, :3] - [[float(row[f"{what}_{axis}_m"]) for axis in "xyz"] for row in rows]
        for what, ours in (("chief", fit.orbits[0]), ("baseline", fit.baselines[0]))
    )


def test_sigmas_with_the_real_broadcast_orbits_of_a_simulated_day(shared_data):
    fit, chief_m, baseline_m = fit_of_hours(shared_data / "simulated/grace", 0, 4, "broadcast")
    assert 0.6 < rms(chief_m) / rms(fit.orbits[0].sigma_rtn_m) < 1.4
    assert 0.6 < rms(baseline_m) / rms(fit.baselines[0].sigma_rtn_m) < 1.4
    assert tally(fit.baselines[0]).fixed_fraction >= 0.9


def test_a_change_of_drag_that_starts_in_a_gap_is_no_burn_and_misleads_no_row(shared_data):
    fit, _, baseline_m = fit_of_hours(shared_data / "simulated/smallsat", 10, 16)
    assert (np.linalg.norm(baseline_m, axis=1) < 5.0 * np.linalg.norm(fit.baselines[0].sigma_rtn_m, axis=1)).all()
    assert fit.baselines[0].figures["half_cycle_share"] < 0.02  # its receivers have none
    assert not fit.maneuvers
    assert len(fit.drag_changes) == 1, fit.warnings
    change = fit.drag_changes[0]  # as the data's own description gives it
    assert (change.spacecraft, change.factor) == ("B", pytest.approx(2.5, abs=0.3))
    assert abs(change.start_ns - from_iso("2023-03-23T11:54:20")) < 900e9
    assert abs(change.end_ns - from_iso("2023-03-23T14:24:20")) < 900e9
    assert "the drag of B" in fit.warnings[0]


def test_multipath_beside_a_short_burn_does_not_loosen_the_accelerations(shared_data):
    fit, _, _ = fit_of_hours(shared_data / "simulated/prisma", 13, 16)
    (burn,) = (each for each in fit.maneuvers if each.plan.start_ns == from_iso("2007-03-21T15:05:46.1"))
    with open(shared_data / "simulated/prisma/maneuvers_truth.csv") as file:
        (truth,) = (row for row in csv.DictReader(file) if from_iso(row["start"]) == burn.plan.start_ns)
    assert abs(burn.best.delta_v_rtn_m_s[1] - float(truth["dv_t_m_s"])) < 12e-6  # loose ones make it 30
