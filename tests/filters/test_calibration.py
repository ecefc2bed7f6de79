"""Calibration must find patterns that were put into made-up residuals, and into the simulator's antennas."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.filters.sky_map import Carriage, SkyMap, SkyResiduals
from relnav.models.errors import RelnavError
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.replay.simulator import preset, simulate, simulate_records
from support.signals import IONOSPHERE_FREE, WAVELENGTHS_M, less_epoch_median, off_integer, rms, simulated_misfits


def stacked_map_m(pattern_m):
    """The map, and the truth, from 2 mm residuals that also hold a clock for each epoch and a bias for each pass."""
    random, epoch = np.random.default_rng(1), np.repeat(np.arange(3000), 8)
    elevation_rad, azimuth_rad = (
        np.arcsin(random.uniform(0.05, 1.0, len(epoch))),
        random.uniform(0, 2 * np.pi, len(epoch)),
    )
    bias = epoch // 150 * 8 + np.arange(len(epoch)) % 8
    true_m = pattern_m * np.cos(elevation_rad) ** 2 * np.sin(3.0 * azimuth_rad) + pattern_m * np.cos(
        6.0 * elevation_rad
    )
    values_m = true_m + random.normal(0, 0.1, 3000)[epoch] + random.normal(0, 0.1, 160)[bias]
    values_m += random.normal(0, 0.002, len(epoch))
    sky_map = SkyMap()
    for _ in range(2):
        left_m = values_m - sky_map.at(elevation_rad, azimuth_rad)
        sky_map.stack(SkyResiduals(epoch, bias, elevation_rad, azimuth_rad, left_m, np.full(len(epoch), 0.002)))
        sky_map.update()
    return sky_map.at(elevation_rad, azimuth_rad), true_m


def test_a_map_is_found_beside_clocks_and_biases():
    found_m, true_m = stacked_map_m(0.003)
    assert np.std(found_m - true_m) < 0.15 * np.std(true_m)


def test_noise_alone_gives_almost_no_map():
    """The means of as many bins as the map has nodes would scatter by 0.4 mm."""
    assert np.std(stacked_map_m(0.0)[0]) < 1e-4


def test_a_map_is_carried_to_an_antenna_that_faces_backwards():
    random, original, carriage = np.random.default_rng(2), SkyMap(), Carriage()
    seen_rad = random.uniform((0.1, 0.0), (1.5, 2 * np.pi), (20_000, 2))
    values_m, ones = 0.01 * np.cos(seen_rad[:, 0]) * np.sin(seen_rad[:, 1]), np.ones(20_000)
    original.stack(SkyResiduals(np.arange(20_000) // 10, ones, *seen_rad.T, values_m, 0.001 * ones))
    original.update()
    backwards_rad = seen_rad + np.array([0.0, np.pi])
    carriage.stack(seen_rad, backwards_rad)
    assert rms(carriage.carry(original).at(*backwards_rad.T) - original.at(*seen_rad.T)) < 0.01 * rms(values_m)


def run(*arguments):
    return CliRunner().invoke(build_app(), ["calibrate", *map(str, arguments)], catch_exceptions=False).output


def with_patterns(mission, output):
    """A mission file with the lines that the command printed."""
    text = mission.read_text()
    for line in (line.strip() for line in output.splitlines() if line.startswith("  antex")):
        name = f'name = "{line[-1]}"\n'
        text = text.replace(name, f"{name}{line}\n")
    calibrated = mission.with_name("calibrated.toml")
    calibrated.write_text(text)
    return calibrated


@pytest.mark.parametrize("name", ["tandem", "prisma"])
def test_calibrated_patterns_serve_each_frequency_of_a_close_pair_on_later_data(name, tmp_path):
    scenario = replace(preset(name, hours=4.0), burns=(), vertical_delay_m=0.1)
    scenario = replace(scenario, receiver=replace(scenario.receiver, pattern_m=0.008, phase_noise_m=(3e-4, 3e-4)))
    mission, simulation = simulate(tmp_path / "input", scenario), simulate_records(scenario)
    output = run(mission, "--out", tmp_path / "patterns", "--to", "2020-06-10T04:00:00", "--iterations", 1)
    assert (tmp_path / "patterns/antennas.png").read_bytes().startswith(b"\x89PNG")
    assert ("absolute" in output) == (name == "tandem")
    calibrated = with_patterns(mission, output)

    def last_hour_errors_m(path):
        """On each frequency, the scatter of single differences at the truth, and the along-track shift in them."""
        environment = mission_observations(load_mission(path))[1]
        chief, deputy = (simulated_misfits(simulation, each, environment).unwound_m()[-360:] for each in "AB")
        model = simulated_misfits(simulation, "B").model[-360:]
        forward = less_epoch_median(np.cos(model["elevation_rad"]) * np.cos(model["azimuth_rad"]))
        for band in range(2 if name == "tandem" else 1):
            error_m = off_integer(((deputy - chief) / WAVELENGTHS_M)[:, :, band]) * WAVELENGTHS_M[band]
            used = np.isfinite(error_m)
            sight = (forward - np.nanmean(np.where(used, forward, np.nan), axis=1, keepdims=True))[used]
            shift_m = sight @ error_m[used] / (sight @ sight)
            yield rms(error_m[used] - shift_m * sight), shift_m

    before, after = (np.array(list(last_hour_errors_m(path))) for path in (mission, calibrated))
    assert np.all(after[:, 0] < 0.3 * before[:, 0])
    # No data can tell a shift along the track from the baseline, so calibration must only not add to it.
    combination = IONOSPHERE_FREE if name == "tandem" else [1.0]
    assert abs(after[:, 1] @ combination) < abs(before[:, 1] @ combination) + 0.001
    with pytest.raises(RelnavError, match="is an input of this mission"):
        run(calibrated, "--out", tmp_path / "patterns")


def test_what_cannot_be_calibrated_is_refused(tmp_path):
    mission, out = simulate(tmp_path, preset("grace", hours=0.1)), ("--out", tmp_path / "patterns")
    with pytest.raises(RelnavError, match="choose a longer span"):
        run(mission, *out)
    with pytest.raises(RelnavError, match="leave no data; the mission runs from 2020-06-10T01:00"):
        run(mission, *out, "--from", "2021-01-01")
    mission.write_text(mission.read_text().replace("orbits =", "# orbits =").replace("clocks =", "# clocks ="))
    with pytest.raises(RelnavError, match="precise GPS orbits"):
        run(mission, *out)
    lone = replace(preset("prisma", hours=0.1), burns=(), vehicles=preset("prisma").vehicles[:1])
    with pytest.raises(RelnavError, match="needs L2, or a partner"):
        run(simulate(tmp_path / "lone", lone), *out)
    assert not list(tmp_path.glob("patterns/*"))
