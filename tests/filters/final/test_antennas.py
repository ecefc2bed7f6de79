"""What short simulated arcs teach each other about the antennas. The deputy's is given 6 mm off."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relnav.filters.final.fit import draft_arc, finish_arc
from relnav.models.records import PhasePattern, ReceiverAntenna, SpacecraftChange
from relnav.products.arc.antennas import pack_lessons, unpack_lessons
from relnav.replay.simulator import simulate_records
from support.arcs import arc_data, rms, scenario_of

HOUR_NS = 3600 * 10**9


@cache
def simulation():
    return simulate_records(scenario_of("grace", hours=5.0, burns=(), outages=(), interval_s=30.0))


def at(hours):
    return int(simulation().times_ns[0]) + round(hours * HOUR_NS)


@cache
def drafted(start_h, end_h, taught_until_h=99.0, wrong_m=0.006, record=None, ephemeris="precise"):
    data = arc_data(simulation(), ephemeris)
    chief, deputy = data.formation.spacecraft
    moved = {key: tuple(np.add(getattr(deputy, key), [0, 0, wrong_m])) for key in ("antenna_l1_m", "antenna_l2_m")}
    if record:
        data.environment.apply(record)
    cut = {
        name: [epoch for epoch in epochs if at(start_h) <= epoch.time_ns < at(end_h)]
        for name, epochs in data.observations.items()
    }
    formation = replace(data.formation, spacecraft=(chief, replace(deputy, **moved)))
    times_ns = data.times_ns[(at(start_h) <= data.times_ns) & (data.times_ns < at(end_h))]
    data = replace(data, formation=formation, observations=cut, times_ns=times_ns)
    return draft_arc(data, taught_until_ns=at(taught_until_h))


def earlier():
    return [unpack_lessons(pack_lessons(draft.lessons)) for draft in (drafted(0, 2.5, 2), drafted(2, 4, 3.5))]


def carried_h(draft, offered):
    antennas = finish_arc(draft, offered).baselines[0].antennas
    return antennas and round(antennas.carried_s / 3600, 1)


def test_a_short_arc_gains_from_earlier_ones_and_its_sigmas_hold():
    alone, taught = (finish_arc(drafted(3.5, 5), offered).baselines[0] for offered in ([], earlier()))
    true_m = simulation().truth.baseline_itrf_m("B")[simulation().times_ns >= at(3.5)][: len(alone.status)]
    alone_m, taught_m = (np.linalg.norm(each.state_itrf[:, :3] - true_m, axis=1) for each in (alone, taught))
    assert alone.antennas is None and rms(taught_m) < 0.7 * rms(alone_m)
    assert rms(taught_m / np.linalg.norm(taught.sigma_rtn_m, axis=1)) < 1.3
    # The simulated patterns, of 1 mm on each band, hold a shift of their own.
    assert taught.antennas.offset_body_m[2] == pytest.approx(-0.006, abs=0.002)


def test_no_phase_counts_twice():
    """A lesson that ends early knows as much as an arc that does."""
    cut, short, whole = (
        np.trace(each.lessons["B"].broad) for each in (drafted(0, 2.5, 2), drafted(0, 2), drafted(0, 2.5))
    )
    assert cut == pytest.approx(short, rel=0.1) and cut < 0.9 * whole
    assert carried_h(drafted(3.5, 5), earlier() * 2) == 3.5
    assert carried_h(drafted(3.5, 5), [drafted(0, 2.5).lessons, earlier()[1]]) == 1.5
    assert carried_h(drafted(2, 4, 3.5), [drafted(0, 2.5).lessons]) is None


def test_another_antenna_begins_again():
    assert carried_h(drafted(3.5, 5, wrong_m=0.005), earlier()) is None
    pattern = ReceiverAntenna("A", PhasePattern(90.0, np.tile([0.0, 0.001], (2, 1, 1))))
    assert carried_h(drafted(3.5, 5, record=pattern), earlier()) is None


def test_an_antenna_that_has_moved_unannounced_begins_again():
    moved = drafted(0, 3.5, wrong_m=-0.01).lessons["B"]
    assert carried_h(drafted(3.5, 5), [{"B": replace(moved, deputy=earlier()[0]["B"].deputy)}]) is None


def test_an_arc_in_doubt_teaches_nothing():
    turned = drafted(0, 1, record=SpacecraftChange("B", at(0.5), antenna_e5b_m=(0.0, 0.0, -0.1)))
    assert not turned.lessons and turned.doubts == {"B": "an antenna changes within it"}
    on_broadcast = drafted(0, 1, ephemeris="broadcast")
    assert not on_broadcast.lessons and on_broadcast.doubts
