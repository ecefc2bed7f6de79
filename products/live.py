"""Live solutions as they are stored, and a reader of them for the product worker and the report."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import msgpack
import numpy as np

from relnav.filters.solution import BaselineSolution, Column, Doubt, EpochSolution, Event, Status
from relnav.models.arrays import IntArray
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.solutions import SolutionStore
from relnav.protocols.products.solution import Samples
from relnav.protocols.wire.limits import MAX_TIME_NS

_STATUSES = {status.value: status for status in Status}


def pack_solution(solution: EpochSolution) -> tuple[int, bytes | None, bytes]:
    """A row of the store: words and counts in msgpack, and every number in one block of little-endian doubles.

    What came after the first version is in a map for the chief and for each baseline, which older rows lack.
    """
    arrays = [solution.position_itrf_m, solution.velocity_itrf_m_s, solution.sigma_rtn_m, solution.satellites]
    baselines = []
    for baseline in solution.baselines:
        arrays += [baseline.position_itrf_m, baseline.velocity_itrf_m_s, baseline.position_rtn_m, baseline.sigma_rtn_m]
        arrays.append(baseline.satellites)
        added = {"protection_m": float(baseline.protection_m), "doubts": baseline.doubts}
        baselines.append((baseline.deputy, baseline.status, bool(baseline.converged), len(baseline.satellites), added))
    numbers = np.concatenate(arrays, axis=None, dtype="<f8").tobytes()
    chief = (solution.status, solution.ephemeris, float(solution.clock_offset_s), len(solution.satellites))
    body = msgpack.packb(((*chief, {"ephemeris_source": solution.ephemeris_source}), baselines, len(Column), numbers))
    return solution.time_ns, _pack_events(solution.events) if solution.events else None, body


def unpack_solution(time_ns: int, events: bytes | None, body: bytes) -> EpochSolution:
    (status, ephemeris, clock_offset_s, count, *later), heads, width, block = msgpack.unpackb(body)
    numbers = np.frombuffer(block, "<f8").copy()
    end = 9 + count * width
    satellites = numbers[9:end].reshape(count, width)
    baselines = []
    for deputy, baseline_status, converged, count, *rest in heads:
        added = rest[0] if rest else {}
        start, end = end, end + 12 + count * width
        own = numbers[start:end]
        vectors, table = (own[:3], own[3:6], own[6:9], own[9:12]), own[12:].reshape(count, width)
        protection_m, doubts = added.get("protection_m", math.nan), tuple(map(Doubt, added.get("doubts", ())))
        baselines.append(
            BaselineSolution(deputy, _STATUSES[baseline_status], converged, *vectors, table, protection_m, doubts)
        )
    return EpochSolution(
        time_ns=time_ns,
        status=_STATUSES[status],
        ephemeris=ephemeris,
        position_itrf_m=numbers[:3],
        velocity_itrf_m_s=numbers[3:6],
        sigma_rtn_m=numbers[6:9],
        clock_offset_s=clock_offset_s,
        satellites=satellites,
        baselines=tuple(baselines),
        events=_unpack_events(events) if events else (),
        ephemeris_source=later[0]["ephemeris_source"] if later else "",
    )


def plain_details(event: Event) -> dict[str, float | int | str]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in event.details.items()}


def _pack_events(events: Sequence[Event]) -> bytes:
    return msgpack.packb(
        [(int(event.time_ns), event.kind, event.message, event.spacecraft, plain_details(event)) for event in events]
    )


def _unpack_events(packed: bytes) -> tuple[Event, ...]:
    return tuple(Event(*fields) for fields in msgpack.unpackb(packed))


class LiveReader(SolutionStore):
    """The live results in an output folder at one moment. Spans include both ends, and a daemon may be running."""

    def __init__(self, folder: Path) -> None:
        super().__init__(OutputFolder(folder).solutions)

    def times_ns(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> IntArray:
        return np.array(self._select("time_ns FROM solutions WHERE", start_ns, end_ns).fetchall(), np.int64).ravel()

    def solutions(
        self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS, stride: int = 1
    ) -> Iterator[EpochSolution]:
        return (unpack_solution(*row) for row in islice(self.rows(start_ns, end_ns), 0, None, stride))

    def revised_solutions(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> Iterator[EpochSolution]:
        return (unpack_solution(*row) for row in self.revised_rows(start_ns, end_ns))

    def events(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> list[Event]:
        rows = self._select("events FROM solutions WHERE events NOT NULL AND", start_ns, end_ns)
        return [event for (packed,) in rows for event in _unpack_events(packed)]

    def residuals(self, deputy: str, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> Samples:
        """Of the live range validation, in metres."""
        rows = dict(self._select("time_ns, residual_m FROM residuals WHERE deputy = ? AND", deputy, start_ns, end_ns))
        return Samples(np.array(list(rows), np.int64), np.array(list(rows.values()), np.float64))
