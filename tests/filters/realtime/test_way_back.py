"""Faults forced on the live filter, on simulated flights. The limits are the product's promises: no row misleads, a
wrong fix is noticed within 5 minutes, and the baseline is right again within 30."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relnav.filters.realtime.kalman import layout
from relnav.filters.solution import Doubt
from relnav.replay.simulator import Burn, Outage
from relnav.replay.simulator.campaign import BiasedCode, ShiftedPass, run, simulated_flight
from support.navigation import fly, quiet

FORCED_S = 2700.0


@cache
def calm(name):
    return simulated_flight(quiet(name, hours=1.4))


def in_state(change):
    def meddle(navigator, time_s):
        if time_s == FORCED_S:
            snapshot = navigator.snapshot()
            change(snapshot["baselines"][0]["carrier"])
            navigator.restore(snapshot)

    return meddle


def off_by(state, error):
    def spoil(carrier):
        mean, _ = carrier["estimates"][0]
        mean[state] += error

    return spoil


def seconds_to(result, flight, *kinds):
    times_s = [(event.time_ns - flight.times_ns[0]) / 1e9 for event in result.events if event.kind in kinds]
    return min(times_s, default=np.inf) - FORCED_S


def assert_honest(result):
    assert not result.misleading.any()
    assert result.protected.all()


def assert_right_again(result, after_s):
    later = result.times_s >= after_s
    assert result.fixed[later].all()
    assert result.errors_m[later].max() < 0.025


@pytest.mark.parametrize("name", ["grace", "tandem", "prisma"])
@pytest.mark.parametrize("shift_m", [(0.1, 0.0, 0.0), (0.2, -0.3, 0.3)])
def test_a_wrong_set_that_has_entered_the_filter_is_disowned(name, shift_m):
    """The filter is made certain of a wrong position, which drags its ambiguities along, as wrong integers do."""

    def believe(carrier):
        (mean, root), channels = carrier["estimates"][0], carrier["channels"]
        gain = np.linalg.lstsq(root[layout.POSITION].T, root.T, rcond=None)[0].T
        mean += gain @ shift_m
        root -= 0.9 * gain @ root[layout.POSITION]
        channels["cycles"] += np.arange(len(channels))[:, None] % 3

    result = run(calm(name), meddle=in_state(believe))
    assert 0 <= seconds_to(result, calm(name), "solution_disowned") <= 300
    assert 0 < seconds_to(result, calm(name), "solution_recovered") <= 1800
    assert_honest(result)
    assert_right_again(result, FORCED_S + 1800)


@pytest.mark.parametrize("name", ["grace", "prisma"])
@pytest.mark.parametrize(("state", "error"), [(0, 0.5), (4, 3e-4), (layout.EMPIRICAL, 3e-6)])
def test_a_wrong_state_is_noticed_and_mended(name, state, error):
    result = run(calm(name), meddle=in_state(off_by(state, error)))
    if result.errors_m[result.times_s >= FORCED_S].max() > 0.04 or error == 0.5:  # a slight one is just followed
        assert 0 <= seconds_to(result, calm(name), "solution_disowned", "unannounced_burn") <= 300
    assert_honest(result)
    assert_right_again(result, FORCED_S + 1800)


def test_doubts_last_until_the_baseline_has_recovered():
    flight = calm("tandem")
    navigator, doubted_s, events_s = flight.navigator(), [], {}
    for time_s, time_ns, epochs in zip(flight.times_s, flight.times_ns.tolist(), flight.epochs, strict=True):
        in_state(off_by(0, 0.3))(navigator, time_s)
        solution = navigator.step(time_ns, epochs)
        events_s |= {event.kind: time_s for event in solution.events}
        doubted_s += [time_s] * (Doubt.RECOVERING in solution.baselines[0].doubts)
    assert (doubted_s[0], doubted_s[-1] + 10) == (events_s["solution_disowned"], events_s["solution_recovered"])


def test_learnt_noise_does_not_swallow_phases_that_stay_bad():
    def wander(both):
        rng, series = np.random.default_rng(5), list(both["B"])
        for index in range(270, len(series)):
            size_cycles = min(0.002 * (index - 270), 0.15)
            noise_cycles = rng.normal(0.0, size_cycles, (len(series[index].satellites), 1)) * [1.0, 0.78]
            series[index] = replace(series[index], phase_cycles=series[index].phase_cycles + noise_cycles)
        return both | {"B": series}

    result = fly(quiet("tandem", hours=1.4), wander)
    assert not any(baseline.status == "fixed" and not baseline.doubts for baseline in result.baselines()[420:])
    assert (result.errors_mm(2700) < 5 * result.sigmas_mm(2700)).all()


@pytest.mark.parametrize("name", ["grace", "prisma"])
@pytest.mark.parametrize("delta_v_m_s", [2e-4, 5e-3, 0.2])
def test_a_burn_in_a_gap(name, delta_v_m_s):
    burn = Burn("B", 2500.0, 10.0, (0.0, delta_v_m_s, 0.3 * delta_v_m_s), announced=False)
    result = run(simulated_flight(quiet(name, hours=1.5, outages=(Outage("B", 2400.0, 600.0),), burns=(burn,))))
    assert_honest(result)
    assert_right_again(result, 3000 + 1800)


@pytest.mark.parametrize("delta_v_m_s", [(1e-4, 0.0, 0.0), (0.0, 3e-4, 0.0), (0.0, 0.0, 6e-4), (6e-4, -3e-4, 0.0)])
def test_a_small_unannounced_burn_on_one_frequency(delta_v_m_s):
    result = run(simulated_flight(quiet("prisma", hours=1.2, burns=(Burn("B", 2408.5, 1.0, delta_v_m_s, False),))))
    assert_honest(result)
    assert result.errors_m[result.times_s > 2400].max() < 0.05


@pytest.mark.parametrize("name", ["grace", "prisma"])
@pytest.mark.parametrize("spacecraft", ["A", "B"])
@pytest.mark.parametrize("ranks", [(0,), (3,), (1, 2)])
def test_biased_codes_at_a_cold_start(name, spacecraft, ranks):
    result = run(calm(name), 600.0, 2400.0, 3, [BiasedCode(spacecraft, 600.0, rank) for rank in ranks])
    assert_honest(result)
    assert result.errors_m[-1] < 0.03


def test_a_satellite_that_fits_no_hypothesis_stays_float_and_does_not_drag_the_set():
    clean, spoilt = (run(calm("tandem"), 0.0, 1200.0, 1, s) for s in ((), [ShiftedPass("B", 0.0, 0, cycles=0.25)]))
    assert spoilt.fixed_passes == clean.fixed_passes - 1
    assert spoilt.wrong_passes == 0
    assert spoilt.first_fix_s <= 120
    assert spoilt.errors_m[spoilt.fixed].max() < 0.015


def test_the_habit_of_the_receivers_outlasts_a_restart():
    flight = simulated_flight(quiet("swarm", hours=2.0))
    navigator = flight.navigator()
    for time_ns, epochs in zip(flight.times_ns.tolist()[:700], flight.epochs, strict=False):
        navigator.step(time_ns, epochs)
    learnt = navigator.snapshot()["baselines"][0]["fixer"]["passes"]
    assert learnt[1:].sum() > learnt[0] > 0  # in this preset the four kinds of pass are equally common
    assert "restart" in [event.kind for event in navigator.step(time_ns + 2 * 86400 * 10**9, {}).events]
    np.testing.assert_array_equal(navigator.snapshot()["baselines"][0]["fixer"]["passes"], learnt)
