from dataclasses import replace

import erfa
import numpy as np
import pytest

from relnav.models.earth.frame import EarthFrame, state_rotation_of
from relnav.models.earth.hours import HOUR_NS, KEPT_HOURS, HourCache
from relnav.models.earth.tables import ARCSECOND_RAD, packaged_earth_orientation
from relnav.models.earth.waves import doodson_arguments_rad, sum_waves
from relnav.models.errors import RelnavError
from relnav.models.rtn import rtn_axes, rtn_axes_itrf_many, rtn_axes_many
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD, from_iso, gps_to_utc_ns, to_calendar, utc_to_gps_ns
from support.orbits import START_NS, STATE_GCRF, times_ns


def erfa_rotation(time_ns, pole_x, pole_y, ut1_minus_utc_s, offset_x, offset_y):
    """The recipe of the SOFA cookbook, with ERFA's own leap seconds."""
    utc = erfa.dtf2d("UTC", *to_calendar(gps_to_utc_ns(time_ns)))
    terrestrial = erfa.taitt(*erfa.utctai(*utc))
    x, y, s = erfa.xys06a(*terrestrial)
    pole = erfa.pom00(pole_x, pole_y, erfa.sp00(*terrestrial))
    return erfa.c2tcio(
        erfa.c2ixys(x + offset_x, y + offset_y, s), erfa.era00(*erfa.utcut1(*utc, ut1_minus_utc_s)), pole
    )


def test_packaged_values_are_those_of_the_iers():
    table = packaged_earth_orientation(START_NS, START_NS)
    day = table.mjd_utc.tolist().index(54183.0)
    # Bulletin B for 2007-03-24, which differs from the 20 C04 series within its errors.
    assert table.pole_x_rad[day] / ARCSECOND_RAD == pytest.approx(0.008340, abs=5e-4)
    assert table.pole_y_rad[day] / ARCSECOND_RAD == pytest.approx(0.472680, abs=5e-4)
    assert table.ut1_minus_utc_s[day] == pytest.approx(-0.0573440, abs=5e-5)


def test_the_final_series_runs_on_into_the_predictions():
    end_ns = EarthFrame().valid_until_ns
    table = packaged_earth_orientation(end_ns - 500 * DAY_NS, end_ns)
    assert (np.diff(table.mjd_utc) == 1).all()
    assert table.mjd_utc[-1] == GPS_EPOCH_MJD + end_ns // DAY_NS
    assert np.abs(np.diff(table.pole_x_rad)).max() < 0.01 * ARCSECOND_RAD
    assert np.abs(table.pole_offset_x_rad).max() < 0.002 * ARCSECOND_RAD
    with pytest.raises(RelnavError, match="astropy-iers-data"):
        packaged_earth_orientation(end_ns + 10 * DAY_NS, end_ns + 11 * DAY_NS)


@pytest.mark.parametrize("date", ["2007-03-21", "2016-12-31", "2017-01-01", "2023-03-23"])
def test_rotation_at_the_tabulated_instants_is_erfas(date):
    time_ns = utc_to_gps_ns(from_iso(date))
    table = packaged_earth_orientation(time_ns, time_ns)
    columns = table.pole_x_rad, table.pole_y_rad, table.ut1_minus_utc_s, table.pole_offset_x_rad
    expected = erfa_rotation(time_ns, *(column[3] for column in (*columns, table.pole_offset_y_rad)))
    assert np.abs(EarthFrame(subdaily=False).gcrf_to_itrf(time_ns) - expected).max() < 2e-13  # a micrometre


def test_a_record_overrides_the_tables_at_all_times_of_day():
    frame, table = EarthFrame(subdaily=False), packaged_earth_orientation(START_NS, START_NS + DAY_NS)
    frame.gcrf_to_itrf(START_NS)
    values = 1e-6, -2e-6, 0.3, 1e-9, -2e-9
    frame.apply(type(table)(table.mjd_utc, *(np.full(len(table.mjd_utc), value) for value in values)))
    wanted_ns = times_ns([0.0, *np.random.default_rng(1).uniform(0, 86400, 20)])
    expected = [erfa_rotation(time_ns, *values) for time_ns in wanted_ns.tolist()]
    assert np.abs(frame.gcrf_to_itrf_many(wanted_ns) - expected).max() < 2e-13


def test_the_earth_turns_evenly_through_a_leap_second():
    wanted_ns = from_iso("2016-12-30") + np.arange(0, 4 * 86400, 1800) * 10**9
    rotation = EarthFrame().gcrf_to_itrf_many(wanted_ns)
    turn = rotation[1:] @ rotation[:-1].mT
    assert np.ptp(np.arctan2(turn[:, 0, 1], turn[:, 0, 0])) < 5e-9  # a second is 7e-5


def test_subdaily_terms_match_the_iers_test_case():
    # The test case in ORTHO_EOP.F of the IERS Conventions software, at MJD 47100: a different form of the same model.
    arguments_rad = doodson_arguments_rad(np.array([(47100 - GPS_EPOCH_MJD) * DAY_NS]), np.zeros(1))
    x, y, ut1 = 1e6 * sum_waves("subdaily_orientation", arguments_rad)[0] / [ARCSECOND_RAD, ARCSECOND_RAD, 1.0]
    assert (x, y) == pytest.approx((-162.8386, 117.7908), abs=3.0)
    assert ut1 == pytest.approx(-23.3909, abs=0.3)


def test_velocities_are_the_rates_of_positions_and_turn_back():
    frame, seconds = EarthFrame(), np.array([3599.0, 3599.5, 3600.0, 3600.5, 3601.0])
    states = np.tile(STATE_GCRF, (5, 1))
    states[:, :3] += np.outer(seconds - 3600.0, STATE_GCRF[3:])
    itrf = frame.states_to_itrf(times_ns(seconds), states)
    assert itrf[2, 3:] == pytest.approx(np.array([1, -8, 0, 8, -1]) @ itrf[:, :3] / 6.0, abs=1e-6)
    assert state_rotation_of(frame.sky(int(times_ns(3600.0)))) @ STATE_GCRF == pytest.approx(itrf[2], abs=1e-8)
    assert frame.states_to_gcrf(times_ns(seconds), itrf) == pytest.approx(states, abs=1e-7)


def test_the_sun_crosses_the_equator_at_the_equinox():
    # 2007-03-21 00:07 UTC; 7.2 years of precession, less aberration, put it 340" short of the GCRF's x axis.
    sun_m = EarthFrame().sun_gcrf_m(np.array([from_iso("2007-03-21T00:07:40")]))[0]
    assert np.linalg.norm(sun_m) == pytest.approx(0.996 * erfa.DAU, rel=1e-3)
    assert np.hypot(*sun_m[1:]) / sun_m[0] / ARCSECOND_RAD == pytest.approx(340, abs=15)


def test_past_the_tables_the_last_day_is_held_until_a_record_extends_them():
    frame = EarthFrame(subdaily=False)
    end_ns = frame.valid_until_ns
    pole = frame.gcrf_to_itrf(end_ns + 50 * DAY_NS)[2]
    assert pole == pytest.approx(frame.gcrf_to_itrf(end_ns)[2], abs=3e-5)
    table = packaged_earth_orientation(end_ns, end_ns)
    frame.apply(replace(table, mjd_utc=table.mjd_utc + 100))
    assert frame.valid_until_ns == end_ns + 100 * DAY_NS


def test_the_cache_of_hours_is_bounded():
    computed = []
    cache = HourCache(computed.append)
    for hour in [*range(KEPT_HOURS + 1), KEPT_HOURS, 0]:
        cache[hour]
    cache.forget_before(KEPT_HOURS * HOUR_NS)
    cache[KEPT_HOURS], cache[5]
    assert computed == [*range(KEPT_HOURS + 1), 0, 5]


def test_rtn_axes_follow_position_and_inertial_velocity():
    assert rtn_axes(np.array([0.0, 7e6, 0.0, 0.0, 30.0, 7500.0])).tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    frame, axes = EarthFrame(), rtn_axes(STATE_GCRF)
    assert rtn_axes_many(STATE_GCRF[None])[0] == pytest.approx(axes, abs=1e-15)
    earth_fixed = rtn_axes_itrf_many(frame.states_to_itrf(times_ns([0]), STATE_GCRF[None]))[0]
    assert earth_fixed == pytest.approx(axes @ frame.gcrf_to_itrf(START_NS).T, abs=3e-7)
