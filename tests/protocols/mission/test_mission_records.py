"""A mission's files as one stream: the order of sending, windows, and the joining of files."""

from collections import Counter

import pytest

from relnav.models import records
from relnav.models.gnss.series import CLOCK_LOOKAHEAD_SAMPLES, ORBIT_LOOKAHEAD_SAMPLES
from relnav.protocols.formats.series import joined
from relnav.protocols.formats.text import FormatError
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.protocols.mission.records import mission_records, mission_span
from support.gnss_files import antex_antenna, antex_header, gps_ns, observation_file, save, sp3_file
from support.missions import MISSION, TIMES_S, small_mission


def of_type(stream, record_type):
    return [record for record in stream if isinstance(record, record_type)]


def test_each_epoch_comes_after_what_it_needs_and_before_later_broadcasts(tmp_path):
    mission = load_mission(small_mission(tmp_path))
    assert mission_span(mission) == (gps_ns(TIMES_S[0]), gps_ns(TIMES_S[-1]))
    latest, counts = {}, Counter()
    for record in mission_records(mission):
        if isinstance(record, records.ObservationEpoch):
            assert latest.get(records.ObservationEpoch, 0) <= record.time_ns
            assert latest[records.OrbitEpoch] >= record.time_ns + ORBIT_LOOKAHEAD_SAMPLES * 900 * 10**9
            assert latest[records.ClockEpoch] >= record.time_ns + CLOCK_LOOKAHEAD_SAMPLES * 30 * 10**9
            assert counts[records.BroadcastEphemeris] == (2 if record.time_ns < gps_ns(36_200) else 4)
            assert counts[records.TransmitterAntenna] == 6
            assert counts[records.LeapSeconds] == counts[records.EarthOrientation] == counts[records.SpaceWeather] == 1
        latest[type(record)] = getattr(record, "time_ns", None)
        counts[type(record)] += 1
    assert counts[records.ObservationEpoch] == 2 * len(TIMES_S)


def test_a_broadcast_run_gets_no_precise_products(tmp_path):
    stream = list(mission_records(load_mission(small_mission(tmp_path)), "broadcast"))
    assert of_type(stream, records.BroadcastEphemeris) and not of_type(stream, records.OrbitEpoch | records.ClockEpoch)


@pytest.mark.parametrize(
    ("old", "new", "ephemeris", "message"),
    [
        ('broadcast = "gps.nav"', "", "broadcast", r"needs GPS files under \[gps\] broadcast"),
        ('orbits = "*.sp3"', "", "precise", r"needs GPS files under \[gps\] orbits"),
        ('"*.sp3"', '"gps.clk"', None, "holds RINEX clocks, but is given in place of SP3 orbits"),
        ("observations =", "#", None, "lists no observations"),
    ],
)
def test_a_run_without_its_files_is_refused(tmp_path, old, new, ephemeris, message):
    mission = load_mission(small_mission(tmp_path, MISSION.replace(old, new)))
    with pytest.raises(FormatError, match=message):
        list(mission_records(mission, ephemeris))


def test_orbits_of_another_day_draw_a_warning(tmp_path, caplog):
    mission = load_mission(small_mission(tmp_path))
    mission_records(mission)
    assert not caplog.text
    save(tmp_path, sp3_file(range(86_400, 172_800, 900)), "gps.sp3")
    mission_records(mission)
    assert "orbit files do not cover 2021-03-06T10:00" in caplog.text


def test_a_window_reads_no_further_into_other_days_than_their_start(tmp_path):
    path = small_mission(tmp_path)
    for day in (-4, -3, -2, -1, 1, 2):
        lines = observation_file([day * 86_400 + 60 * minute for minute in range(5)])
        save(tmp_path, lines if day == -1 else [*lines, "damage", "that would be an error"], f"a{day}.rnx")
    _, _, epochs, _ = mission_observations(load_mission(path), None, gps_ns(36_060), gps_ns(36_180))
    assert [epoch.time_ns for epoch in epochs["A"]] == [gps_ns(time) for time in (36_060, 36_120, 36_180)]


def test_models_are_renewed_when_the_data_run_past_a_week(tmp_path):
    path = small_mission(tmp_path)
    save(tmp_path, observation_file([10 * 86_400]), "a-later.rnx")
    tables = of_type(mission_records(load_mission(path)), records.EarthOrientation)
    assert len(tables) == 2 and tables[1].mjd_utc[0] < 59_289 < tables[1].mjd_utc[-1]


def test_a_receiver_pattern_and_burns_are_sent_for_their_spacecraft(tmp_path):
    text = 'maneuvers = "burns.csv"\n' + MISSION.replace("area_m2 = 1.1", 'area_m2 = 1.1\nantex = "patch.atx"')
    save(tmp_path, antex_header() + antex_antenna("PATCH"), "patch.atx")
    burns = ["spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s", "b,2021-03-06T10:30:00,10,0,0.01,0"]
    save(tmp_path, burns, "burns.csv")
    mission = load_mission(small_mission(tmp_path, text))
    found = of_type(mission_records(mission), records.ReceiverAntenna | records.Maneuver)
    assert [record.spacecraft for record in found] == ["B", "B"]
    save(tmp_path, [burns[0], "C" + burns[1][1:]], "burns.csv")
    with pytest.raises(FormatError, match="has a burn of 'C', but the spacecraft are A, B"):
        list(mission_records(mission))


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([(3, 6), (0, 3)], "1110000"),  # days that share their midnight, in either order
        ([(0, 6), (2, 3)], "0011000"),  # a short file inside a long one
        ([(0, 4), (1, 5), (2, 6)], "0122222"),  # ultra-rapid orbits
        ([(0, 6), (0, 6)], "1111111"),
    ],
)
def test_overlapping_files_join_without_a_seam(tmp_path, spans, expected):
    paths = [
        save(tmp_path, sp3_file(range(900 * first, 900 * last + 1, 900), x=index), str(index))
        for index, (first, last) in enumerate(spans)
    ]
    found = list(joined(paths, records.OrbitEpoch))
    assert [epoch.time_ns for epoch in found] == [gps_ns(900 * step) for step in range(7)]
    assert "".join(f"{epoch.position_itrf_m[0, 0] / 1e3:.0f}" for epoch in found) == expected


def test_an_epoch_that_repeats_or_goes_back_is_left_out_with_a_warning(tmp_path, caplog):
    found = joined([save(tmp_path, observation_file([0, 10, 10, 5, 20]))], records.ObservationEpoch)
    assert [epoch.time_ns for epoch in found] == [gps_ns(0), gps_ns(10), gps_ns(20)]
    assert "is out of order" in caplog.text


def test_the_flight_excerpt_loads_unchanged(shared_data):
    formation, _, epochs, _ = mission_observations(load_mission(shared_data / "flight/gracefo-2023-082/mission.toml"))
    assert formation.ephemeris == "precise"
    assert {name: len(found) for name, found in epochs.items()} == {"C": 193, "D": 193}  # 96 minutes at 30 s
