import pytest
from hypothesis import given
from hypothesis import strategies as st

from relnav.models.records import AttitudeSample, Maneuver
from relnav.models.time import from_iso
from relnav.protocols.formats.detect import read_records
from relnav.protocols.formats.tables import read_attitude, read_maneuvers
from relnav.protocols.formats.tables.dates import parse_time
from relnav.protocols.formats.text import FormatError

HEADER = "spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\n"
ROW = "A,2007-03-21T16:11:56.5,11.5,0.00025,0.03125,-0.0005\n"
START_NS = from_iso("2007-03-21T16:11:56.5")
BURN = Maneuver("A", START_NS, 11.5, (0.00025, 0.03125, -0.0005))


def saved(folder, content):
    (folder / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "table"


SPELLINGS = {
    "plain": HEADER + ROW,
    "byte-order mark and CRLF": "\ufeff" + (HEADER + ROW).replace("\n", "\r\n"),
    "UTF-16 with tabs": (HEADER + ROW).replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": "sep=;\n" + (HEADER + ROW).replace(",", ";").replace(".", ","),
    "quoted decimal commas": HEADER + 'A,"2007-03-21 16:11:56,5","11,5","0,00025","0,03125","-0,0005"\n',
    "blanks": (HEADER + ROW).replace(",", "   "),
    "order and case": "DV_N_M_S,Start,dv T (m/s),Duration [s],Δv_r,SPACECRAFT\n"
    "-5e-4,2007-03-21T16:11:56.5,.03125,11.5,2.5E-4, A\n",
    "empty rows": "\n" + HEADER + ",,,,,\n\n" + ROW + " , ,\n",
    "title in Latin-1": ("Plan für März, written 12:00 UTC,,,\n\n" + HEADER + ROW).encode("latin-1"),
    "notes": HEADER.strip() + ",note\n# planned\n" + ROW.strip() + ',"two\nlines, 5"" long"\n',
    "two files joined": HEADER + ROW + HEADER + ROW,
    "other units": HEADER.replace("_m_s", "_mm_s") + "A,2007-03-21T16:11:56.5,11.5,0.25,31.25,−0.5\n",
    "date and time apart": HEADER.replace("start", "date,start time") + ROW.replace("T", ","),
    "UTC and the frame in columns": HEADER.strip()
    + ",Time system,frame\n"
    + ROW.replace(":56", ":42").strip()
    + ",UTC,RIC\n",
    "UTC in the heading": HEADER.replace("start", "Start (UTC)") + ROW.replace(":56", ":42"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_maneuver_list_however_it_was_saved(tmp_path, spelling):
    assert list(read_records(saved(tmp_path, SPELLINGS[spelling]))) == [BURN]


@pytest.mark.parametrize(
    "text",
    [
        *("2007-03-21 16:11:56.500", "2007/3/21 16:11:56.5", "21.03.2007 16:11:56,5", "3/21/2007 4:11:56.5 PM"),
        *("21-Mar-2007 16:11:56.5", "Wednesday, March 21st, 2007 at 4:11:56.5 p.m.", "2007-080T16:11:56.5"),
        *("20070321T161156.5", "2007-03-21T16:11:56.5 GPST", "2007-03-21T16:12:15.5 TAI"),
        *("2007:080:16:11:56.5", "2007-03-21-16:11:56.5"),
        # GPS time was 14 s ahead of UTC in 2007.
        *("2007-03-21T16:11:42.5Z", "21 Mar 2007 16:11:42.5 UTC", "2007-03-21T17:41:42.5+01:30"),
        *("2007-03-21 11:11:42.5 GMT-5", "2007-03-21 16:11:42.5 (UTC)"),
    ],
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == START_NS


def test_times_at_the_edges():
    assert parse_time("2016-12-31T23:59:60.5Z") == from_iso("2017-01-01T00:00:17.5")
    assert parse_time("2017-01-01T00:00:00Z") == from_iso("2017-01-01T00:00:18")
    assert parse_time("03/03/2007 12:05:00 AM") == from_iso("2007-03-03T00:05:00")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2007-03-21T", "04/03/2007 ", "line 2: start: .* could be swapped"),
        ("2007-03-21T", "21/03/07 ", "no year of four digits"),
        ("2007-03-21T", "2007-02-30T", "not a day of the calendar"),
        ("2007-03-21T16:11:56.5", "39162.675", "not a date with a time of day"),
        ("2007-03-21T16:11:56.5", "11:56.5", "not a date with a time of day"),
        ("56.5", "56.5 CET", "not a date with a time of day"),
        ("T16", "T25", "no valid time of day"),
        ("11.5", '"1,234"', "duration_s: '1,234' could be a decimal or have a thousands separator"),
        ("11.5", "11,5", "7 cells under 6 headings; with decimal commas"),
        ("11.5", "nan", "'nan' is not a number"),
        ("11.5", "-1", "is negative"),
        (",-0.0005", "", "dv_n_m_s: is empty"),
        ("A,", '"A,', "never closed"),
        ("dv_n_m_s", "dv_n_ft_s", "line 1: the header lacks the columns dv_n_m_s"),
        ("dv_n_m_s", "dv_n_m_s,dv_t", "two columns mean 'dv_t_m_s'"),
        ("spacecraft", "All times in UTC\nspacecraft", "line 3: .* the title speaks of UTC"),
        (ROW, "# times in UTC\n" + ROW, "line 3: .* the title speaks of UTC"),
        ("\n" + ROW, ",time zone\n" + ROW.strip() + ",CET", "'CET' is not GPS, UTC or TAI"),
        ("\n" + ROW, ",frame\n" + ROW.strip() + ",TNW", "'TNW' is not RTN"),
        (HEADER, "Delta-v in mm/s\n" + HEADER.replace("_m_s", ""), "dv_r: would be m/s, but the table speaks of mm/s"),
        ("_m_s\n" + ROW, ",unit\n" + ROW.strip() + ",cm/s", "dv_n: would be m/s, but the table speaks of cm/s"),
        (ROW, ROW + ROW.replace("11.5", "12"), "line 3: .* another burn at the same time"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        list(read_maneuvers(saved(tmp_path, (HEADER + ROW).replace(old, new))))


def test_the_rest_of_the_table_settles_a_doubtful_number(tmp_path):
    german = (HEADER + ROW).replace(",", ";").replace(".", ",")
    assert next(read_maneuvers(saved(tmp_path, german.replace("11,5", "1,234")))).duration_s == 1.234
    assert next(read_maneuvers(saved(tmp_path, german.replace("11,5", "1.234,5")))).duration_s == 1234.5
    with pytest.raises(FormatError, match="thousands separator"):
        list(read_maneuvers(saved(tmp_path, german.replace("11,5", "1.234"))))


def test_a_time_without_seconds_is_warned_of(tmp_path, caplog):
    (burn,) = read_maneuvers(saved(tmp_path, HEADER + ROW.replace("2007-03-21T16:11:56.5", "3/21/2007 16:11")))
    assert burn.start_ns == from_iso("2007-03-21T16:11:00")
    assert "has no seconds" in caplog.text


@given(st.integers(0, len(HEADER + ROW)), st.integers(0, 5), st.text('\0\t\n\r ",;.:-+/09eZé²٣', max_size=6))
def test_damage_gives_burns_or_a_located_error(tmp_path_factory, at, removed, inserted):
    content = (HEADER + ROW)[:at] + inserted + (HEADER + ROW)[at + removed :]
    path = saved(tmp_path_factory.getbasetemp(), content)
    try:
        assert all(burn.duration_s > 0 for burn in read_maneuvers(path))
    except FormatError as error:
        assert error.path == path


@pytest.mark.parametrize(
    "content",
    [
        "time,qw,qx,qy,qz\n2007-03-21T16:11:56.5,0.8,0.36,0,-0.48\n2007-03-21T16:12:00,NaN,NaN,NaN,NaN\n",
        "Star tracker\nQX;QY;QZ;QW;UTC\n0,36;0;-0,48;0,8;21.03.2007 16:11:42,5\n",
        "epoch,q0,q1,q2,q3\n2007-03-21T16:11:56.5,0.8,0.36,0,-0.48\n",
        "epoch,q1,q2,q3,q4\n2007-03-21T16:11:56.5,0.36,0,-0.48,0.8\n",
        "spacecraft,date,time,qw,qx,qy,qz\nB,2007-03-21,17:00:00,1,0,0,0\na,2007-03-21,16:11:56.5,0.8,0.36,0,-0.48\n",
    ],
)
def test_an_attitude_table_however_it_was_saved(tmp_path, content):
    (sample,) = read_records(saved(tmp_path, content), "A")
    assert sample == AttitudeSample("A", START_NS, pytest.approx((0.8, 0.36, 0, -0.48)), "gcrf")


def test_attitude_may_be_earth_fixed(tmp_path):
    (sample,) = read_attitude(saved(tmp_path, "time,qw,qx,qy,qz,frame\n2007-03-21T16:11:56.5,1,0,0,0,ITRF\n"), "A")
    assert sample.frame == "itrf"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,2007-03-21T01:00:00,1,0,0.2,0,", "line 2: qw: the quaternion has length 1.02"),
        ("A,2007-03-21T01:00:00,1,0,0,0,LVLH", "neither GCRF nor ITRF"),
        ("A,2007-03-21T01:00:05,1,0,0,0,\nA,2007-03-21T01:00:00,1,0,0,0,", "line 3: .* sort the table"),
        ("B,2007-03-21T01:00:00,1,0,0,0,", "no row of A, only of B"),
    ],
)
def test_bad_attitude_is_refused(tmp_path, rows, message):
    with pytest.raises(FormatError, match=message):
        list(read_attitude(saved(tmp_path, "spacecraft,time,qw,qx,qy,qz,frame\n" + rows), "A"))


def test_an_earth_fixed_attitude_is_never_taken_as_inertial(tmp_path):
    table = "Body to ITRF\ntime,qw,qx,qy,qz{}\n2007-03-21T16:11:56.5,0.8,0.36,0,-0.48{}\n"
    assert next(read_attitude(saved(tmp_path, table.format(",ref_frame", ",ITRF")), "A")).frame == "itrf"
    with pytest.raises(FormatError, match="title speaks of ITRF"):
        next(read_attitude(saved(tmp_path, table.format("", "")), "A"))
