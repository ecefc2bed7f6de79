"""The signal model on real observations, with the receivers held at known places and no filter."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import factorized

from relnav.models.environment import Environment
from relnav.models.formation import Formation, Spacecraft
from relnav.models.time import from_iso
from relnav.protocols.formats.gnss import read_navigation, read_observations
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from support.signals import IONOSPHERE_FREE, WAVELENGTHS_M, misfits, off_integer, rms


@pytest.fixture(scope="module")
def grace_a(shared_data):
    """The arguments of `misfits` for GRACE A on JPL's orbit, which has an epoch a minute, from 01:00 to 23:00."""
    folder, span_ns = (
        shared_data / "flight/grace-a-2007-080",
        (from_iso("2007-03-21T01:00"), from_iso("2007-03-21T23:00")),
    )
    formation, environment, observations, _ = mission_observations(
        load_mission(folder / "mission.toml"), None, *span_ns
    )
    rows = [
        line.split(",") for line in gzip.decompress((folder / "reference.csv.gz").read_bytes()).decode().split()[1:]
    ]
    rows = [row for row in rows if span_ns[0] <= from_iso(row[0]) <= span_ns[1]]
    times_ns = np.array([from_iso(row[0]) for row in rows])
    states_gcrf = environment.frame.states_to_gcrf(times_ns, np.array([row[1:] for row in rows], float))
    return environment, formation.chief, observations["A"], times_ns, states_gcrf


def residuals_m(found, wind_up_sign=1.0):
    """The ionosphere-free phase less epoch clocks and pass biases, with what exceeds 0.1 m dropped."""
    phase_m = found.unwound_m(wind_up_sign) @ IONOSPHERE_FREE
    steps_m = np.diff(phase_m, axis=0, prepend=np.nan)
    steps_m -= np.ma.median(np.ma.masked_invalid(steps_m), axis=1, keepdims=True).filled(0.0)
    passes = np.cumsum((found.lock_lost | ~(np.abs(steps_m) < 0.1)).T).reshape(phase_m.T.shape).T
    used = np.isfinite(phase_m)
    for _ in range(2):
        epoch, bias = np.nonzero(used)[0], np.unique(passes[used], return_inverse=True)[1]
        design = sparse.hstack([sparse.csr_array((np.ones(len(by)), (np.arange(len(by)), by))) for by in (epoch, bias)])
        solve = factorized((design.T @ design + 1e-9 * sparse.eye_array(design.shape[1])).tocsc())
        left_m = np.where(used, phase_m, np.nan)
        for _ in range(2):  # the biases are large, so the slight damping needs a second step
            left_m[used] -= design @ solve(design.T @ left_m[used])
        used = np.abs(left_m) < 0.1
    return np.where(used, left_m, np.nan)


# The four figures come from a model that shares no code with this one. Its editing is not known in detail.
@pytest.mark.parametrize(("wind_up_sign", "expected_mm"), [(1.0, 8.3), (0.0, 9.1), (-1.0, 10.8)])
def test_grace_a_residuals_need_the_right_wind_up(grace_a, wind_up_sign, expected_mm):
    assert 1e3 * rms(residuals_m(misfits(*grace_a), wind_up_sign)) == pytest.approx(expected_mm, abs=0.3)


def test_grace_a_residuals_need_the_antenna_offset(grace_a):
    environment, spacecraft, *rest = grace_a
    centred = replace(spacecraft, antenna_l1_m=(0.0, 0.0, 0.0), antenna_l2_m=(0.0, 0.0, 0.0))
    assert 1e3 * rms(residuals_m(misfits(environment, centred, *rest))) == pytest.approx(47.0, abs=3.0)


# Base and rover, as BASELINES.md beside the files gives them.
GROUND_PAIRS = {
    "fujisawa_2021": (
        "SEPT078M.21P",
        ("3034078M1.21O", (-3959400.631, 3385704.533, 3667523.111)),
        ("SEPT078M1.21O", (-3962108.673, 3381309.574, 3668678.638)),
    ),
    "gsi_2005": (
        "07590920.05n",
        ("30400920.05o", (-3978241.958, 3382840.234, 3649900.853)),
        ("07590920.05o", (-3976219.1867, 3382371.6036, 3652511.1404)),
    ),
}


def ground_cycles(folder, navigation, base, rover, rover_error_m=0.0):
    """Single differences above 15 degrees. The nadir law turns both antennas upwards and alike."""
    station = Spacecraft("station", 1.0, 1.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    environment = Environment(Formation("ground", (station,), "broadcast"))
    for record in read_navigation(folder / navigation):
        environment.apply(record)
    observed = [list(read_observations(folder / name, "station")) for name, _ in (base, rover)]
    phases_m = []
    for epochs, place_m in zip(observed, (np.array(base[1]), np.add(rover[1], rover_error_m)), strict=True):
        tags_ns = np.array([epoch.time_ns for epoch in epochs])
        states_gcrf = environment.frame.states_to_gcrf(tags_ns, np.tile([*place_m, 0, 0, 0], (len(tags_ns), 1)))
        found = misfits(environment, station, epochs, tags_ns, states_gcrf, other=observed[epochs is observed[0]])
        height_m = np.linalg.norm(place_m) - 6_378_137.0 * (1.0 - (place_m[2] / np.linalg.norm(place_m)) ** 2 / 298.257)
        upward = found.model["zenith_cosine"]
        troposphere_m = np.where(upward > np.sin(np.radians(15.0)), 2.4 * np.exp(-height_m / 8e3) / upward, np.nan)
        phases_m.append(found.unwound_m() - troposphere_m[:, :, None])
    return (phases_m[1] - phases_m[0]) / WAVELENGTHS_M


@pytest.mark.parametrize("pair", GROUND_PAIRS)
def test_ground_pairs_give_near_integer_double_differences(shared_data, pair):
    """Chance would leave 0.29 cycle RMS. A few kilometres of ionosphere and multipath leave about a centimetre."""
    folder = shared_data / "formats/ground_baseline" / pair
    cycles, misplaced = (ground_cycles(folder, *GROUND_PAIRS[pair], error_m) for error_m in (0.0, 0.1))
    for band in range(2):
        left = off_integer(cycles[:, :, band])
        assert np.isfinite(left).sum() > 400
        assert rms(left) < 0.06
        assert np.nanmax(np.abs(left)) < 0.2
        assert rms(off_integer(misplaced[:, :, band])) > 0.15
