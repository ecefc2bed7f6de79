import erfa
import numpy as np
import pytest
import sidereon

from relnav.models.time import from_iso, to_iso
from relnav.protocols.formats.ccsds import describe, read_oem, read_opm_maneuvers, write_oem
from relnav.protocols.formats.text import FormatError

TIMES_NS = from_iso("2007-03-21T01:00:00") + np.arange(30) * 10**10
STATES = np.random.default_rng(1).uniform(-1, 1, (30, 6)) * ([7e6] * 3 + [7e3] * 3)

# A circular polar orbit that starts on the x axis and heads north, with a quarter period of 1457.1 s.
OPM = """\
CCSDS_OPM_VERS = 2.0
CREATION_DATE = 2007-03-20T00:00:00
ORIGINATOR = TEST
OBJECT_NAME = B
OBJECT_ID = 2007-001B
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = UTC
EPOCH = 2007-03-21T01:00:00
X = 7000.0 [km]
Y = 0.0
Z = 0.0
X_DOT = 0.0
Y_DOT = 0.0
Z_DOT = 7.546053
MASS = 480.0
MAN_EPOCH_IGNITION = 2007-080T01:24:07.1
MAN_DURATION = 20.0 [s]
MAN_DELTA_MASS = -0.01
MAN_REF_FRAME = RTN
MAN_DV_1 = 0.000001
MAN_DV_2 = 0.000002
MAN_DV_3 = 0.000003
"""


def burns(folder, text):
    (folder / "plan").write_text(text, newline="\r\n", encoding="utf-8-sig")
    return list(read_opm_maneuvers(folder / "plan"))


def test_an_outside_reader_loads_our_oem(tmp_path):
    write_oem(tmp_path / "a.oem", "Zoë\nX = 1", TIMES_NS, STATES, comments=["final"], breaks_ns=[TIMES_NS[9] + 1, 0])
    first, second = sidereon.parse_oem_kvn((tmp_path / "a.oem").read_text()).segments
    assert (first.metadata.ref_frame, first.metadata.time_system) == ("ITRF", "GPS")
    assert first.states[-1].epoch == second.states[0].epoch == to_iso(TIMES_NS[9])
    states = [*first.states, *second.states[1:]]
    np.testing.assert_allclose([state.position_km for state in states], STATES[:, :3] / 1e3, rtol=0, atol=0.6e-8)
    np.testing.assert_allclose([state.velocity_km_s for state in states], STATES[:, 3:] / 1e3, rtol=0, atol=1e-11)


@pytest.mark.parametrize("frame", ["itrf", "gcrf"])
def test_an_oem_comes_back(tmp_path, frame):
    write_oem(tmp_path / "a.oem", "A", TIMES_NS, STATES, frame, breaks_ns=[TIMES_NS[20]])
    table = read_oem(tmp_path / "a.oem")
    assert (table.name, table.frame, table.times_ns.tolist()) == ("A", frame, TIMES_NS.tolist())
    np.testing.assert_allclose(np.hstack([table.position_m, table.velocity_m_s]), STATES, rtol=0, atol=0.6e-5)


def test_an_oem_in_another_frame_and_time_system(tmp_path):
    """The frame bias of J2000 is 23 mas (IERS Conventions 2010, 5.5.4), and TT is 51.184 s ahead of GPS time."""
    path = tmp_path / "a.oem"
    write_oem(path, "A", TIMES_NS, STATES, "gcrf")
    path.write_text(path.read_text().replace("GCRF", "EME2000").replace("= GPS", "= TT"))
    table = read_oem(path)
    assert table.times_ns[0] == TIMES_NS[0] - 51_184_000_000
    turned = np.linalg.norm(table.position_m - STATES[:, :3], axis=1) / np.linalg.norm(STATES[:, :3], axis=1)
    assert turned.max() / erfa.DMAS2R == pytest.approx(23.1, abs=0.3)


@pytest.mark.parametrize(
    ("frame", "expected_mm_s"),
    [("RTN", (1, 2, 3)), ("RSW", (1, 2, 3)), ("TNW", (-2, 1, 3)), ("EME2000", (3, -1, -2)), ("TOD", (3, -1, -2))],
)
def test_a_burn_over_the_pole_in_each_frame(tmp_path, frame, expected_mm_s):
    """There R is +z, T is -x and N is -y. The tolerance covers J2 and seven years of precession."""
    (burn,) = burns(tmp_path, OPM.replace("= RTN", f"= {frame}"))
    assert (burn.spacecraft, burn.start_ns, burn.duration_s) == ("B", from_iso("2007-03-21T01:24:21.1"), 20.0)
    np.testing.assert_allclose(np.multiply(burn.delta_v_rtn_m_s, 1e3), expected_mm_s, atol=0.01)


def test_an_earth_fixed_state_gives_the_same_radial_part(tmp_path):
    earth_fixed = OPM.replace("= GCRF", "= ITRF2000").replace("Y_DOT = 0.0", "Y_DOT = -0.510448")
    (burn,) = burns(tmp_path, earth_fixed.replace("= RTN", "= ITRF"))
    turn = 7.292115e-5 * 1457.1  # of the Earth, until the burn
    expected = (3, -np.cos(turn) + 2 * np.sin(turn), -np.sin(turn) - 2 * np.cos(turn))
    np.testing.assert_allclose(np.multiply(burn.delta_v_rtn_m_s, 1e3), expected, atol=0.01)


def test_an_impulse_gets_a_short_duration(tmp_path):
    assert burns(tmp_path, OPM.replace("= 20.0", "= 0.0"))[0].duration_s == 0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 20.0", "= twenty", "line 18: is not a valid CCSDS message"),
        ("[s]", "[d]", "must be in seconds"),
        ("= UTC", "= MET", "TIME_SYSTEM is MET"),
        ("= EARTH", "= MARS", "must be EARTH"),
        ("= TNW", "= BODY", "the frame BODY"),
        ("03-21T01", "03-11T01", "too far to turn the burn into RTN"),
        ("7000.0", "70.0", "not that of an orbit"),
    ],
)
def test_an_unusable_opm_is_refused(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        burns(tmp_path, OPM.replace("= RTN", "= TNW").replace(old, new))


def test_published_examples(shared_data):
    folder = shared_data / "formats/ccsds"
    assert describe(folder / "OEMExample3.xml")["centre"] == "MARS BARYCENTER"
    assert describe(folder / "OPMExample2.txt")["burns"].count("(") == 2
    station = read_oem(folder / "ISS.resampled.truncated.txt")
    assert station.times_ns[0] == from_iso("2022-01-17T12:00:18")
    np.testing.assert_allclose(np.linalg.norm(station.position_m, axis=1), 6.795e6, atol=2e4)


def test_numbers_of_an_oem_have_a_point_and_at_most_16_digits(tmp_path):
    """CCSDS 502.0-B-3, section 7.5."""
    states = np.tile([7e6, 1e-5, 0.0, 1e-5, 7.5e3, -3e-8], (20, 1))
    covariances = np.random.default_rng(1).uniform(1e-9, 100.0, (20, 6, 6))
    times_ns = 10**18 + 60 * 10**9 * np.arange(20)
    write_oem(tmp_path / "a", "A", times_ns, states, breaks_ns=[times_ns[9]], covariances=covariances)
    lines = [line.split() for line in (tmp_path / "a").read_text().splitlines() if line[:1] in set("-0123456789")]
    mantissas = [word.lstrip("-").partition("e")[0] for words in lines for word in words if "T" not in word]
    assert len(mantissas) == 21 * (6 + 21) and all("." in one and len(one) <= 17 for one in mantissas)
    np.testing.assert_allclose(read_oem(tmp_path / "a").position_m, states[:, :3], atol=1e-9)
