"""A correction stream for a simulated flight: what turns its broadcast ephemerides into its precise products."""

from collections.abc import Iterable, Iterator

import numpy as np

from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.constellation import Constellation
from relnav.models.records import BroadcastEphemeris, ClockEpoch, Correction, ObservationEpoch, OrbitEpoch, Record

_PRNS = np.arange(1, 33)
_HOUR_NS = 3600 * NS_PER_S


def with_corrections(records: Iterable[Record]) -> Iterator[Record]:
    """The precise orbits and clocks give way to exact corrections of GPS at each epoch, for the centre of mass.

    `records` are in the order of live feeds.
    """
    precise, broadcast = Constellation("precise"), Constellation("broadcast")
    last_ns = 0
    for record in records:
        if isinstance(record, OrbitEpoch | ClockEpoch):
            precise.apply(record)
            continue
        if isinstance(record, BroadcastEphemeris):
            broadcast.apply(record)
        elif isinstance(record, ObservationEpoch) and record.time_ns >= last_ns + NS_PER_S:
            if record.time_ns // _HOUR_NS != last_ns // _HOUR_NS:
                precise.forget_before(record.time_ns - _HOUR_NS)
                broadcast.forget_before(record.time_ns - _HOUR_NS)
            last_ns = record.time_ns - record.time_ns % NS_PER_S
            yield from _corrections(last_ns, *(source.transmitters(_PRNS, last_ns) for source in (precise, broadcast)))
        yield record


def _corrections(time_ns: int, true: np.ndarray, sent: np.ndarray) -> Iterator[Correction]:
    """With the axes and signs of RTCM 10403.3."""
    known = np.isfinite(true["clock_s"] - sent["clock_s"]) & (true["source"] > 0) & (sent["source"] > 0)
    if not known.any():
        return
    true, sent = true[known], sent[known]
    turned = np.exp(-1j * EARTH_RATE_RAD_S * true["frame_age_s"]) * (true["state"][:, 0] + 1j * true["state"][:, 1])
    position_m = sent["state"][:, :3]
    error_m = position_m - np.column_stack([turned.real, turned.imag, true["state"][:, 2]])
    along = sent["state"][:, 3:] - np.cross([0.0, 0.0, EARTH_RATE_RAD_S], position_m)
    across = np.cross(position_m, along)
    orbit, clock = np.zeros((len(true), 6)), np.zeros((len(true), 3))
    for column, axis in enumerate((np.cross(along, across), along, across)):
        orbit[:, column] = np.sum(axis * error_m, axis=1) / np.linalg.norm(axis, axis=1)
    clock[:, 0] = SPEED_OF_LIGHT_M_S * (true["clock_s"] - sent["clock_s"])
    satellites, issues = tuple(f"G{prn:02}" for prn in _PRNS[known]), sent["issue"].astype(np.int64) % 256
    yield Correction("orbit", time_ns, time_ns, 1.0, 0, 0, satellites, orbit, issues, is_centre_of_mass=True)
    yield Correction("clock", time_ns, time_ns, 1.0, 0, 0, satellites, clock)
