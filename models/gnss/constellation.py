"""All that is known of the navigation satellites, and the part of it that serves at a given time."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import groupby

import numpy as np

from relnav.models.arrays import IntArray
from relnav.models.gnss.bands import BANDS, MOST_BANDS
from relnav.models.gnss.broadcast import BroadcastSource
from relnav.models.gnss.precise import PreciseSource
from relnav.models.gnss.satellites import SATELLITE_OF, SATELLITE_ROWS, SYSTEM_SPAN, SYSTEMS
from relnav.models.gnss.sources import TRANSMITTER, Latest, OrbitSource
from relnav.models.records import BroadcastEphemeris, ClockEpoch, OrbitEpoch, TransmitterAntenna

GnssRecord = OrbitEpoch | ClockEpoch | BroadcastEphemeris | TransmitterAntenna

NADIR_STEP_DEG = 0.25
NADIR_POINTS = 81
ANTENNA = np.dtype([("offset_body_m", "f8", (MOST_BANDS, 3)), ("pattern_m", "f8", (MOST_BANDS, NADIR_POINTS))])


class Constellation:
    def __init__(self, ephemeris: str) -> None:
        self.precise, self.broadcast = PreciseSource(), BroadcastSource()
        self.choice_at: Callable[[int], str] = lambda time_ns: ephemeris
        self._antennas: dict[tuple[str, int], TransmitterAntenna] = {}
        self._antenna_changes_ns: list[int] = []
        self._latest_antennas = Latest()

    def apply(self, record: GnssRecord) -> None:
        if isinstance(record, BroadcastEphemeris):
            self.broadcast.add(record)
        elif isinstance(record, TransmitterAntenna):
            self._antennas[record.satellite, record.valid_from_ns] = record
            ends = {record.valid_from_ns, record.valid_until_ns or record.valid_from_ns}
            self._antenna_changes_ns = sorted(ends.union(self._antenna_changes_ns))
            self._latest_antennas.key = None
        else:
            self.precise.add(record)

    def forget_before(self, time_ns: int) -> None:
        self.precise.forget_before(time_ns)
        self.broadcast.forget_before(time_ns)

    def records(self) -> list[GnssRecord]:
        return [*self._antennas.values(), *self.precise.records(), *self.broadcast.records()]

    def sources(self, time_ns: int) -> list[OrbitSource]:
        return [self.precise, self.broadcast] if self.choice_at(time_ns) == "precise" else [self.broadcast]

    def transmitters(self, satellites: IntArray, time_ns: int, offset_s: float = 0.0) -> np.ndarray:
        """Each from the first source that covers its system at that time.

        A satellite that this source lacks gets no other: it may be maneuvering, and each source's clocks have their own
        datum, which only the receiver's bias of a whole system can absorb.
        """
        transmitters = np.zeros(len(satellites), TRANSMITTER)
        places = [number // SYSTEM_SPAN for number in satellites.tolist()]
        start = 0
        for _, run in groupby(places):
            rows = slice(start, start := start + len(list(run)))
            for source in self.sources(time_ns):
                if source.locate(satellites[rows], time_ns, offset_s, transmitters[rows]):
                    break
        return transmitters

    def systems_without_orbits(self, satellites: IntArray, time_ns: int) -> list[str]:
        """The names of the systems of these satellites of which no source has any satellite at this time."""
        places, names = set((satellites // SYSTEM_SPAN).tolist()), []
        for system in SYSTEMS.values():
            if system.offset // SYSTEM_SPAN in places:
                found = self.transmitters(system.offset + np.arange(1, system.highest_prn + 1), time_ns)
                if not np.isfinite(found["clock_s"][found["source"] > 0]).any():
                    names.append(system.name)
        return names

    def antennas(self, time_ns: int) -> np.ndarray:
        """An `ANTENNA` for each satellite, in the order of its system's bands; zero where none is known."""
        return self._latest_antennas.get(bisect_right(self._antenna_changes_ns, time_ns), self._antenna_table, time_ns)

    def _antenna_table(self, time_ns: int) -> np.ndarray:
        """Patterns are averaged over azimuth, and keep their last value beyond their largest nadir angle."""
        table, wanted_deg = np.zeros(SATELLITE_ROWS, ANTENNA), NADIR_STEP_DEG * np.arange(NADIR_POINTS)
        for (name, start_ns), antenna in sorted(self._antennas.items()):
            if name in SATELLITE_OF and start_ns <= time_ns < (antenna.valid_until_ns or time_ns + 1):
                variations_m = antenna.pattern.variation_m.mean(axis=1)
                given_deg = antenna.pattern.angle_step_deg * np.arange(variations_m.shape[1])
                patterns_m = [np.interp(wanted_deg, given_deg, variation_m) for variation_m in variations_m]
                rows = [antenna.bands.index(band) if band in antenna.bands else -1 for band in BANDS[name[0]]]
                rows += [-1] * (MOST_BANDS - len(rows))
                table[SATELLITE_OF[name]] = antenna.offset_body_m[rows], np.array(patterns_m)[rows]
        return table
