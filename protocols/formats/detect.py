"""Reading any file into records, by way of the reader that its content calls for."""

from collections.abc import Iterator
from typing import Any, TypeVar, cast

from relnav.models import records
from relnav.models.records import Record
from relnav.protocols.formats import gnss, level1b, tables
from relnav.protocols.formats.earth.gravity import read_gravity
from relnav.protocols.formats.earth.orientation import read_erp, read_finals, read_leap_seconds
from relnav.protocols.formats.earth.space_weather import read_space_weather
from relnav.protocols.formats.gnss.observations import read_observation_times
from relnav.protocols.formats.gnss.sp3 import read_sp3_times
from relnav.protocols.formats.kinds import Kind, detect_kind
from relnav.protocols.formats.text import FormatError, Notes, Source

Wanted = TypeVar("Wanted")

RECORD_TYPES: dict[Kind, type] = {
    Kind.RINEX_OBSERVATIONS: records.ObservationEpoch,
    Kind.GPS1B: records.ObservationEpoch,
    Kind.RINEX_NAVIGATION: records.BroadcastEphemeris,
    Kind.RINEX_CLOCKS: records.ClockEpoch,
    Kind.SP3: records.OrbitEpoch,
    Kind.ANTEX: records.TransmitterAntenna,
    Kind.ICGEM: records.GravityField,
    Kind.IERS_FINALS: records.EarthOrientation,
    Kind.IGS_ERP: records.EarthOrientation,
    Kind.LEAP_SECONDS: records.LeapSeconds,
    Kind.SPACE_WEATHER: records.SpaceWeather,
    Kind.KBR1B: records.RangeSample,
    Kind.LRI1B: records.RangeSample,
    Kind.SCA1B: records.AttitudeSample,
    Kind.ATTITUDE_CSV: records.AttitudeSample,
    Kind.MANEUVER_CSV: records.Maneuver,
    Kind.OPM: records.Maneuver,
}
_ELSEWHERE = {
    Kind.RTCM: "which `relnav bridge` sends; corrections may also be listed as [gps] corrections",
    Kind.THR1B: "which belong in the mission file, as `thrusters` of their spacecraft",
}
# A table that a person typed may be past recognition; its reader can then say what is wrong with it.
_TYPED_TABLES: dict[type, Kind] = {records.Maneuver: Kind.MANEUVER_CSV, records.AttitudeSample: Kind.ATTITUDE_CSV}


def read_records(path: Source, spacecraft: str = "", notes: Notes | None = None) -> Iterator[Record]:
    """The records of a file of any kind in `RECORD_TYPES`.

    `spacecraft` names whose observations or attitude they are, or the deputy of a range.
    """
    return _read(path, detect_kind(path), spacecraft, notes)


def read_as(path: Source, record_type: type[Wanted], spacecraft: str = "") -> Iterator[Wanted]:
    """As `read_records`, for a file that has to hold records of one type."""
    return cast(Iterator[Wanted], _read(path, _kind_holding(path, record_type), spacecraft, None))


def read_times(path: Source, record_type: type, spacecraft: str = "") -> Iterator[int]:
    """The time of each record."""
    kind = _kind_holding(path, record_type)
    if kind is Kind.RINEX_OBSERVATIONS:
        return read_observation_times(path)
    if kind is Kind.SP3:
        return read_sp3_times(path)
    return (cast(Any, record).time_ns for record in _read(path, kind, spacecraft, None))


def _kind_holding(source: Source, record_type: type) -> Kind:
    try:
        kind = detect_kind(source)
    except FormatError:
        if record_type not in _TYPED_TABLES:
            raise
        return _TYPED_TABLES[record_type]
    if RECORD_TYPES.get(kind) is not record_type and kind not in _ELSEWHERE:
        wanted = " or ".join(other.value for other, held in RECORD_TYPES.items() if held is record_type)
        raise FormatError(source, None, f"holds {kind.value}, but is given in place of {wanted}")
    return kind


def _read(source: Source, kind: Kind, spacecraft: str, notes: Notes | None) -> Iterator[Record]:
    match kind:
        case Kind.RINEX_OBSERVATIONS:
            return gnss.read_observations(source, spacecraft, notes)
        case Kind.RINEX_NAVIGATION:
            return gnss.read_navigation(source, notes)
        case Kind.RINEX_CLOCKS:
            return gnss.read_clocks(source, notes)
        case Kind.SP3:
            return gnss.read_sp3(source, notes)
        case Kind.ANTEX:
            return gnss.read_antex(source, notes=notes)
        case Kind.ICGEM:
            return iter([read_gravity(source, notes=notes)])
        case Kind.IERS_FINALS:
            return iter([read_finals(source, notes)])
        case Kind.IGS_ERP:
            return iter([read_erp(source)])
        case Kind.LEAP_SECONDS:
            return iter([read_leap_seconds(source)])
        case Kind.SPACE_WEATHER:
            return read_space_weather(source)
        case Kind.GPS1B:
            return level1b.read_observations(source, spacecraft)
        case Kind.SCA1B:
            return level1b.read_attitude(source, spacecraft)
        case Kind.KBR1B | Kind.LRI1B:
            return level1b.read_ranges(source, spacecraft)
        case Kind.MANEUVER_CSV:
            return tables.read_maneuvers(source)
        case Kind.ATTITUDE_CSV:
            return tables.read_attitude(source, spacecraft)
        case Kind.OPM:
            from relnav.protocols.formats import ccsds  # slow to load

            return iter(ccsds.read_opm_maneuvers(source))
    raise FormatError(source, None, f"holds {kind.value}, {_ELSEWHERE.get(kind, 'which is not an input')}")
