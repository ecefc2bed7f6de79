from dataclasses import astuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relnav.models.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from relnav.models.records import AttitudeSample, RangeSample
from relnav.models.time import from_iso
from relnav.protocols.formats import gnss, level1b
from relnav.protocols.formats.level1b.header import read_header
from relnav.protocols.formats.level1b.rows import read_rows
from relnav.protocols.formats.text import ArchiveMember, FormatError
from support import level1b_files as files

START_NS = from_iso("2007-03-21T01:00:00")
SECOND = 10**9
RANGES = [RangeSample("B", START_NS + 5 * SECOND * n, -3e5 + n / 7, -1.5e-4, 2.945, n in (0, 900)) for n in range(1000)]


def saved(folder, content, name="file"):
    (folder / name).write_bytes(content)
    return folder / name


def range_file(form):
    return files.level1b_file("KBR1B", "X", [files.range_record(sample) for sample in RANGES], form)


@pytest.mark.parametrize("form", files.FORMS)
def test_ranges_come_back_in_every_form_and_from_an_archive(tmp_path, form):
    """A thousand records span more than one block of the reader."""
    assert list(level1b.read_ranges(saved(tmp_path, range_file(form)), "B")) == RANGES
    archive = files.write_archive(tmp_path / "day.tgz", {"KBR1B_X.rpt": b"a report", "KBR1B_X.dat": range_file(form)})
    assert list(level1b.read_ranges(ArchiveMember(archive, "KBR1B_*"), "B")) == RANGES


@pytest.mark.parametrize("form", ["text", "yaml"])
def test_text_as_windows_saves_it(tmp_path, form):
    content = b"\xef\xbb\xbf" + range_file(form).replace(b"\n", b"\r\n").replace(b"SIMULATED", b"Z\xfcrich") + b"\r\n"
    assert list(level1b.read_ranges(saved(tmp_path, content), "B")) == RANGES


@pytest.mark.parametrize("form", files.FORMS)
@pytest.mark.parametrize("lost_bytes", [3, 30])
def test_a_last_record_cut_short_is_left_out(tmp_path, caplog, form, lost_bytes):
    assert list(level1b.read_ranges(saved(tmp_path, range_file(form)[:-lost_bytes]), "B")) == RANGES[:-1]
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"-300000.0 ", b"-300000.O ", "line 8: column 2 cannot be '-300000.O'"),
        (b"-300000.0 ", b"nan ", "line 8: column 2 cannot be 'nan'"),
        (b"-300000.0 ", b"", "line 8: has 15 columns; KBR1B has 16"),
    ],
)
def test_a_damaged_line_costs_one_record(tmp_path, caplog, old, new, message):
    assert len(list(level1b.read_ranges(saved(tmp_path, range_file("text").replace(old, new)), "B"))) == 999
    assert message in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b" 700 700 ", b" 700 ", "line 8: has 15 columns; KBR1B has 16"),
        (b"END OF HEADER", b"", "has no Level-1B header"),
        (b"ipKBR1B", b"ipSCA1B", "holds SCA1B, where KBR1B or LRI1B is needed"),
    ],
)
def test_damaged_text_is_refused(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        list(level1b.read_ranges(saved(tmp_path, range_file("text").replace(old, new)), "B"))


def test_a_byte_lost_from_a_binary_file_is_noticed(tmp_path):
    content = range_file("binary")
    with pytest.raises(FormatError, match="damaged"):
        list(level1b.read_ranges(saved(tmp_path, content[:5000] + content[5001:]), "B"))


def test_laser_ranges_have_no_antenna_correction(tmp_path):
    content = files.level1b_file("LRI1B", "Y", [files.range_record(RANGES[1])], "yaml")
    expected = RangeSample("D", RANGES[1].time_ns, RANGES[1].biased_range_m, -1.5e-4, 0.0, True)
    assert list(level1b.read_ranges(saved(tmp_path, content), "D")) == [expected]


@pytest.mark.parametrize("form", files.FORMS)
def test_observations_of_varying_length(tmp_path, caplog, form):
    tag_ns = START_NS + 250_000
    whole = [2e7, 2e7 + 1, 2e7 + 2, 100 * L1_WAVELENGTH_M, 200 * L1_WAVELENGTH_M, 300 * L2_WAVELENGTH_M, 1000, 100, 0]
    records = [
        files.gps_record(tag_ns, "C", 7, whole, quality=0b1000),
        files.gps_record(tag_ns, "C", 9, [2.1e7, None, None, 5 * L1_WAVELENGTH_M, None, None, 10], quality=0b0001),
        files.gps_record(tag_ns, "C", 7, [3e7], antenna=2),
        files.gps_record(tag_ns + 10 * SECOND, "C", 7, whole),
    ]
    first, second = level1b.read_observations(saved(tmp_path, files.level1b_file("GPS1B", "C", records, form)), "C")
    assert (first.time_ns, first.satellites, first.signals) == (tag_ns, ("G07", "G09"), ("1C", "1W", "2W"))
    np.testing.assert_array_equal(first.code_m, [whole[:3], [2.1e7, np.nan, np.nan]])
    np.testing.assert_allclose(first.phase_cycles, [[100, 200, 300], [5, np.nan, np.nan]])
    np.testing.assert_allclose(first.cn0_db_hz[0], [56.99, 36.99, np.nan], atol=0.01)  # 20 log(ratio) - 3.01
    assert first.lock_lost.tolist() == [[False, False, True], [True, True, False]]
    assert not second.lock_lost.any()
    assert "1 records are repeats, or not of the main GPS antenna" in caplog.text


def test_the_latest_antenna_vectors_hold(tmp_path):
    history = [((0.3, 0, -0.4), 1, 500), ((0, 0, -0.45), 1, 0), ((0, 0.1, -0.47), 2, 0)]
    content = files.level1b_file("VGN1B", "A", [files.vector_record("A", *entry) for entry in history], "binary")
    np.testing.assert_allclose(
        level1b.read_antenna_vectors(saved(tmp_path, content)), [(0.3, 0, -0.4), (0, 0.1, -0.47)]
    )


def circling_attitude(yaw_deg):
    """On a polar orbit in the x-z plane, with +z down and +x along the track before the yaw."""
    for seconds in range(-900, 900, 5):
        angle = 1.1e-3 * seconds
        up, along = np.array([np.cos(angle), 0, np.sin(angle)]), np.array([-np.sin(angle), 0, np.cos(angle)])
        body = Rotation.from_matrix(np.column_stack([along, np.cross(-up, along), -up]))
        x, y, z, w = (body * Rotation.from_euler("z", yaw_deg, degrees=True)).as_quat()
        yield AttitudeSample("A", START_NS + seconds * SECOND, (w, x, y, z))


def thruster_file(folder):
    records = [
        files.thruster_record(START_NS - 50 * SECOND, "A", attitude_ms=80),
        files.thruster_record(START_NS + 250_000_000, "A", (60_000, 60_000)),
        files.thruster_record(START_NS + 60_250_000_000, "A", (40_000, 40_000)),
    ]
    return saved(folder, files.level1b_file("THR1B", "A", records, "binary"))


@pytest.mark.parametrize(("yaw_deg", "direction"), [(0, (0, 1, 0)), (180, (0, -1, 0)), (90, (0, 0, -1))])
def test_orbit_thrusters_become_a_burn_along_body_x(tmp_path, yaw_deg, direction):
    """Two thrusters of 39.4 mN for 100 s on 480 kg. With +z down, +y is against the orbit normal."""
    (burn,) = level1b.read_burns(thruster_file(tmp_path), "A", 480.0, circling_attitude(yaw_deg))
    assert (burn.spacecraft, burn.start_ns, burn.duration_s) == ("A", START_NS + 250_000_000, 100.0)
    np.testing.assert_allclose(burn.delta_v_rtn_m_s, np.multiply(direction, 2 * 0.0394 * 100 / 480), atol=1e-9)


def test_a_burn_of_unknown_direction_is_not_guessed(tmp_path, caplog):
    assert list(level1b.read_burns(thruster_file(tmp_path), "A", 480.0)) == []
    assert "direction of the burn at 2007-03-21T01:00:00.250" in caplog.text


@pytest.mark.parametrize("product", ["GPS1B", "KBR1B", "SCA1B", "GNV1B", "THR1B", "VGN1B", "VKB1B"])
def test_binary_and_text_twins_of_jpl_are_equal(shared_data, product):
    """JPL's text has 16 significant digits."""
    binaries = sorted((shared_data / "formats/l1b_grace_binary").glob(f"{product}_2003*"))
    assert binaries
    for binary in binaries:
        text = shared_data / "formats/l1b_grace_ascii" / binary.with_suffix(".asc").name
        packed, printed = (list(read_rows(path, read_header(binary).product)) for path in (binary, text))
        assert len(packed) == read_header(binary).declared_records
        assert printed == [tuple(float(f"{one:.16g}") if type(one) is float else one for one in row) for row in packed]


def test_observations_equal_the_rinex_that_jpl_made_of_them(shared_data):
    ours = level1b.read_observations(shared_data / "formats/l1b_grace_binary/GPS1B_2003-09-14_A_00.dat", "A")
    theirs = gnss.read_observations(shared_data / "formats/rinex_obs/GPS1B_2003-09-14_A_00.rnx", "A")
    pairs = list(zip(ours, theirs, strict=False))[:-1]  # each file ends within an epoch
    assert len(pairs) >= 6
    for our, their in pairs:
        assert (our.time_ns, our.satellites) == (their.time_ns, their.satellites)
        columns = [their.signals.index(signal) for signal in our.signals]
        for our_values, their_values in zip(astuple(our)[4:7], astuple(their)[4:7], strict=True):
            np.testing.assert_allclose(our_values, their_values[:, columns], rtol=0, atol=1e-3)


@pytest.fixture
def follow_on(shared_data):
    return lambda product, satellite: next(
        (shared_data / "formats/l1b_gracefo").glob(f"{product}_*_{satellite}_04.txt")
    )


def test_corrected_range_follows_the_distance_between_the_orbits(follow_on):
    """The bias and the scatter of 0.04 mm were found with a reader that shares no code with this one."""
    chief, deputy = (level1b.read_orbit(follow_on("GNV1B", name)) for name in "CD")
    distances = dict(zip(chief.times_ns, np.linalg.norm(deputy.position_m - chief.position_m, axis=1), strict=True))
    excess_m = [
        one.biased_range_m + one.light_time_correction_m + one.antenna_correction_m - distances[one.time_ns]
        for one in level1b.read_ranges(follow_on("KBR1B", "Y"), "D")
        if one.time_ns in distances
    ]
    assert len(excess_m) == 20
    assert np.mean(excess_m) == pytest.approx(-575289.2307, abs=1e-4)
    assert np.std(excess_m) == pytest.approx(0.04e-3, abs=0.005e-3)


def test_antenna_vectors_turned_by_the_attitude_give_the_antenna_correction(follow_on):
    """Proves the quaternion convention, as the transposed rotation is seen to fail."""
    chief, deputy = (level1b.read_orbit(follow_on("GNI1B", name)) for name in "CD")
    sight = (deputy.position_m - chief.position_m)[::5]
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)
    given_m = [one.antenna_correction_m for one in level1b.read_ranges(follow_on("KBR1B", "Y"), "D")][:20]

    def largest_error_m(inverse):
        horns_m = []
        for name in "CD":
            quaternions = np.array([one.quaternion for one in level1b.read_attitude(follow_on("SCA1B", name), name)])
            turns = Rotation.from_quat(quaternions[::5, [1, 2, 3, 0]])
            horns_m.append(turns.apply(level1b.read_antenna_vectors(follow_on("VKB1B", name))[0], inverse=inverse))
        return np.abs(np.sum((horns_m[0] - horns_m[1]) * sight, axis=1) - given_m).max()

    assert chief.frame == "gcrf"
    assert largest_error_m(inverse=False) < 0.01e-3
    assert largest_error_m(inverse=True) > 0.01


def test_laser_and_microwave_ranges_agree(follow_on):
    """To 0.3 micrometres with the light time added, and to 30 with it subtracted."""
    microwave, laser = (
        {
            one.time_ns: one.biased_range_m + one.light_time_correction_m + one.antenna_correction_m
            for one in level1b.read_ranges(follow_on(product, "Y"), "D")
        }
        for product in ("KBR1B", "LRI1B")
    )
    assert np.std([microwave[time_ns] - laser[time_ns] for time_ns in microwave.keys() & laser.keys()]) < 1e-6
