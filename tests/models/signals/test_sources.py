"""Corrected and predicted orbits, the choice among sources, and yaw turns."""

import gzip
import math
import random
from dataclasses import replace

import numpy as np
import pyrtklib
import pytest

from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.earth.frame import SUN, EarthFrame
from relnav.models.gnss.bands import GROUP_OF
from relnav.models.gnss.constellation import Constellation
from relnav.models.gnss.sources import Source, commonest_source
from relnav.models.gnss.yaw import yaw_doubt_rad, yaw_law
from relnav.models.records import Correction, OrbitEpoch
from relnav.models.signals.attitude import nadir_axes, yaw_steering_axes
from relnav.models.time import DAY_NS, from_iso
from relnav.protocols.formats.gnss import read_navigation, read_sp3
from relnav.protocols.formats.rtcm import first_correction_ns, read_corrections
from relnav.protocols.formats.series import joined_products
from relnav.protocols.wire.messages import decode, encode
from relnav.replay.simulator.world.constellation import Constellation as SimulatedSky

START_NS = from_iso("2020-06-10T04:30:00")
SKY = SimulatedSky(1, START_NS)
PRNS = np.arange(1, 9)
NAMES = tuple(f"G{prn:02}" for prn in PRNS)
ORBITS = SKY.orbit_epochs(START_NS + np.arange(-10, 11) * 900 * NS_PER_S)
MESSAGES = SKY.broadcast(START_NS + np.array([-1800, 5400]) * NS_PER_S)


def at(seconds):
    return START_NS + round(seconds * NS_PER_S)


def known(*records):
    gnss = Constellation("precise")
    for record in records:
        gnss.apply(record)
    return gnss


def correction(kind, seconds, values, generation=0, **changes):
    issues = [[one.issue_of_data for one in MESSAGES if one.satellite == name][generation] for name in NAMES]
    record = Correction(kind, at(seconds), at(seconds), 10.0, 1, 1, NAMES, np.array([values] * len(NAMES), float))
    return replace(record, **{"issues_of_data": np.array(issues) if kind == "orbit" else None} | changes)


def stream(seconds=0, clock_m=0.0, **changes):
    return correction("orbit", seconds, [0] * 6, **changes), correction("clock", seconds, [clock_m, 0, 0])


def predicted(epochs, from_ns):
    return [replace(one, predicted=np.ones(len(one.satellites), bool), predicted_from_ns=from_ns) for one in epochs]


def without(epoch, name):
    return replace(epoch, clock_s=np.where(np.array(epoch.satellites) == name, np.nan, epoch.clock_s))


def found(records, seconds=5):
    return known(*records).transmitters(PRNS, at(seconds))


def sources(records, seconds=5):
    return set(map(Source, found(records, seconds)["source"]))


def gained_clock_m(records, seconds=5):
    return (found(records, seconds)["clock_s"] - found([*MESSAGES, *stream()], seconds)["clock_s"])[
        0
    ] * SPEED_OF_LIGHT_M_S


def test_corrections_serve_from_their_hearing_until_their_age_limit():
    late = [replace(record, time_ns=at(20)) for record in stream()]
    expected = {19.9: Source.BROADCAST, 20: Source.CORRECTED, 90: Source.CORRECTED, 90.1: Source.BROADCAST}
    assert {seconds: sources([*MESSAGES, *late], seconds).pop() for seconds in expected} == expected
    assert found([*MESSAGES, *late], 80)["range_sigma_m"][0] > found([*MESSAGES, *stream()], 5)["range_sigma_m"][0]
    assert sources([*MESSAGES, stream()[0], stream(200)[1]], 205) == {Source.BROADCAST}


@pytest.mark.parametrize(
    "change", [{"issues_of_data": np.full(8, 255)}, {"issue": 2}, {"provider": 2}, {"values": np.full((8, 6), -209.0)}]
)
def test_an_orbit_that_does_not_fit_is_not_used(change):
    orbit, clock = stream()
    assert sources([*MESSAGES, replace(orbit, **change), clock]) == {Source.BROADCAST}


def test_a_clock_stays_with_the_record_that_it_corrects():
    """The orbit for a new broadcast record has come, and its clock has not yet."""
    before, newer = found([*MESSAGES, *stream()], 15), stream(10, generation=1)
    assert found([*MESSAGES, *stream(), newer[0]], 15).tobytes() == before.tobytes()
    assert found([*MESSAGES, *stream(), *newer], 15).tobytes() != before.tobytes()


def test_clocks_count_from_the_middle_of_their_interval_and_take_a_high_rate_part():
    orbit, clock = stream()[0], correction("clock", 0, [1.0, 0.1, 0.01])
    assert gained_clock_m([*MESSAGES, orbit, clock], 8) == pytest.approx(1.0 + 0.1 * 3 + 0.01 * 9, abs=1e-6)
    fast = [*MESSAGES, *stream(), correction("high_rate_clock", 2, [0.25])]
    assert [gained_clock_m(fast, seconds) for seconds in (1, 5, 13)] == pytest.approx([0.0, 0.25, 0.0], abs=1e-6)


def test_a_stream_says_its_point_its_accuracy_and_its_biases():
    biases = correction("code_bias", 0, [1.5, -2.0], signals=("1C", "2P"))
    records = [*MESSAGES, *stream(is_centre_of_mass=True), correction("accuracy", 0, [0.8]), biases]
    assert found(records)["is_centre_of_mass"].all() and (found(records)["range_sigma_m"] == 0.8).all()
    by_group_m = known(*records).corrected.code_biases_m(at(5))[1]
    assert by_group_m[[GROUP_OF[name] for name in ("G1C", "G2W", "G1W")]] == pytest.approx(
        [1.5, -2.0, np.nan], nan_ok=True
    )
    assert np.isnan(known(*records).corrected.code_biases_m(at(-1))).all()


def test_each_satellite_gets_the_best_source_on_the_datum_of_the_others():
    """The stream's clocks are 50 m off as a whole, which no receiver would notice."""
    assert sources([*MESSAGES, *predicted(ORBITS, 0)]) == {Source.PREDICTED}
    assert sources([*MESSAGES, *predicted(ORBITS, 0), *stream()]) == {Source.CORRECTED}
    assert sources([*MESSAGES, *ORBITS, *stream()]) == {Source.OBSERVED}
    mixed = found([*MESSAGES, *(without(epoch, "G03") for epoch in ORBITS), *stream(clock_m=50.0)])
    assert mixed["source"].tolist() == [Source.CORRECTED if prn == 3 else Source.OBSERVED for prn in PRNS]
    assert abs(mixed["clock_s"] - found(ORBITS)["clock_s"])[2] * SPEED_OF_LIGHT_M_S < 3.0
    assert commonest_source(mixed["source"].tolist()) == "observed" and commonest_source([1, 2, 0, 0]) == "broadcast"


def test_a_prediction_takes_no_other_clocks_and_heeds_the_broadcast_health():
    clocks = [replace(one, clock_s=one.clock_s + 1e-6) for one in SKY.clock_epochs(np.array([at(0), at(30)]))]
    assert found([*predicted(ORBITS, 0), *clocks]).tobytes() == found(predicted(ORBITS, 0)).tobytes()
    ailing = [replace(one, health=63 * (one.satellite == "G02")) for one in MESSAGES]
    for better in (predicted(ORBITS, 0), stream()):
        assert np.isnan(found([*ailing, *better])["clock_s"]).tolist() == [prn == 2 for prn in PRNS]


def test_neither_the_order_of_arrival_nor_forgetting_changes_anything():
    older = [replace(one, position_itrf_m=one.position_itrf_m + 1.0) for one in predicted(ORBITS, at(-40_000))]
    records = [*MESSAGES, *older, *predicted(ORBITS, at(-20_000)), *ORBITS[:10]]
    records += [record for seconds in range(-600, 0, 10) for record in stream(seconds, clock_m=seconds / 100)]
    expected = [found(records, seconds).tobytes() for seconds in (5, 500)]
    random.Random(1).shuffle(records)
    gnss = known(*records)
    gnss.forget_before(at(5))
    assert len(gnss.corrected.records()) < 70
    assert [found(gnss.records(), seconds).tobytes() for seconds in (5, 500)] == expected


def earth_fixed_m(rows):
    turn = np.exp(-1j * EARTH_RATE_RAD_S * rows["frame_age_s"]) * (rows["state"][:, 0] + 1j * rows["state"][:, 1])
    return np.column_stack([turn.real, turn.imag, rows["state"][:, 2]])


@pytest.fixture(scope="module")
def madoca(shared_data):
    folder = shared_data / "real/corrections/madoca-2025-091"
    capture = folder / "madocalib_2025091A.204.rtcm3.gz"
    corrections = list(read_corrections(capture, first_correction_ns(capture, from_iso("2025-04-01"))))
    return folder, capture, known(*read_navigation(folder / "brdc0910.25n.gz"), *corrections)


def test_real_corrections_reach_the_final_orbits(madoca):
    """The stream is for the antenna, which on a IIF is 0.394 m to the Sun's side of the centre (igs20.atx)."""
    folder, _, gnss = madoca
    final, errors_m = known(*read_sp3(folder / "IGS0OPSFIN_20250910000_01D_15M_ORB.SP3.gz")), []
    for time_ns in range(from_iso("2025-04-01T00:05:00"), from_iso("2025-04-01T01:00:01"), 300 * NS_PER_S):
        ours, theirs = (each.transmitters(np.arange(1, 33), time_ns) for each in (gnss, final))
        sky = EarthFrame().sky(time_ns)[0]
        sun_m = tuple(sky[:9].reshape(3, 3) @ sky[SUN : SUN + 3])
        for row in np.flatnonzero(
            (ours["source"] == Source.CORRECTED) & np.isfinite((ours["state"] + theirs["state"])[:, 0])
        ):
            position_m, velocity_m_s = map(tuple, ours["state"][row].reshape(2, 3))
            arm_m = 0.394 * (row + 1 in (3, 6, 8, 9, 10, 24, 25, 26, 27, 30, 32))
            centre_m = np.array(position_m) - arm_m * np.array(yaw_steering_axes(position_m, sun_m)[0])
            errors_m.append((centre_m - earth_fixed_m(theirs)[row]) @ nadir_axes(position_m, velocity_m_s)[0])
    print("along", len(errors_m), np.sqrt(np.mean(np.square(errors_m))))
    assert len(errors_m) > 280 and np.sqrt(np.mean(np.square(errors_m))) < 0.05


def test_real_corrections_are_applied_as_rtklib_does(madoca, tmp_path):
    folder, capture, gnss = madoca
    (tmp_path / "brdc0910.25n").write_bytes(gzip.decompress((folder / "brdc0910.25n.gz").read_bytes()))
    navigation, oracle, unix_offset_s = pyrtklib.nav_t(), pyrtklib.rtcm_t(), 315_964_800
    pyrtklib.readrnx(str(tmp_path / "brdc0910.25n"), 1, "", pyrtklib.obs_t(), navigation, pyrtklib.sta_t())
    pyrtklib.init_rtcm(oracle)
    oracle.time.time = from_iso("2025-04-01") // NS_PER_S + unix_offset_s
    misses_m, seen_s = [], set()
    for byte in gzip.decompress(capture.read_bytes()):
        if pyrtklib.input_rtcm3(oracle, byte) != 10:
            continue
        orbit_s, clock_s = (oracle.ssr[1].t0[kind].time for kind in (0, 1))
        if clock_s % 60 != 20 or clock_s in seen_s or orbit_s > clock_s:
            continue
        seen_s.add(clock_s)
        time = pyrtklib.timeadd(oracle.ssr[1].t0[1], 3.0)
        ours = gnss.transmitters(np.arange(1, 33), (clock_s - unix_offset_s + 3) * NS_PER_S)
        for prn in range(1, 33):
            navigation.ssr[prn - 1] = oracle.ssr[prn - 1]
            state, clock, variance = (pyrtklib.Arr1Ddouble(size) for size in (6, 2, 1))
            arguments = navigation, state, clock, variance, pyrtklib.Arr1Dint(1)
            if pyrtklib.satpos(time, time, prn, pyrtklib.EPHOPT_SSRAPC, *arguments):
                assert ours["source"][prn - 1] == Source.CORRECTED
                miss_m = math.dist(ours["state"][prn - 1, :3], [state[axis] for axis in range(3)])
                misses_m.append((miss_m, abs(ours["clock_s"][prn - 1] - clock[0]) * SPEED_OF_LIGHT_M_S))
    print("rtklib", len(misses_m), np.max(misses_m, axis=0))
    assert len(misses_m) > 1000 and np.max(misses_m) < 0.005


def test_the_best_of_overlapping_ultra_rapid_issues_serves(shared_data):
    folder, day_ns, hour_ns = shared_data / "real/ultra-rapid-2011", from_iso("2011-04-01"), 3600 * NS_PER_S
    issues, final = sorted(folder.glob("igu*")), folder / "igs16295.sp3.gz"
    epochs = {one.time_ns: one for one in joined_products(issues[::-1], OrbitEpoch, 0, day_ns + 2 * DAY_NS)}
    assert {one.predicted_from_ns for one in epochs.values() if one.time_ns >= day_ns} == {day_ns + 18 * hour_ns}
    assert min(time_ns for time_ns, one in epochs.items() if not one.merit[0]) == day_ns + 18 * hour_ns
    sent = known(*(decode(encode(epoch)) for issue in issues[::-1] for epoch in read_sp3(issue)))
    for hours in (3.1, 17.1, 20.1):
        ours, theirs = (
            one.transmitters(PRNS[1:], day_ns + round(hours * hour_ns)) for one in (sent, known(*epochs.values()))
        )
        assert ours.tobytes() == theirs.tobytes()
        assert commonest_source(ours["source"].tolist()) == ("observed" if hours < 18 else "predicted")
    with_final = joined_products([*issues, final], OrbitEpoch, day_ns, day_ns + DAY_NS - 1)
    assert {one.predicted_from_ns for one in with_final} == {None}
    # "PG26 ... 16 11 12 317  P   P": 1.25^16 mm and 1.025^317 ps
    stated = [one.accuracy_m[one.satellites.index("G26")] for one in read_sp3(issues[0]) if "G26" in one.satellites]
    assert any(np.allclose(pair, [0.03553, 0.7521], rtol=1e-3) for pair in stated)


def test_real_predictions_are_as_good_as_their_sigmas_say(shared_data):
    folder, day_ns = shared_data / "real/ultra-rapid-2011", from_iso("2011-04-01")
    forecast, final = (known(*read_sp3(folder / name)) for name in ("igu16295_00.sp3.gz", "igs16295.sp3.gz"))
    orbit, clock = [], []
    for time_ns in range(day_ns + 3 * 3600 * NS_PER_S, day_ns + 22 * 3600 * NS_PER_S, 1800 * NS_PER_S):
        ours, theirs = (each.transmitters(np.arange(2, 33), time_ns) for each in (forecast, final))
        orbit.append((ours["state"] - theirs["state"])[:, :3] / ours["orbit_sigma_m"][:, None])
        error_m = (ours["clock_s"] - theirs["clock_s"]) * SPEED_OF_LIGHT_M_S
        clock.append((error_m - np.nanmedian(error_m)) / ours["range_sigma_m"])
    print("igu", [np.sqrt(np.nanmean(np.square(ratios))) for ratios in (orbit, clock)])
    assert all(0.3 < np.sqrt(np.nanmean(np.square(ratios))) < 1.5 for ratios in (orbit, clock))


def yaw_doubts_deg(block, beta_deg, angles_deg):
    """At angles along a GPS orbit from noon."""
    sun_m = (1.5e11 * math.cos(math.radians(beta_deg)), 0.0, 1.5e11 * math.sin(math.radians(beta_deg)))
    turns = [(math.cos(angle), math.sin(angle)) for angle in np.radians(angles_deg)]
    states = [((26.56e6 * x, 26.56e6 * y, 0.0), (-3874.0 * y, 3874.0 * x, 0.0)) for x, y in turns]
    return np.degrees([yaw_doubt_rad(*state, sun_m, tuple(yaw_law(block))) for state in states])


@pytest.mark.parametrize(("block", "rate_deg_s"), [("BLOCK IIF", 0.11), ("BLOCK IIR-M", 0.2)])
@pytest.mark.parametrize("beta_deg", [0.1, -1.0, 2.0, 6.0])
def test_a_noon_turn_lags_as_a_satellite_that_follows_as_fast_as_it_can(block, rate_deg_s, beta_deg):
    angles_deg = np.arange(-10.0, 20.0, 0.01)
    nominal_deg = np.degrees(np.arctan2(np.sin(np.radians(angles_deg)), math.tan(math.radians(abs(beta_deg)))))
    actual_deg = [nominal_deg[0]]
    for wanted_deg in nominal_deg[1:]:
        actual_deg.append(min(wanted_deg, actual_deg[-1] + rate_deg_s * 0.01 / 0.008357))
    assert yaw_doubts_deg(block, beta_deg, angles_deg) == pytest.approx(nominal_deg - actual_deg, abs=1.0)


def test_the_shadow_and_smooth_turns_are_covered():
    angles_deg = np.linspace(-13.7, 13.7, 101)
    nominal_deg = np.degrees(np.arctan2(np.sin(np.radians(angles_deg)), math.tan(math.radians(2.0))))
    departure_deg = abs(nominal_deg - nominal_deg[-1] * angles_deg / 13.7)  # Dilssner's constant rate of a IIF
    for block in ("BLOCK IIF", "GALILEO-2", "BLOCK IIIA"):
        assert (yaw_doubts_deg(block, 2.0, 180 + angles_deg) > departure_deg - 1.0).all()
        assert not yaw_doubts_deg(block, 2.0, [90, 160, 200]).any() and not yaw_doubts_deg(block, 14.0, [0, 180]).any()
    assert yaw_doubts_deg("BLOCK IIA", 5.0, [160, 170, 205, 215]).tolist() == [0, 180, 180, 0]
