"""Joins overlapping arcs without a step.

An arc is weakest at its ends, so the weight passes from one arc to the next over the middle half of their overlap,
along a curve with no kink. Whatever cannot be averaged (status, residuals, burns) changes arc at the very middle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.gnss.sources import SOURCE_NAMES
from relnav.models.time import DAY_NS, from_iso, to_iso
from relnav.protocols.products.catalogue import Burn, Product
from relnav.protocols.products.solution import ARRAYS, Solution, Track, in_rtn, read_solution
from relnav.protocols.wire.limits import MAX_TIME_NS

_SAME_BURN_NS = 120 * NS_PER_S  # two arcs' estimates of the start of one unannounced burn are closer than this
_STAND_IN_WEIGHT = 1e-12  # lets an arc fill rows for which its neighbour has no solution


@dataclass(frozen=True, slots=True)
class _Junction:
    middle_ns: int
    half_width_ns: int = 0

    def passed(self, times_ns: IntArray) -> FloatArray:
        """From 0 before it to 1 after it."""
        along = np.clip(0.5 + 0.5 * (times_ns - self.middle_ns + 0.5) / max(self.half_width_ns, 0.5), 0.0, 1.0)
        return along * along * (3.0 - 2.0 * along)


@dataclass(frozen=True, slots=True)
class _Link:
    product: Product
    entry: _Junction
    exit: _Junction


@dataclass(frozen=True, slots=True, eq=False)
class Day:
    date: str
    solution: Solution
    burns: list[Burn]
    overlaps: list[dict[str, Any]]


def day_numbers(first_ns: int, last_ns: int) -> range:
    return range(first_ns // DAY_NS, last_ns // DAY_NS + 1)


def date_of(day_number: int) -> str:
    return to_iso(day_number * DAY_NS)[:10]


class Chain:
    def __init__(self, folder: Path, products: Sequence[Product], names: Sequence[str] = ()) -> None:
        """`products` are those in force in `folder`. Each day has a track for each of their spacecraft, and `names`."""
        self._folder = folder
        members = (member["name"] for product in products for member in product.formation.get("spacecraft", ()))
        self._names = list(dict.fromkeys([*names, *members]))
        junctions = [
            _Junction((earlier.last_ns + later.first_ns + 1) // 2, max(0, earlier.last_ns - later.first_ns) // 4)
            for earlier, later in pairwise(products)
        ]
        ends = pairwise([_Junction(-MAX_TIME_NS), *junctions, _Junction(MAX_TIME_NS)])
        self._links = [_Link(product, *pair) for product, pair in zip(products, ends, strict=False)]

    def days(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> Iterator[Day]:
        """Those that have rows in a span, one in memory at a time."""
        numbers = {n for link in self._links for n in day_numbers(link.product.first_ns, link.product.last_ns)}
        for number in sorted(numbers):
            first_ns, stop_ns = max(start_ns, number * DAY_NS), min(end_ns + 1, (number + 1) * DAY_NS)
            if first_ns < stop_ns and (day := self._day(date_of(number), first_ns, stop_ns)):
                yield day

    def _day(self, date: str, start_ns: int, stop_ns: int) -> Day | None:
        links = [link for link in self._links if link.product.first_ns < stop_ns and link.product.last_ns >= start_ns]
        arcs = [
            (link, read_solution(self._folder / link.product.name / ARRAYS).with_tracks(self._names)) for link in links
        ]
        times_ns = np.unique(np.concatenate([np.zeros(0, np.int64), *(arc.times_ns for _, arc in arcs)]))
        times_ns = times_ns[(times_ns >= start_ns) & (times_ns < stop_ns)]
        if not len(times_ns):
            return None
        tracks = {name: _blend(arcs, name, times_ns, start_ns, stop_ns) for name in arcs[0][1].tracks}
        overlaps = [
            _overlap(link, earlier, following, later)
            for (link, earlier), (following, later) in pairwise(arcs)
            if link.exit.half_width_ns and start_ns <= link.exit.middle_ns < stop_ns
        ]
        burns = [burn for burn in _burns(links) if start_ns <= _burn_time_ns(burn) < stop_ns]
        return Day(date, Solution(times_ns, tracks, _sources(arcs, times_ns)), burns, overlaps)


def _blend(arcs: Sequence[tuple[_Link, Solution]], name: str, times_ns: IntArray, start_ns: int, stop_ns: int) -> Track:
    size = len(times_ns)
    mean, total, heaviest = np.full((size, 9), np.nan), np.zeros(size), np.full(size, -1.0)
    status, satellites = np.full(size, "", "U8"), np.zeros((size, 2), np.int64)
    owned = []
    for link, arc in arcs:
        track = arc.tracks[name]
        _, rows, own = np.intersect1d(times_ns, arc.times_ns, assume_unique=True, return_indices=True)
        values = np.hstack([track.state_itrf[own], track.sigma_rtn_m[own]])
        solved = np.isfinite(track.position_itrf_m[own]).any(axis=1)
        weight = link.entry.passed(times_ns[rows]) * (1.0 - link.exit.passed(times_ns[rows]))
        weight = np.where(solved, weight + _STAND_IN_WEIGHT, 0.0)
        leads = weight > heaviest[rows]
        status[rows[leads]], satellites[rows[leads]] = track.status[own[leads]], track.satellites[own[leads]]
        heaviest[rows[leads]] = weight[leads]

        rows, values, weight = rows[solved], values[solved], weight[solved, None]
        before = total[rows, None]
        mean[rows] = np.where(before > 0.0, values + (mean[rows] - values) * before / (before + weight), values)
        total[rows] += weight[:, 0]

        owned.append(track.between(max(start_ns, link.entry.middle_ns), min(stop_ns, link.exit.middle_ns)))
    state, sigma_m = np.hsplit(mean, [6])
    return replace(Track.chained(owned), state_itrf=state, sigma_rtn_m=sigma_m, status=status, satellites=satellites)


def _sources(arcs: Sequence[tuple[_Link, Solution]], times_ns: IntArray) -> NDArray[np.str_]:
    """Where arcs are blended, the lesser of their sources."""
    names, ranks = np.array(["none", "", *SOURCE_NAMES[:-1]]), np.zeros(len(times_ns), np.int64)
    for link, arc in arcs:
        _, rows, own = np.intersect1d(times_ns, arc.times_ns, assume_unique=True, return_indices=True)
        weighs = link.entry.passed(times_ns[rows]) * (1.0 - link.exit.passed(times_ns[rows])) > 0.0
        ranks[rows] = np.maximum(ranks[rows], weighs * (arc.ephemeris_source[own, None] == names).argmax(axis=1))
    return names[ranks]


def _overlap(link: _Link, earlier: Solution, following: _Link, later: Solution) -> dict[str, Any]:
    """The later arc less the earlier, over the span in which they are blended."""
    common_ns, rows, later_rows = np.intersect1d(earlier.times_ns, later.times_ns, return_indices=True)
    inside = abs(common_ns - link.exit.middle_ns) <= link.exit.half_width_ns
    rows, later_rows = rows[inside], later_rows[inside]
    rms_mm = {}
    for name, track in earlier.tracks.items():
        offsets_m = later.tracks[name].position_itrf_m[later_rows] - track.position_itrf_m[rows]
        offsets_m = in_rtn(earlier.chief.state_itrf[rows], offsets_m)
        offsets_m = offsets_m[np.isfinite(offsets_m).all(axis=1)]
        if len(offsets_m):
            rms_mm[name] = (1e3 * np.sqrt((offsets_m**2).mean(axis=0))).tolist()
    names = {"earlier": link.product.name, "later": following.product.name}
    return {"time": to_iso(link.exit.middle_ns), **names, "rms_rtn_mm": rms_mm}


def _burn_time_ns(burn: Burn) -> int:
    return from_iso(burn.get("planned_start") or burn["start"])


def _burns(links: Sequence[_Link]) -> list[Burn]:
    """Each burn once. An estimated start may fall on either side of a junction, depending on the arc that is asked."""
    chosen: list[Burn] = []
    for link in links:
        earlier = [burn for burn in chosen if "planned_start" not in burn]
        for burn in link.product.maneuvers:
            time_ns, slack_ns = _burn_time_ns(burn), _SAME_BURN_NS * (burn["origin"] == "detected")
            seen = any(
                (other["spacecraft"], other["origin"]) == (burn["spacecraft"], burn["origin"])
                and abs(_burn_time_ns(other) - time_ns) < slack_ns
                for other in earlier
            )
            if not seen and link.entry.middle_ns - slack_ns <= time_ns < link.exit.middle_ns + slack_ns:
                chosen.append(burn)
    return sorted(chosen, key=_burn_time_ns)
