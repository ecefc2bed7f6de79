"""The signal model against the simulator's separate one, and against its own finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.sources import Source
from relnav.models.records import AttitudeSample, PhasePattern, ReceiverAntenna, TransmitterAntenna
from relnav.models.signals.model import model_signals
from relnav.models.signals.receivers import Receivers
from relnav.replay.simulator import ClockJump, simulate_records
from support.scenarios import flawless
from support.signals import WAVELENGTHS_M, less_epoch_median, off_integer, rms, simulated_misfits


@pytest.fixture(scope="module")
def flight():
    return simulate_records(flawless("swarm", hours=0.2))


def modelled(flight, environment=None, shift=0.0, clock_s=0.0, prns=None):
    """Epoch 3 lies on a sample of the GPS clocks."""
    prns = np.array(prns or [int(name[1:]) for name in flight.observations["A"][3].satellites])
    state, partner = flight.truth.states_gcrf["A"][3:4] + shift, np.full((1, 6), np.nan)
    where = flight.times_ns[3:4], state, np.array([clock_s]), partner, np.zeros(len(prns), np.int64), prns
    return model_signals(environment or flight.environment(), flight.formation.chief, *where)


def phase_step_errors_m(simulation, environment=None):
    """Over 30 s, from one sample of the GPS clocks to the next, less the receiver's clock."""
    phase_m = simulated_misfits(simulation, "B", environment).unwound_m()[::3]
    return np.nanmax(np.abs(less_epoch_median(np.diff(phase_m, axis=0))))


@pytest.mark.parametrize("name", ["grace", "swarm"])
def test_both_models_agree_even_with_a_clock_ten_milliseconds_off(name):
    scenario = replace(flawless(name, hours=1.0), clock_jumps=(ClockJump("B", 1000.0, 0.01),))
    simulation = simulate_records(scenario)
    assert phase_step_errors_m(simulation) < 5e-4
    chief, deputy = (simulated_misfits(simulation, each).unwound_m() for each in "AB")
    half_cycles = 2.0 * (deputy - chief) / WAVELENGTHS_M
    assert max(rms(off_integer(half_cycles[:, :, band])) for band in range(2)) < 0.002


def test_measured_attitude_is_used_and_the_law_fills_its_gaps():
    scenario = flawless("swarm", hours=0.5)
    tilted = simulate_records(
        replace(scenario, vehicles=tuple(replace(each, attitude_offset_deg=3.0) for each in scenario.vehicles))
    )
    assert phase_step_errors_m(tilted) < 5e-4

    def phases_m(is_kept):
        records = [each for each in tilted.environment_records if not isinstance(each, AttitudeSample) or is_kept(each)]
        return simulated_misfits(replace(tilted, environment_records=records), "B").phase_m

    gap_ns = tilted.times_ns[50:70].tolist()
    measured_m, nominal_m = phases_m(lambda _: True), phases_m(lambda _: False)
    thinned_m = phases_m(lambda sample: sample.time_ns not in gap_ns and sample.time_ns % (20 * NS_PER_S) == 0)
    assert rms(measured_m - nominal_m) > 0.02
    assert rms((thinned_m - nominal_m)[50:70]) < 1e-6
    assert rms((thinned_m - measured_m)[70:]) < 1e-4


def test_a_quaternion_and_its_negative_are_one_attitude():
    receivers = Receivers()
    receivers.apply(AttitudeSample("A", 10 * NS_PER_S, (-np.cos(0.2), 0.0, 0.0, -np.sin(0.2))))
    receivers.apply(AttitudeSample("A", 0, (1.0, 0.0, 0.0, 0.0)))
    w, _, _, z, frame = receivers.attitude("A", 5 * NS_PER_S)
    assert (np.arctan2(z, w), frame) == (pytest.approx(0.1), 1.0)


@pytest.mark.parametrize("ephemeris", ["precise", "broadcast"])
def test_partials_match_finite_differences(flight, ephemeris):
    environment = flight.environment(ephemeris)
    model = modelled(flight, environment)

    def difference(shift=0.0, clock_s=0.0):
        plus, minus = (modelled(flight, environment, sign * shift, sign * clock_s) for sign in (1.0, -1.0))
        return 0.5 * (plus["phase_m"] - minus["phase_m"])[:, 0]

    for axis in range(3):  # the line of sight leaves out the change of the light time, which is of the order v / c
        assert difference(shift=np.eye(6)[axis]) == pytest.approx(-model["sight_gcrf"][:, axis], abs=1.5e-5)
    assert difference(clock_s=1e-3) / 1e-3 == pytest.approx(-model["range_rate_m_s"], abs=0.01)


def test_a_receiver_pattern_adds_to_the_phases_alone(flight):
    azimuth_rad, angle_rad = np.radians(np.mgrid[0:361:2, 0:91:2])
    environment = flight.environment()
    towards_y = np.sin(azimuth_rad) * np.sin(angle_rad)
    environment.apply(ReceiverAntenna("A", PhasePattern(2.0, np.array([0.01 * towards_y, 0.02 * towards_y]))))
    model = modelled(flight)
    changed = modelled(flight, environment)
    change_m = np.hstack([changed[name] - model[name] for name in ("code_m", "phase_m")])
    state = flight.truth.states_gcrf["A"][3]
    right = np.cross(state[3:], state[:3])
    along_y = model["sight_gcrf"] @ right / np.linalg.norm(right)
    assert change_m == pytest.approx(np.outer(along_y, [0.0, 0.0, 0.01, 0.02]), abs=1e-5)


def test_broadcast_differs_from_precise_by_its_errors_and_carries_the_group_delay(flight):
    precise, broadcast = modelled(flight), modelled(flight, flight.environment("broadcast"))
    assert (set(precise["source"]), set(broadcast["source"])) == ({Source.OBSERVED}, {Source.BROADCAST})
    assert 0.2 < rms((broadcast["code_m"] - precise["code_m"])[:, 0]) < 1.5
    code_m = simulated_misfits(flight, "A").code_m[3, :, 0]
    left_m = code_m[np.isfinite(code_m)] - precise["group_delay_m"]
    assert np.ptp(left_m) < 0.002 < SPEED_OF_LIGHT_M_S * 1e-9 < np.ptp(precise["group_delay_m"])


def test_a_missing_satellite_antenna_is_flagged(flight):
    records = [each for each in flight.environment_records if not isinstance(each, TransmitterAntenna)]
    assert modelled(flight, replace(flight, environment_records=records).environment())["range_sigma_m"].min() > 0.5
    assert modelled(flight)["range_sigma_m"].max() < 0.1


def test_wild_states_and_unknown_satellites_are_harmless(flight):
    at_geocentre = modelled(flight, shift=-flight.truth.states_gcrf["A"][3])
    assert at_geocentre["code_m"][:, 0] == pytest.approx(26.56e6, rel=0.03)
    for wild in (np.nan, np.inf, 1e200):
        for part in range(6):
            shift = np.where(np.arange(6) == part, wild, 0.0)
            assert not modelled(flight, shift=shift, clock_s=1e-6)["source"].any()
    assert not modelled(flight, prns=[-1, 0, 31, 64])["source"].any()
