"""The records of a mission that are sent ahead of all data: models of the Earth, antennas and announced burns."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from relnav.models.earth.midnights import at_midnights
from relnav.models.earth.tables import packaged_earth_orientation
from relnav.models.errors import RelnavError
from relnav.models.records import AttitudeSample, EarthOrientation, EnvironmentRecord, Maneuver, SpaceWeather
from relnav.models.time import DAY_NS, packaged_leap_seconds, to_mjd
from relnav.protocols.formats.detect import read_as
from relnav.protocols.formats.earth.gravity import read_gravity
from relnav.protocols.formats.earth.orientation import read_leap_seconds
from relnav.protocols.formats.earth.space_weather import read_space_weather
from relnav.protocols.formats.gnss import read_antex, read_receiver_antenna
from relnav.protocols.formats.level1b.thrusters import read_burns, read_firings
from relnav.protocols.formats.series import joined, named_day_ns
from relnav.protocols.formats.text import FormatError, Source
from relnav.protocols.mission.mission import Mission

_HOUR_NS = DAY_NS // 24
_ORIENTATION_MARGIN_DAYS = 5


def static_records(
    mission: Mission, start_ns: int | None = None, end_ns: int | None = None
) -> Iterator[EnvironmentRecord]:
    """Those that bear on the span; without a span, all that the mission's files hold.

    The packaged leap seconds and, given a span, the packaged Earth orientation are among them, so that a journal
    replays to the same bits after the package that holds those tables has been updated.
    """
    yield from mission.changes
    yield read_leap_seconds(mission.leap_seconds) if mission.leap_seconds else packaged_leap_seconds()
    if start_ns is not None and end_ns is not None:
        try:
            yield packaged_earth_orientation(start_ns, end_ns)
        except RelnavError:
            if not mission.earth_orientation:
                raise
    yield from _orientation_from_files(mission, start_ns, end_ns)
    yield from _space_weather(mission, start_ns, end_ns)
    for source in mission.antex:
        yield from read_antex(source, start_ns, end_ns)
    for name, files in mission.files.items():
        if files.antex:
            yield read_receiver_antenna(files.antex, name, files.antex_type, start_ns)
    if mission.gravity:
        yield read_gravity(mission.gravity, start_ns)
    for burn in sorted(announced_burns(mission, start_ns, end_ns), key=lambda burn: burn.start_ns):
        if _touches(burn.start_ns - DAY_NS, burn.start_ns + DAY_NS, start_ns, end_ns):
            yield burn


def _touches(first_ns: float, last_ns: float, start_ns: int | None, end_ns: int | None) -> bool:
    return (start_ns is None or last_ns >= start_ns) and (end_ns is None or first_ns <= end_ns)


def _orientation_from_files(mission: Mission, start_ns: int | None, end_ns: int | None) -> Iterator[EarthOrientation]:
    first = -np.inf if start_ns is None else to_mjd(start_ns) - _ORIENTATION_MARGIN_DAYS
    last = np.inf if end_ns is None else to_mjd(end_ns) + _ORIENTATION_MARGIN_DAYS
    off_midnight: dict[float, list[float]] = {}  # the rows of all such files are needed together
    for source in mission.earth_orientation:
        for table in read_as(source, EarthOrientation):
            if (wanted := (table.mjd_utc >= first) & (table.mjd_utc <= last)).any():
                columns = np.array([getattr(table, column.name)[wanted] for column in fields(table)])
                if (columns[0] % 1).any():
                    off_midnight |= {row[0]: row for row in columns.T.tolist()}
                else:
                    for day in columns[0].tolist():  # a file that is listed later replaces the days that it covers
                        off_midnight = {mjd: row for mjd, row in off_midnight.items() if abs(mjd - day) >= 1}
                    yield EarthOrientation(*columns)
    if off_midnight:
        yield at_midnights(EarthOrientation(*np.array(sorted(off_midnight.values())).T.copy()))


def _space_weather(mission: Mission, start_ns: int | None, end_ns: int | None) -> Iterator[SpaceWeather]:
    if mission.space_weather:
        yield mission.space_weather
    if mission.space_weather_file:
        days = list(read_space_weather(mission.space_weather_file))
        earlier = sum(start_ns is not None and day.time_ns <= start_ns - DAY_NS for day in days)
        yield from (day for day in days[max(0, earlier - 1) :] if end_ns is None or day.time_ns <= end_ns + DAY_NS)


def announced_burns(mission: Mission, start_ns: int | None = None, end_ns: int | None = None) -> Iterator[Maneuver]:
    """From the lists and from the thrusters. A span only spares the reading of other days' thruster files."""
    for source in mission.maneuvers:
        yield from listed_burns(mission, source)
    for spacecraft in mission.spacecraft:
        for source in mission.files[spacecraft.name].thrusters:
            day_ns = named_day_ns(source)
            if day_ns is None or _touches(day_ns - DAY_NS, day_ns + 2 * DAY_NS, start_ns, end_ns):
                attitude = _attitude_around_firings(mission, spacecraft.name, source)
                yield from read_burns(source, spacecraft.name, spacecraft.mass_kg, attitude)


def listed_burns(mission: Mission, source: Source) -> Iterator[Maneuver]:
    names = {name.lower(): name for name in mission.files}
    for burn in read_as(source, Maneuver):
        if burn.spacecraft.lower() not in names:
            known = ", ".join(mission.files)
            raise FormatError(source, None, f"has a burn of {burn.spacecraft!r}, but the spacecraft are {known}")
        yield replace(burn, spacecraft=names[burn.spacecraft.lower()])


def _attitude_around_firings(mission: Mission, spacecraft: str, thrusters: Source) -> Iterator[AttitudeSample]:
    firings = read_firings(thrusters)
    span_ns = (firings[0].start_ns - _HOUR_NS, firings[-1].stop_ns + _HOUR_NS)
    yield from joined(mission.files[spacecraft].attitude, AttitudeSample, spacecraft, *span_ns)
