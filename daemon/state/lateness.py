"""Which of the epochs that are solved already a record would have changed, had it come in time."""

from dataclasses import astuple

from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.gnss.series import CLOCK_LOOKAHEAD_SAMPLES, ORBIT_LOOKAHEAD_SAMPLES
from relnav.models.records import (
    AttitudeSample,
    ClockEpoch,
    EarthOrientation,
    EnvironmentRecord,
    Maneuver,
    ObservationEpoch,
    OrbitEpoch,
    SpacecraftChange,
    TransmitterAntenna,
)
from relnav.models.signals.receivers import LONGEST_ATTITUDE_GAP_NS
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD
from relnav.protocols.journal.reader import REACH_NS
from relnav.protocols.wire.limits import MAX_TIME_NS
from relnav.protocols.wire.messages import TYPE_NAMES

Span = tuple[int, int]

_ROW_SHIFT_NS = 120 * NS_PER_S  # a time tag also decides where the rows of a gap just before it lie
_COARSEST_INTERVAL_S = 900.0  # a sample's neighbours may be of another product, and this far apart
_ORIENTATION_DAYS = 2  # to either side of a day, in which its values are interpolated


def observation_span(epoch: ObservationEpoch) -> Span:
    return epoch.time_ns - _ROW_SHIFT_NS, epoch.time_ns


def changed_span(record: EnvironmentRecord, environment: Environment, solved_ns: int) -> Span | None:
    """The times on which a record bears, or None if they all lie after `solved_ns`. Ask before it is applied.

    A kind of record that is not named here bears on the times from its `time_ns` on, or on all if it has none.
    """
    first_ns = getattr(record, "time_ns", -MAX_TIME_NS)
    reach_ns = REACH_NS.get(TYPE_NAMES[type(record)])
    last_ns = MAX_TIME_NS if reach_ns is None else first_ns + reach_ns
    match record:
        case OrbitEpoch() | ClockEpoch():
            samples = (ORBIT_LOOKAHEAD_SAMPLES if isinstance(record, OrbitEpoch) else CLOCK_LOOKAHEAD_SAMPLES) - 0.5
            if first_ns - samples * record.interval_s * NS_PER_S > solved_ns:
                return None
            first_ns -= round(samples * max(record.interval_s, _COARSEST_INTERVAL_S) * NS_PER_S)
            if all(environment.formation_at(time_ns).ephemeris != "precise" for time_ns in (first_ns, solved_ns)):
                return None
        case AttitudeSample():
            previous_ns = environment.receivers.last_attitude_ns(record.spacecraft, before_ns=first_ns)
            if first_ns > solved_ns and (previous_ns is None or previous_ns >= solved_ns):
                return None
            first_ns -= LONGEST_ATTITUDE_GAP_NS
        case Maneuver():
            first_ns, last_ns = record.start_ns, record.start_ns + round(record.duration_s * NS_PER_S)
        case SpacecraftChange():
            first_ns = environment.changes.bears_from_ns(environment.founded, record)
        case TransmitterAntenna():
            first_ns, last_ns = record.valid_from_ns, record.valid_until_ns or MAX_TIME_NS
        case EarthOrientation():
            if not (days := _new_days(record, environment)):
                return None
            first_ns = (days[0] - GPS_EPOCH_MJD - _ORIENTATION_DAYS) * DAY_NS
            last_ns = (days[-1] - GPS_EPOCH_MJD + _ORIENTATION_DAYS) * DAY_NS
    return (first_ns, last_ns) if first_ns <= solved_ns else None


def _new_days(table: EarthOrientation, environment: Environment) -> list[int]:
    """Tables overlap, so most of their days repeat what is known, or was known and is forgotten."""
    known = {
        day
        for held in environment.frame.records()
        if isinstance(held, EarthOrientation)
        for day in zip(*astuple(held), strict=True)
    }
    first_mjd = min((day[0] for day in known), default=0.0)
    return [round(day[0]) for day in zip(*astuple(table), strict=True) if day[0] >= first_mjd and day not in known]
