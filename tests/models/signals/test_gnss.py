"""GPS orbits and clocks. True orbits are the simulator's closed formulae, which share no code with the model."""

import gzip
import random
from dataclasses import replace

import numpy as np
import pyrtklib
import pytest

from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.constellation import Constellation
from relnav.models.gnss.series import CLOCK_LOOKAHEAD_SAMPLES, ORBIT_LOOKAHEAD_SAMPLES
from relnav.models.gnss.sources import Source
from relnav.models.records import BroadcastEphemeris, ClockEpoch, OrbitEpoch
from relnav.models.time import from_calendar, from_iso
from relnav.protocols.formats.gnss import read_navigation
from relnav.replay.simulator.world.constellation import Constellation as SimulatedSky

WEEK_END_NS = from_iso("2019-04-07")  # the week count passes 2047 here
HOUR_S = 3600
SKY = SimulatedSky(1, WEEK_END_NS)


def at(seconds):
    return WEEK_END_NS + (np.asarray(seconds) * NS_PER_S).astype(np.int64)[()]


ORBITS = SKY.orbit_epochs(at(np.arange(-6 * HOUR_S, 6 * HOUR_S + 1, 900)))
CLOCKS = SKY.clock_epochs(at(np.arange(-HOUR_S, HOUR_S + 1, 30)))
MESSAGES = SKY.broadcast(at(np.arange(-8 * HOUR_S, 10 * HOUR_S + 1, 2 * HOUR_S)))


def known(*records, ephemeris="precise"):
    gps = Constellation(ephemeris)
    for record in records:
        gps.apply(record)
    return gps


def located(gps, seconds, prn=5):
    return gps.transmitters(np.array([prn]), int(at(seconds)))[0]


def orbit_error_m(gps, seconds, prn=5):
    found = located(gps, seconds, prn)
    frame_ns = at(seconds) - round(found["frame_age_s"] * NS_PER_S)
    true_m = SKY.states(np.array([frame_ns]), -found["frame_age_s"])[0][0, prn - 1]
    return np.linalg.norm(found["state"][:3] - true_m)


def clock(gps, seconds, prn=5):
    """As the product gives it, without the relativistic term, and its sigma."""
    found = located(gps, seconds, prn)
    relativity_s = -2.0 * found["state"][:3] @ found["state"][3:] / SPEED_OF_LIGHT_M_S**2
    return found["clock_s"] - relativity_s, found["clock_sigma_m"]


def fingerprint(gps, seconds):
    time_ns = int(at(seconds))
    tables = gps.transmitters(np.arange(1, 31), time_ns), gps.antennas(time_ns), gps.broadcast.elements(time_ns)
    return [table.tobytes() for table in tables]


def test_orbits_have_no_seam_at_the_end_of_a_day_and_a_week():
    """The limit is the rounding of an SP3 file."""
    gps = known(*ORBITS)
    assert max(orbit_error_m(gps, seconds, prn) for seconds in range(-2000, 2000, 130) for prn in range(1, 31)) < 5e-4


def test_products_serve_to_their_ends_and_broadcast_beyond():
    gps = known(*ORBITS, *MESSAGES)
    for side in (-1, 1):
        assert orbit_error_m(gps, side * 6 * HOUR_S) < 1e-6
        assert orbit_error_m(gps, side * (6 * HOUR_S - 300)) < 0.01  # the window is one-sided
        assert located(gps, side * (6 * HOUR_S + 0.001))["source"] == Source.BROADCAST
        assert 0.1 < orbit_error_m(gps, side * (6 * HOUR_S + 1)) < 10.0
    assert gps.precise.valid_until_ns == at(6 * HOUR_S)


def test_the_first_source_that_covers_the_time_serves():
    gps = known(*ORBITS, *MESSAGES)
    assert located(gps, 100)[["source", "is_centre_of_mass"]].item() == (Source.OBSERVED, True)
    gps.sources = lambda time_ns: [gps.broadcast.locate, gps.precise.locate]
    assert located(gps, 100)[["source", "is_centre_of_mass"]].item() == (Source.BROADCAST, False)


def test_a_gap_is_left_to_broadcast():
    gps = known(*(epoch for epoch in ORBITS if epoch.time_ns not in (at(0), at(900))), *MESSAGES)
    is_precise = [located(gps, seconds)["source"] == Source.OBSERVED for seconds in (-900, -899, 1799, 1800)]
    assert is_precise == [True, False, False, True]


def test_one_missing_epoch_is_no_gap():
    gps = known(*(epoch for epoch in ORBITS if epoch.time_ns != at(0)), *MESSAGES)
    assert max(orbit_error_m(gps, seconds, prn) for seconds in (-1300, -400, 0) for prn in range(1, 31)) < 0.005
    assert clock(gps, 0)[1] > clock(gps, 2250)[1]


@pytest.mark.parametrize(
    "orbits",
    [ORBITS[22:27], [replace(epoch, clock_s=epoch.clock_s * np.nan) for epoch in ORBITS]],
    ids=["short", "clockless"],
)
def test_a_product_that_gives_nothing_is_left_to_broadcast(orbits):
    assert 0.1 < orbit_error_m(known(*orbits, *MESSAGES), 100) < 10.0


def test_a_maneuvering_satellite_is_not_bridged_and_is_broadcast_only_while_healthy():
    def maneuvered(epoch):
        kept = slice(1 if epoch.time_ns == at(0) else 0, None)
        position_m = epoch.position_itrf_m.copy()
        position_m[0] += 5e3 * (epoch.time_ns > at(0))
        return OrbitEpoch(epoch.time_ns, 900.0, epoch.satellites[kept], position_m[kept], epoch.clock_s[kept])

    gps = known(*map(maneuvered, ORBITS), *MESSAGES)
    assert located(gps, 400, prn=1)["source"] == Source.BROADCAST
    warned = known(*gps.records(), *(replace(one, health=63) for one in MESSAGES if one.satellite == "G01"))
    assert np.isnan(orbit_error_m(warned, 400, prn=1))
    assert orbit_error_m(gps, -1300, prn=1) < 0.005
    assert orbit_error_m(gps, 400, prn=2) < 1e-4


def test_a_clock_product_is_preferred_and_its_sigma_is_honest():
    gps = known(*ORBITS, *CLOCKS)
    assert [located(gps, seconds)["clock_interval_s"] for seconds in (100, HOUR_S + 100)] == [30.0, 900.0]
    assert clock(gps, 90)[1] == pytest.approx(0.0, abs=1e-9)
    times_s = np.arange(-2990, 3000, 90)
    found = np.array([[clock(gps, seconds, prn) for prn in range(1, 31)] for seconds in times_s])
    ratios = SPEED_OF_LIGHT_M_S * (found[:, :, 0] - SKY.clocks_s(at(times_s))) / found[:, :, 1]
    assert ratios.std() == pytest.approx(1.0, abs=0.15)


def test_a_jump_of_one_clock_raises_its_sigma_and_a_jump_of_the_datum_does_not():
    steps_s = 1e-7 + 1e-9 * (np.arange(30) == 4)
    gps = known(*ORBITS, *(replace(each, clock_s=each.clock_s + steps_s * (each.time_ns >= at(0))) for each in CLOCKS))
    assert clock(gps, -15, prn=5)[1] > 0.02
    assert clock(gps, -15, prn=6)[1] < 0.008


@pytest.mark.parametrize("seconds", [-6 * HOUR_S, -HOUR_S + 10, 0, 450])
def test_results_depend_on_neither_order_nor_repeats_nor_records_out_of_reach(seconds):
    records, time_ns = [*ORBITS, *CLOCKS, *MESSAGES, *SKY.antennas()], int(at(seconds))
    expected = fingerprint(known(*records), seconds)
    shuffled = known()
    for index, record in enumerate(random.Random(1).sample(records * 2, 2 * len(records))):
        shuffled.apply(record)
        if index % 20 == 0:
            fingerprint(shuffled, seconds)
    assert fingerprint(shuffled, seconds) == expected
    shuffled.forget_before(time_ns)
    assert fingerprint(known(*shuffled.records()), seconds) == expected
    reach_s = {
        OrbitEpoch: 900 * ORBIT_LOOKAHEAD_SAMPLES,
        ClockEpoch: 30 * CLOCK_LOOKAHEAD_SAMPLES,
        BroadcastEphemeris: 1,
    }
    sent = [each for each in records if type(each) not in reach_s or each.time_ns < at(seconds + reach_s[type(each)])]
    assert fingerprint(known(*sent), seconds) == expected


def test_old_records_are_forgotten():
    gps = known(*ORBITS, *CLOCKS, *MESSAGES)
    gps.forget_before(int(at(24 * HOUR_S)))
    assert len(gps.records()) <= 21 + 21 + 30


def test_broadcast_orbits_run_through_the_end_of_the_week():
    gps = known(*ORBITS, *MESSAGES, ephemeris="broadcast")
    assert all(0.1 < orbit_error_m(gps, seconds) < 10.0 for seconds in (-3000, -1, 0, 1, 3000))


def test_the_choice_of_a_message():
    def serving(seconds, *records):
        issue = located(known(*records), seconds, prn=1)["issue"]
        return None if np.isnan(issue) else int(issue) % 1024

    first = replace(SKY.broadcast(at([0]))[0], issue_of_data=1)
    upload = replace(first, time_ns=int(at(-1000)), issue_of_data=2)
    assert [serving(seconds, upload, first) for seconds in (-7201, -7200, -1001, -1000)] == [None, 1, 1, 2]
    assert [serving(seconds, first) for seconds in (7200, 7300)] == [1, None]
    assert serving(7300, replace(first, fit_interval_s=6.0 * HOUR_S)) == 1
    assert [serving(seconds, first, replace(upload, health=63)) for seconds in (-1001, -1000)] == [1, None]
    assert serving(0, replace(first, health=63), upload) == 2


def test_a_prn_takes_the_antenna_of_its_time():
    old = replace(SKY.antennas()[0], valid_until_ns=int(at(0)))
    new = replace(old, valid_from_ns=int(at(100)), valid_until_ns=None, offset_body_m=np.ones((2, 3)))
    gps = known(new, old)
    heights_m = [gps.antennas(int(at(seconds)))["offset_body_m"][1, 0, 2] for seconds in (-1, 50, 100)]
    assert heights_m == [old.offset_body_m[0, 2], 0.0, 1.0]


def test_real_messages_agree_with_rtklib(shared_data, tmp_path):
    path = tmp_path / "brdc0800.07n"
    path.write_bytes(gzip.decompress((shared_data / "gps/2007-080/brdc0800.07n.gz").read_bytes()))
    theirs = pyrtklib.nav_t()
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), theirs, pyrtklib.sta_t())
    records = list(read_navigation(path))
    assert theirs.n == len(records) > 300
    for index, record in enumerate(records):
        gps, message = known(replace(record, health=0, time_ns=0)), theirs.eph[index]
        time_ns = from_calendar(1970, 1, 1) + (message.toe.time + 5000) * NS_PER_S
        (found,) = gps.transmitters(np.array([message.sat]), time_ns)
        position_m, their_clock_s = pyrtklib.Arr1Ddouble(3), pyrtklib.Arr1Ddouble(1)
        pyrtklib.eph2pos(
            pyrtklib.timeadd(message.toe, 5000), message, position_m, their_clock_s, pyrtklib.Arr1Ddouble(1)
        )
        assert found["state"][:3] == pytest.approx([position_m[axis] for axis in range(3)], abs=1e-4)
        assert found["clock_s"] == pytest.approx(their_clock_s[0], abs=1e-15)
