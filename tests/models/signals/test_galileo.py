"""Galileo's orbits, clocks and integers on real data, and the signal model of every band on simulated data."""

import gzip
from dataclasses import replace

import numpy as np
import pyrtklib
import pytest

from relnav.filters.ambiguity.integer_search import search_integers
from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.environment import Environment
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.constellation import Constellation
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.gnss.sources import Source
from relnav.models.records import BroadcastEphemeris, ClockEpoch, OrbitEpoch
from relnav.models.signals.model import model_epoch
from relnav.models.signals.selection import no_choices, select_common
from relnav.models.time import from_calendar
from relnav.protocols.formats import gnss
from relnav.replay.simulator import preset, simulate_records
from support.signals import rms

NO_PARTNER = np.full(6, np.nan)
NAVIGATION = "real/galileo-2023-001/BRDC00IGS_R_20230010000_01D_MN.rnx.gz"


def known(*records, ephemeris="broadcast"):
    constellation = Constellation(ephemeris)
    for record in records:
        constellation.apply(record)
    return constellation


def test_broadcast_orbits_and_clocks_agree_with_rtklib(shared_data, tmp_path):
    path = tmp_path / "mixed.rnx"
    path.write_bytes(gzip.decompress((shared_data / NAVIGATION).read_bytes()))
    theirs = pyrtklib.nav_t()
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), theirs, pyrtklib.sta_t())
    messages = [theirs.eph[index] for index in range(theirs.n)]
    messages = [one for one in messages if one.A > 27.5e6 and one.code >> 8 and one.A < 30e6]
    records = [record for record in gnss.read_navigation(path) if record.satellite[0] == "E"]
    assert len(messages) == len(records) > 3000
    assert {record.message for record in records} == {"INAV", "FNAV"}
    worst_m = np.zeros(2)
    for record, message in list(zip(records, messages, strict=True))[::5]:
        assert (record.message == "FNAV", record.health & 511) == (bool(message.code & 0x100), message.svh)
        assert (record.group_delay_s, record.group_delay_e5b_s) == pytest.approx(
            (message.tgd[0], message.tgd[1]), abs=1e-18
        )
        time_ns = from_calendar(1970, 1, 1) + (message.toe.time + 5000) * NS_PER_S
        satellites = np.array([SATELLITE_OF[record.satellite]])
        (found,) = known(replace(record, health=0, time_ns=0)).transmitters(satellites, time_ns)
        position_m, clock_s, variance = pyrtklib.Arr1Ddouble(3), pyrtklib.Arr1Ddouble(1), pyrtklib.Arr1Ddouble(1)
        pyrtklib.eph2pos(pyrtklib.timeadd(message.toe, 5000), message, position_m, clock_s, variance)
        orbit_m = np.linalg.norm(found["state"][:3] - [position_m[axis] for axis in range(3)])
        worst_m = np.maximum(worst_m, (orbit_m, SPEED_OF_LIGHT_M_S * abs(found["clock_s"] - clock_s[0])))
    print("largest differences of orbit and clock, m:", worst_m)
    assert (worst_m < 1e-4).all()


def test_broadcast_orbits_and_clocks_are_near_the_precise_ones(shared_data):
    """Galileo's service is good to a few decimetres. Its antennas are 0.6 to 0.8 m below the centres of mass."""
    broadcast = known(*gnss.read_navigation(shared_data / NAVIGATION))
    orbits = list(gnss.read_sp3(shared_data / "real/galileo-2023-001/COD0MGXFIN_20230010000_01D_05M_ORB.SP3.gz"))
    precise, satellites, errors_m = known(*orbits, ephemeris="precise"), np.arange(101, 137), []
    for epoch in orbits[12:-12]:
        ours, theirs = (source.transmitters(satellites, epoch.time_ns + 1) for source in (broadcast, precise))
        position_m, delays = theirs["state"][:, :3], broadcast.broadcast.elements(epoch.time_ns + 1)[satellites]
        radial, normal = position_m, np.cross(position_m, theirs["state"][:, 3:])
        axes = [axis / np.linalg.norm(axis, axis=1)[:, None] for axis in (radial, np.cross(normal, radial), normal)]
        clock_s = ours["clock_s"] - delays["clock_delay_s"] + delays["group_delay_s"] - theirs["clock_s"]
        clock_m = SPEED_OF_LIGHT_M_S * (clock_s - np.nanmedian(clock_s))
        errors_m.append([*(((ours["state"][:, :3] - position_m) * axis).sum(axis=1) for axis in axes), clock_m])
    radial_m, along_m, across_m, clock_m = np.swapaxes(errors_m, 0, 1)
    figures_m = [np.nanstd(radial_m), rms(along_m), rms(across_m), rms(clock_m)]
    print(np.isfinite(radial_m).sum(), "radial mean", np.nanmean(radial_m), "scatter, along, across, clock", figures_m)
    assert np.isfinite(radial_m).sum(axis=1).mean() > 22
    assert -0.9 < np.nanmean(radial_m) < -0.6
    assert max(figures_m) < 0.5


def ground_differences(folder):
    """Single differences of observed less computed above 15 degrees. Both antennas are of one type."""
    stations = tuple(Spacecraft(name, 1.0, 1.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)) for name in ("WTZR", "WTZZ"))
    places_m = (4075580.8863, 931853.5784, 4801567.9707), (4075578.4, 931852.75, 4801569.98)  # from the headers
    formation, held, rows = Formation("Wettzell", stations), no_choices(), []
    environment = Environment(formation)
    series = [list(gnss.read_observations(next(folder.glob(f"{one.name}*")), one.name)) for one in stations]
    for record in gnss.read_sp3(next(folder.glob("*.SP3.gz"))):
        environment.apply(record)
    for epochs in zip(*series, strict=True):
        time_ns, misfits = epochs[0].time_ns, []
        tables = select_common(epochs, formation, held)
        _, *common = np.intersect1d(tables[0]["satellite"], tables[1]["satellite"], return_indices=True)
        for station, place_m, table, index in zip(stations, places_m, tables, common, strict=True):
            state = environment.frame.states_to_gcrf(np.array([time_ns]), np.array([[*place_m, 0, 0, 0]]))[0]
            seen, clock_s = table[index], 0.0
            for _ in range(3):
                where = time_ns, state, clock_s, NO_PARTNER, seen["satellite"].copy()
                model = model_epoch(environment, station, *where, signals=seen["signals"])
                clock_s = np.nanmedian(seen["code_m"][:, 0] - model["code_m"][:, 0]) / SPEED_OF_LIGHT_M_S
            misfits.append(np.hstack([seen["code_m"] - model["code_m"], seen["phase_m"] - model["phase_m"]]))
        sights = model["sight_gcrf"] @ environment.frame.gcrf_to_itrf_many(np.array([time_ns]))[0].T
        good = np.isfinite(misfits[1] - misfits[0]).all(axis=1) & (model["zenith_cosine"] > np.sin(np.radians(15.0)))
        rows.append((seen[good], sights[good], (misfits[1] - misfits[0])[good]))
    return np.subtract(*places_m[::-1]), rows


def fixed_baseline(rows, is_galileo):
    """The correction to the baseline, the ratio of the search, and the phase residuals. One hour without a slip."""
    own = [row for seen, *_ in rows for row in seen if (row["satellite"] > 100) == is_galileo]
    usual = np.median([row["signals"] for row in own])
    satellites = sorted({row["satellite"] for row in own if row["signals"] == usual})
    count, designs, values = len(satellites), [], []
    for seen, sights, misfit_m in rows:
        used = np.isin(seen["satellite"], satellites) & (seen["signals"] == usual)
        for kind, sigma_m in enumerate((0.5, 0.5, 0.005, 0.005)):
            design = np.hstack([-sights[used], np.zeros((used.sum(), 2 * count))])
            if kind >= 2:
                columns = 3 + (kind - 2) * count + np.searchsorted(satellites, seen["satellite"][used])
                design[np.arange(used.sum()), columns] = seen["wavelength_m"][used, kind - 2]
            designs.append((design - design.mean(axis=0)) / sigma_m)  # the mean is the clock and the group's bias
            values.append((misfit_m[used, kind] - misfit_m[used, kind].mean()) / sigma_m)
    design, value = np.delete(np.vstack(designs), [3, 3 + count], axis=1), np.concatenate(values)
    rough = np.rint(np.linalg.lstsq(design, value, rcond=None)[0][3:])
    value = value - design[:, 3:] @ rough
    covariance = np.linalg.inv(design.T @ design)
    found = search_integers((covariance @ design.T @ value)[3:], covariance[3:, 3:])
    correction_m = np.linalg.lstsq(design[:, :3], value - design[:, 3:] @ found.best, rcond=None)[0]
    assert found.complete
    return correction_m, found.second_norm / found.best_norm, count


def test_galileo_alone_fixes_a_real_ground_pair(shared_data):
    """The receivers are of two makes: one gives Galileo as 1C and 5Q, the other as 1X and 5X."""
    assumed_m, rows = ground_differences(shared_data / "real/galileo-2020-177")
    (gps_m, *gps), (galileo_m, *galileo) = (fixed_baseline(rows, is_galileo) for is_galileo in (False, True))
    print("baseline", assumed_m + gps_m, "Galileo less GPS", galileo_m - gps_m, "ratio and satellites", gps, galileo)
    assert min(gps[0], galileo[0]) > 3.0
    assert np.linalg.norm(galileo_m - gps_m) < 0.010
    assert np.linalg.norm(assumed_m + galileo_m) == pytest.approx(1.6, abs=0.1)


@pytest.fixture(scope="module")
def flight():
    scenario = preset("cubesat", hours=0.02)
    silent = {"code_noise_m": 0.0, "code_multipath_m": 0.0, "phase_noise_m": (0.0, 0.0), "outlier_share": 0.0}
    receiver = replace(scenario.receiver, **silent, channels=30, pattern_m=0.0, galileo_signals=("5Q", "7Q"))
    own = {"antenna_l5_m": (0.1, 0.0, -0.2), "antenna_e5b_m": (0.0, 0.1, -0.15)}
    vehicles = tuple(replace(one, spacecraft=replace(one.spacecraft, **own)) for one in scenario.vehicles)
    return simulate_records(replace(scenario, vehicles=vehicles, receiver=receiver, vertical_delay_m=0.0, burns=()))


def modelled(flight, environment):
    epoch, truth = flight.observations["A"][0], flight.truth
    (seen,) = select_common([epoch], flight.formation)
    where = epoch.time_ns, truth.states_gcrf["A"][0], truth.clock_offsets_s["A"][0], NO_PARTNER
    return seen, model_epoch(
        environment, flight.formation.chief, *where, seen["satellite"].copy(), signals=seen["signals"]
    )


def test_codes_leave_one_bias_for_each_group(flight):
    seen, model = modelled(flight, flight.environment())
    dispersion = np.column_stack([np.ones(len(seen)), seen["ionosphere_factor"]])
    left_m = seen["code_m"] - model["code_m"] - model["group_delay_m"][:, None] * dispersion
    left_m -= SPEED_OF_LIGHT_M_S * flight.truth.clock_offsets_s["A"][0]
    groups = set(seen["code_group"].ravel()) - {0}
    biases_m = [left_m[seen["code_group"] == group] for group in groups]
    assert len(groups) == 6 and not seen["group"][:, 1].all()
    assert max(map(np.ptp, biases_m)) < 0.001 < np.diff(sorted(own[0] for own in biases_m)).min()


def test_each_constellation_has_its_own_source(flight):
    def environment(*kinds_without_galileo):
        made = Environment(flight.formation)
        for record in flight.environment_records:
            if isinstance(record, OrbitEpoch | ClockEpoch) and type(record) in kinds_without_galileo:
                arrays = {
                    name: getattr(record, name)[:30] for name in ("position_itrf_m", "clock_s") if hasattr(record, name)
                }
                made.apply(replace(record, satellites=record.satellites[:30], **arrays))
            elif type(record) not in kinds_without_galileo or record.satellite[0] == "G":
                made.apply(record)
        return made

    seen, full = modelled(flight, environment())
    is_gps, time_ns = seen["satellite"] < 100, int(flight.times_ns[0])
    for missing, source, names in (
        ((ClockEpoch,), Source.OBSERVED, []),
        ((OrbitEpoch,), Source.BROADCAST, []),
        ((OrbitEpoch, BroadcastEphemeris), Source.NONE, ["Galileo"]),
    ):
        _, model = modelled(flight, made := environment(*missing))
        assert (model[is_gps] == full[is_gps]).all()
        assert set(model["source"][~is_gps]) == {source}
        assert made.gnss.systems_without_orbits(seen["satellite"], time_ns) == names
        assert source == Source.NONE or rms(model["code_m"][:, 0] - full["code_m"][:, 0]) < 1.5


def test_inav_serves_before_fnav_and_either_may_condemn_a_satellite(flight):
    inav = next(one for one in flight.environment_records if getattr(one, "message", "") == "INAV")
    fnav = replace(inav, message="FNAV", time_ns=inav.time_ns + 1, clock_bias_s=inav.clock_bias_s + 1e-6)

    def clock_s(*records, age_s=1000):
        satellites = np.array([SATELLITE_OF[inav.satellite]])
        return known(*records).transmitters(satellites, inav.reference_time_ns + age_s * NS_PER_S)["clock_s"][0]

    assert clock_s(inav, fnav) == clock_s(inav) == pytest.approx(clock_s(fnav) - 1e-6, abs=1e-15)
    unusable = [clock_s(inav, replace(fnav, health=16)), clock_s(inav, age_s=600), clock_s(inav, age_s=11_000)]
    assert np.isnan([*unusable, clock_s(replace(inav, message="LNAV"))]).all()
