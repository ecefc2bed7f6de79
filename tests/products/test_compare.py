import json

import numpy as np
import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.models.constants import EARTH_RATE_RAD_S
from relnav.models.earth.frame import EarthFrame
from relnav.models.errors import RelnavError
from relnav.models.time import from_iso, to_iso
from relnav.protocols.formats.ccsds import write_oem
from relnav.protocols.formats.gnss import write_sp3
from support import level1b_files

START_NS = from_iso("2007-03-21T01:00:00")
OFFSET_MM = (30.0, -120.0, 40.0)


def orbit(seconds, offset_mm=(0, 0, 0), ahead_rad=0.0):
    """Times and Earth-fixed positions on a circle inclined by 60 degrees, moved in its own RTN frame."""
    seconds = np.asarray(seconds, float)
    angle = 1.1e-3 * seconds[:, None] + ahead_rad
    node, summit = np.array([1.0, 0, 0]), np.array([0, 0.5, np.sqrt(0.75)])
    radial, along = node * np.cos(angle) + summit * np.sin(angle), summit * np.cos(angle) - node * np.sin(angle)
    moved_m = (offset_mm[0] * radial + offset_mm[1] * along + offset_mm[2] * np.cross(node, summit)) / 1e3
    x, y, z = (6.9e6 * radial + moved_m).T
    turned = (x + 1j * y) * np.exp(-1j * EARTH_RATE_RAD_S * seconds)
    return START_NS + (seconds * 1e9).astype(np.int64), np.column_stack([turned.real, turned.imag, z])


def write(path, times_ns, positions_m, baselines_m=None):
    states = np.hstack([positions_m, np.zeros_like(positions_m)])
    if path.suffix == ".sp3":
        write_sp3(path, times_ns, ["L09"], positions_m[:, None])
    elif path.suffix == ".oem":
        write_oem(path, "A", times_ns, EarthFrame().states_to_gcrf(times_ns, states), "gcrf")
    elif path.suffix == ".dat":
        records = [level1b_files.orbit_record(time, "A", state) for time, state in zip(times_ns, states, strict=True)]
        path.write_bytes(level1b_files.level1b_file("GNV1B", "A", records, "binary"))
    else:
        values = np.hstack([positions_m, np.full_like(positions_m, np.nan) if baselines_m is None else baselines_m])
        rows = (f"{to_iso(time)},fixed,{','.join(map(str, row))}\n" for time, row in zip(times_ns, values, strict=True))
        header = "time,status,chief_x_m,chief_y_m,chief_z_m,baseline_x_m,baseline_y_m,baseline_z_m\n"
        path.write_text(header + "".join(rows).replace("nan", "") + "2007-03-22T00:00:00.000,fixed,12")
    return path


def compared(*arguments):
    return CliRunner().invoke(build_app(), ["compare", *map(str, arguments)], catch_exceptions=False).stdout


def figures(*arguments):
    return json.loads(compared(*arguments, "--json", "--no-plot"))


@pytest.mark.parametrize("suffix", [".csv", ".sp3", ".oem", ".dat"])
def test_an_offset_comes_back_in_rtn_from_each_format(tmp_path, suffix):
    ours = write(tmp_path / "a.csv", *orbit(range(0, 6000, 10), OFFSET_MM))
    found = figures(ours, write(tmp_path / f"b{suffix}", *orbit(range(0, 6000, 60))))
    assert list(found) == ["orbit"]
    assert (found["orbit"]["epochs"], found["orbit"]["interpolated"]) == (100, False)
    np.testing.assert_allclose(list(found["orbit"]["mean_mm"].values()), [*OFFSET_MM, 130.0], atol=0.1)
    assert found["orbit"]["deviation_mm"]["3d"] < (0.6 if suffix == ".sp3" else 0.02)  # SP3 rounds to 1 mm


@pytest.mark.parametrize("sign", [1, -1])
def test_other_epochs_are_interpolated_but_not_across_a_gap(tmp_path, sign):
    dense = write(tmp_path / "a.csv", *orbit([*range(0, 3000, 30), *range(4000, 6000, 30)], OFFSET_MM))
    sparse = write(tmp_path / "b.dat", *orbit(range(-586, 7000, 60)))  # as a file in UTC would be
    found = figures(*(dense, sparse)[::sign])["orbit"]
    assert found["interpolated"] and 70 < found["epochs"] < 84
    np.testing.assert_allclose(list(found["mean_mm"].values())[:3], np.multiply(sign, OFFSET_MM), atol=0.01)
    assert found["largest_mm"]["3d"] == pytest.approx(130.0, abs=0.01)


def test_a_baseline_against_two_orbits_with_a_plot(tmp_path):
    seconds = range(0, 6000, 10)
    (times_ns, chief_m), deputy_m = orbit(seconds), orbit(seconds, ahead_rad=0.03)[1]
    error_m = orbit(seconds, (1, 2, -2))[1] - chief_m
    error_m[:60] = 5.0
    ours = write(tmp_path / "$x^$.csv", times_ns, chief_m, deputy_m - chief_m + error_m)
    chief, deputy = write(tmp_path / "c.dat", times_ns, chief_m), write(tmp_path / "d.dat", times_ns, deputy_m)
    text = compared(ours, chief, "--deputy", deputy, "--start", "2007-03-21T01:10:00", "--plot", tmp_path / "p.png")
    assert "baseline, A - B: 540 epochs, 2007-03-21T01:10:00.000 to" in text
    assert text.splitlines()[-3].split() == ["rms", "1.00", "2.00", "2.00", "3.00"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_baseline_against_two_satellites_of_one_sp3(tmp_path):
    (times_ns, chief_m), deputy_m = orbit(range(0, 600, 10)), orbit(range(0, 600, 10), ahead_rad=0.03)[1]
    ours, both = write(tmp_path / "a.csv", times_ns, chief_m, deputy_m - chief_m), tmp_path / "both.sp3"
    write_sp3(both, times_ns, ["L01", "L02"], np.stack([chief_m, deputy_m], axis=1))
    assert figures(ours, both, "--satellite", "L01", "--deputy-satellite", "L02")["baseline"]["rms_mm"]["3d"] < 1
    with pytest.raises(RelnavError, match="with --deputy-satellite: L01 L02"):
        figures(ours, both, "--satellite", "L01", "--deputy", both)
    with pytest.raises(RelnavError, match="same orbit as the chief"):
        figures(ours, both, "--satellite", "L01", "--deputy-satellite", "L01")


def test_mistakes_are_named(tmp_path):
    times_ns, positions_m = orbit(range(0, 600, 10))
    early, late = write(tmp_path / "a.csv", times_ns, positions_m), write(tmp_path / "b.dat", *orbit([9000, 9010]))
    write_sp3(tmp_path / "two.sp3", times_ns, ["L09", "L10"], np.stack([positions_m + 1, positions_m], axis=1))
    (tmp_path / "plan").write_text("spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\n")
    assert figures(early, tmp_path / "two.sp3", "--satellite", "l10")["orbit"]["rms_mm"]["3d"] < 1
    for arguments, message in {
        (late,): "no epochs to compare .* covers 2007-03-21T01:00:00.000 to",
        (tmp_path / "two.sp3",): "--satellite: L09 L10",
        (tmp_path / "plan",): "a solution CSV, SP3, OEM or GNV1B can be compared",
        (early, "--deputy", early): "has none to compare",
        (early, "--plot", early): "would overwrite an input",
        (early, "--plot", tmp_path / "p.doc"): "must end in .png",
    }.items():
        with pytest.raises(RelnavError, match=message):
            compared(early, *arguments)
