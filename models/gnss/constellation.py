"""All that is known of the navigation satellites, and the part of it that serves at a given time."""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import groupby

import numpy as np

from relnav.models.arrays import IntArray
from relnav.models.gnss.bands import BANDS, MOST_BANDS
from relnav.models.gnss.broadcast import BroadcastSource
from relnav.models.gnss.corrected import CorrectedSource
from relnav.models.gnss.precise import PreciseSource
from relnav.models.gnss.satellites import SATELLITE_OF, SATELLITE_ROWS, SYSTEM_SPAN, SYSTEMS
from relnav.models.gnss.sources import TRANSMITTER, Latest, Locator
from relnav.models.gnss.yaw import yaw_law
from relnav.models.medians import median
from relnav.models.records import BroadcastEphemeris, ClockEpoch, Correction, OrbitEpoch, TransmitterAntenna

GnssRecord = OrbitEpoch | ClockEpoch | BroadcastEphemeris | Correction | TransmitterAntenna

NADIR_STEP_DEG = 0.25
NADIR_POINTS = 81
ANTENNA = np.dtype(
    [("offset_body_m", "f8", (MOST_BANDS, 3)), ("pattern_m", "f8", (MOST_BANDS, NADIR_POINTS)), ("yaw_law", "f8", (3,))]
)
_MOST_PRN = max(system.highest_prn for system in SYSTEMS.values())


class Constellation:
    def __init__(self, ephemeris: str) -> None:
        self.precise, self.broadcast = PreciseSource(), BroadcastSource()
        self.corrected = CorrectedSource(self.broadcast)
        self.choice_at: Callable[[int], str] = lambda time_ns: ephemeris
        self._antennas: dict[tuple[str, int], TransmitterAntenna] = {}
        self._antenna_changes_ns: list[int] = []
        self._latest_antennas = Latest()

    def apply(self, record: GnssRecord) -> None:
        if isinstance(record, BroadcastEphemeris):
            self.broadcast.add(record)
        elif isinstance(record, Correction):
            self.corrected.add(record)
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
        self.corrected.forget_before(time_ns)

    def records(self) -> list[GnssRecord]:
        return [*self._antennas.values(), *self.precise.records(), *self.broadcast.records(), *self.corrected.records()]

    def sources(self, time_ns: int) -> list[Locator]:
        """The best first."""
        if self.choice_at(time_ns) != "precise":
            return [self.broadcast.locate]
        return [self.precise.locate, self.corrected.locate, self._locate_predicted, self.broadcast.locate]

    def transmitters(self, satellites: IntArray, time_ns: int, offset_s: float = 0.0) -> np.ndarray:
        """Each from the best source that has both its orbit and its clock at that time."""
        transmitters = np.zeros(len(satellites), TRANSMITTER)
        start, sources = 0, self.sources(time_ns)
        for _, run in groupby([number // SYSTEM_SPAN for number in satellites.tolist()]):
            rows = slice(start, start := start + len(list(run)))
            own, found = satellites[rows], transmitters[rows]
            for rank, locate in enumerate(sources):
                if locate(own, time_ns, offset_s, found):
                    if math.isnan(sum(found["clock_s"].tolist())):
                        _fill_in(sources[rank:], own, time_ns, offset_s, found)
                    break
        return transmitters

    def _locate_predicted(self, satellites: IntArray, time_ns: int, offset_s: float, found: np.ndarray) -> bool:
        """A prediction knows nothing of a maneuver, for which the broadcast says "unhealthy"."""
        if covers := self.precise.locate_predicted(satellites, time_ns, offset_s, found):
            unhealthy = self.broadcast.elements(time_ns)["unhealthy"].take(satellites, mode="clip")
            found["clock_s"][unhealthy == 1.0] = np.nan
        return covers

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
        table["yaw_law"] = yaw_law("")
        for (name, start_ns), antenna in sorted(self._antennas.items()):
            if name in SATELLITE_OF and start_ns <= time_ns < (antenna.valid_until_ns or time_ns + 1):
                variations_m = antenna.pattern.variation_m.mean(axis=1)
                given_deg = antenna.pattern.angle_step_deg * np.arange(variations_m.shape[1])
                patterns_m = [np.interp(wanted_deg, given_deg, variation_m) for variation_m in variations_m]
                rows = [antenna.bands.index(band) if band in antenna.bands else -1 for band in BANDS[name[0]]]
                rows += [-1] * (MOST_BANDS - len(rows))
                table[SATELLITE_OF[name]] = (
                    antenna.offset_body_m[rows],
                    np.array(patterns_m)[rows],
                    yaw_law(antenna.block),
                )
        return table


def _fill_in(sources: list[Locator], satellites: IntArray, time_ns: int, offset_s: float, found: np.ndarray) -> None:
    """Take what the first source lacks from those after it.

    Each source's clocks have their own datum, and a receiver can absorb only one for a system. So the others'
    clocks are moved to the first one's, by the median difference over all satellites that both have.
    """
    first = int(satellites[0]) // SYSTEM_SPAN * SYSTEM_SPAN
    system = np.arange(first + 1, first + _MOST_PRN + 1)
    for locate in sources[1:]:
        lacking = np.flatnonzero(np.isnan(found["clock_s"]))
        spare = np.zeros(len(lacking), TRANSMITTER)
        if not len(lacking) or not locate(satellites[lacking], time_ns, offset_s, spare):
            continue
        if (usable := np.isfinite(spare["clock_s"])).any():
            best, other = np.zeros((2, len(system)), TRANSMITTER)
            sources[0](system, time_ns, offset_s, best)
            locate(system, time_ns, offset_s, other)
            shift_s, count = median(best["clock_s"] - other["clock_s"], np.zeros(len(system)))
            spare["clock_s"] += shift_s if count else 0.0
            found[lacking[usable]] = spare[usable]
