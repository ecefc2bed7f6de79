"""Unannounced burns that the data show only in part, and forces that are no burns. Sigmas must cover the rest."""

import numpy as np
import pytest

from relnav.filters.solution import Status
from relnav.replay.simulator import Burn, Outage, Slip
from support.arcs import fitted, scenario_of


def with_burn(name, burn, hours=0.75, **changes):
    return fitted(scenario_of(name, hours, burns=(Burn(*burn, announced=False),), **changes))


def worst_in_sigmas(errors_mm, part):
    return float(np.max(errors_mm / (1e3 * np.linalg.norm(part.sigma_rtn_m, axis=1))))


@pytest.mark.parametrize(
    ("name", "burn"),
    [
        ("grace", ("B", 2650.0, 10.0, (0.0, 0.003, 0.0))),
        ("grace", ("A", 25.0, 20.0, (0.002, 0.01, 0.0))),
        ("tandem", ("A", 2675.0, 1.0, (0.05, 0.05, 0.02))),
        ("prisma", ("A", 2640.0, 1.0, (0.01, 0.02, 0.001))),
    ],
    ids=["last minute", "first minute", "hard enough to pass for slips", "one frequency"],
)
def test_a_burn_at_an_end_of_the_arc_is_found(name, burn):
    arc = with_burn(name, burn)
    (found,) = arc.fit.maneuvers
    assert found.spacecraft == burn[0]
    np.testing.assert_allclose(found.best.delta_v_rtn_m_s, burn[3], atol=3e-4)
    assert arc.baseline_errors_mm().max() < 10.0  # left out, each moves the outermost row by over 100 mm
    assert set(arc.fit.baselines[0].status) == {Status.FIXED}


def test_a_burn_that_one_epoch_shows_has_a_wide_sigma_and_a_right_row():
    arc = with_burn("tandem", ("B", 4.0, 1.0, (0.0, 0.01, 0.0)))
    (found,) = arc.fit.maneuvers
    assert found.best.sigma_rtn_m_s[1] > max(abs(found.best.delta_v_rtn_m_s[1] - 0.01), 0.003)
    assert arc.baseline_errors_mm().max() < 3.0


def test_slips_at_the_ends_are_not_taken_for_burns():
    slips = tuple(Slip("B", at_s, (1, 1)) for at_s in (10.0, 30.0, 1780.0, 1790.0, 1800.0))
    assert not fitted(scenario_of("grace", 0.5, burns=(), slips=slips)).fit.maneuvers


@pytest.mark.parametrize(
    ("name", "burn", "outages"),
    [
        ("grace", ("B", 1400.0, 1.0, (0.0, 0.01, 0.0)), (Outage("B", 1250.0, 300.0),)),
        ("tandem", ("B", 1300.0, 100.0, (0.002, 0.003, 0.0)), (Outage("B", 900.0, 1200.0),)),
        ("grace", ("B", 1400.0, 20.0, (0.0, 0.5, 0.0)), ()),
    ],
    ids=["short", "long", "no phases for its force"],
)
def test_sigmas_cover_the_unknown_duration_of_a_burn_in_a_gap(name, burn, outages):
    arc = with_burn(name, burn, outages=outages)
    baseline = arc.fit.baselines[0]
    assert len(arc.fit.maneuvers) == 1
    assert worst_in_sigmas(arc.baseline_errors_mm(), baseline) < 3.5
    assert np.median(baseline.sigma_rtn_m[np.array(baseline.status) == Status.FIXED]) < 0.003


@pytest.mark.parametrize(
    ("seed", "burn"), [(1, ("B", 2750.0, 1.0, (0, 0, 1e-4))), (2, ("A", 2750.0, 1.0, (1e-4, 0, 0)))]
)
def test_a_burn_that_either_spacecraft_may_have_made_is_told_as_such(seed, burn):
    arc = with_burn("prisma", burn, 1.5, seed=seed)
    (found,), (warning,) = arc.fit.maneuvers, arc.fit.warnings
    sign, other = (1.0 if found.spacecraft == burn[0] else -1.0), "AB".replace(found.spacecraft, "")
    np.testing.assert_allclose(sign * found.best.delta_v_rtn_m_s, burn[3], atol=1.5e-5)
    assert f"listed for {found.spacecraft}, but may have been the opposite burn of {other}" in warning


def test_a_burn_of_the_chief_that_only_the_baseline_finds_enters_its_orbit():
    arc = with_burn("prisma", ("A", 2750.0, 1.0, (0.0, 1e-3, 0.0)), 1.5, seed=5)
    (found,) = arc.fit.maneuvers
    assert (found.spacecraft, list(found.solutions), arc.fit.warnings) == ("A", ["float", "fixed"], ())
    assert worst_in_sigmas(arc.chief_errors_mm(), arc.fit.orbits[0]) < 2.5
    chief, deputy = arc.fit.orbits
    np.testing.assert_allclose(deputy.state_itrf - chief.state_itrf, arc.fit.baselines[0].state_itrf, atol=1e-6)


def test_a_kick_too_small_to_list_loosens_the_accelerations():
    arc = with_burn("prisma", ("A", 2750.0, 1.0, (4e-5, 0.0, 0.0)), 1.5, seed=7)
    assert not arc.fit.maneuvers
    assert worst_in_sigmas(arc.baseline_errors_mm(), arc.fit.baselines[0]) < 4.0
