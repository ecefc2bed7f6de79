"""All that is known of the GPS satellites, and the part of it that serves at a given time."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.formation import EphemerisChoice
from relnav.models.gnss import precise
from relnav.models.gnss.broadcast import BroadcastStore
from relnav.models.gnss.series import PRN_OF, PRN_ROWS, ROUGHNESS_SAMPLES, ProductSeries
from relnav.models.records import BroadcastEphemeris, ClockEpoch, OrbitEpoch, TransmitterAntenna

GpsRecord = OrbitEpoch | ClockEpoch | BroadcastEphemeris | TransmitterAntenna
Table = TypeVar("Table")

LEAST_PRECISE_SATELLITES = 4  # a product with fewer does not cover the epoch

NADIR_STEP_DEG = 0.25
NADIR_POINTS = 81
_DAY_NS = 86_400 * NS_PER_S


class GpsTables(NamedTuple):
    """Tables by PRN, each with the time from which its seconds count."""

    is_precise: bool
    orbits: FloatArray
    orbit_origin_ns: int
    clocks: FloatArray
    clock_origin_ns: int
    broadcast: FloatArray
    broadcast_origin_ns: int
    antennas: FloatArray  # (PRN, L1 and L2, the offset and then the pattern by nadir angle)


class GpsConstellation:
    """Precise products serve wherever they cover the epoch, and then alone: their clocks have a datum of their own."""

    def __init__(self, ephemeris: EphemerisChoice) -> None:
        self._wants_precise = ephemeris == "precise"
        self._orbits: ProductSeries[OrbitEpoch] = ProductSeries()
        self._clocks: ProductSeries[ClockEpoch] = ProductSeries()
        self._broadcast = BroadcastStore()
        self._antennas: dict[tuple[str, int], TransmitterAntenna] = {}
        self._antenna_changes_ns: list[int] = []
        self._latest: dict[str, tuple[Any, Any]] = {}  # the table of each kind that was made last

    @property
    def precise_until_ns(self) -> int | None:
        return self._orbits.times_ns[-1] if self._orbits.times_ns else None

    @property
    def broadcast_until_ns(self) -> int | None:
        return self._broadcast.valid_until_ns

    def apply(self, record: GpsRecord) -> None:
        if isinstance(record, OrbitEpoch):
            self._orbits.add(record)
            self._drop("orbits", "clocks")
        elif isinstance(record, ClockEpoch):
            self._clocks.add(record)
            self._drop("clocks")
        elif isinstance(record, BroadcastEphemeris):
            self._broadcast.add(record)
            self._drop("broadcast")
        else:
            self._antennas[record.satellite, record.valid_from_ns] = record
            ends = {record.valid_from_ns, record.valid_until_ns or record.valid_from_ns}
            self._antenna_changes_ns = sorted(ends.union(self._antenna_changes_ns))
            self._drop("antennas")

    def forget_before(self, time_ns: int) -> None:
        self._orbits.forget_before(time_ns, ROUGHNESS_SAMPLES + 1)
        self._clocks.forget_before(time_ns, ROUGHNESS_SAMPLES + 1)
        self._broadcast.forget_before(time_ns)
        self._latest.clear()

    def records(self) -> list[GpsRecord]:
        return [
            *self._antennas.values(),
            *self._orbits.epochs.values(),
            *self._clocks.epochs.values(),
            *self._broadcast.records(),
        ]

    def tables_at(self, time_ns: int) -> GpsTables:
        return self._table("all", time_ns, self._gather, time_ns)

    def _gather(self, time_ns: int) -> GpsTables:
        day_ns = time_ns - time_ns % _DAY_NS
        choice = day_ns, bisect_right(self._broadcast.changes_ns, time_ns)
        broadcast = self._table("broadcast", choice, self._broadcast.table, time_ns, day_ns)
        antennas = self._table(
            "antennas", bisect_right(self._antenna_changes_ns, time_ns), self._antenna_table, time_ns
        )
        orbit_index = self._orbits.interval_at(time_ns) if self._wants_precise else None
        if orbit_index is not None:
            orbits = self._table("orbits", orbit_index, precise.orbit_polynomials, self._orbits, orbit_index)
            series: ProductSeries
            for series in (self._clocks, self._orbits):
                index = series.interval_at(time_ns)
                if index is None:
                    continue
                clocks = self._table("clocks", (series, index), precise.clock_lines, series, index)
                if precise.usable_satellites(orbits, clocks) >= LEAST_PRECISE_SATELLITES:
                    origin_ns = self._orbits.times_ns[orbit_index]
                    return GpsTables(
                        True, orbits, origin_ns, clocks, series.times_ns[index], broadcast, day_ns, antennas
                    )
        return GpsTables(False, precise.NO_ORBITS, day_ns, precise.NO_CLOCKS, day_ns, broadcast, day_ns, antennas)

    def _table(self, kind: str, key: Any, make: Callable[..., Table], *arguments: Any) -> Table:
        latest = self._latest.get(kind)
        if latest is None or latest[0] != key:
            latest = self._latest[kind] = key, make(*arguments)
        return latest[1]

    def _drop(self, *kinds: str) -> None:
        for kind in ("all", *kinds):
            self._latest.pop(kind, None)

    def _antenna_table(self, time_ns: int) -> FloatArray:
        """Patterns are averaged over azimuth, and keep their last value beyond their largest nadir angle."""
        table = np.zeros((PRN_ROWS, 2, 3 + NADIR_POINTS))
        for (satellite, start_ns), antenna in sorted(self._antennas.items()):
            if satellite in PRN_OF and start_ns <= time_ns < (antenna.valid_until_ns or time_ns + 1):
                table[PRN_OF[satellite], :, :3] = antenna.offset_body_m
                for band, variation_m in enumerate(antenna.pattern.variation_m.mean(axis=1)):
                    given_deg = antenna.pattern.angle_step_deg * np.arange(len(variation_m))
                    wanted_deg = NADIR_STEP_DEG * np.arange(NADIR_POINTS)
                    table[PRN_OF[satellite], band, 3:] = np.interp(wanted_deg, given_deg, variation_m)
        return table
