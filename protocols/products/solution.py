"""A solution over a span as arrays, and its file, arrays.npz."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.errors import RelnavError
from relnav.models.rtn import rtn_axes_itrf_many

ARRAYS = "arrays.npz"


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    """Values in time order, with any number of them at one time."""

    times_ns: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    values: FloatArray = field(default_factory=lambda: np.zeros(0))

    def take(self, which: Any) -> "Samples":
        return Samples(self.times_ns[which], self.values[which])

    def between(self, start_ns: int, stop_ns: int) -> "Samples":
        """The stop is not included."""
        return self.take(slice(*np.searchsorted(self.times_ns, [start_ns, stop_ns])))

    @staticmethod
    def chained(parts: Sequence["Samples"]) -> "Samples":
        filled = [part for part in parts if len(part.times_ns)]
        if not filled:
            return parts[0] if parts else Samples()
        return Samples(np.concatenate([p.times_ns for p in filled]), np.concatenate([p.values for p in filled]))


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """The chief's orbit, or a deputy's baseline, at each row. NaN where there is no solution."""

    state_itrf: FloatArray  # (row, 6), m and m/s
    sigma_rtn_m: FloatArray
    status: NDArray[np.str_]
    satellites: IntArray  # (row, 2): used, and of those fixed
    phases: Samples  # a table of satellites
    range_residuals_m: Samples = field(default_factory=Samples)
    differences_rtn_m: Mapping[str, Samples] = field(default_factory=dict)  # other solutions less this one
    protection_m: Samples = field(default_factory=Samples)  # of a live baseline; not in the file

    @property
    def position_itrf_m(self) -> FloatArray:
        return self.state_itrf[:, :3]

    @property
    def velocity_itrf_m_s(self) -> FloatArray:
        return self.state_itrf[:, 3:]

    def between(self, start_ns: int, stop_ns: int) -> "Track":
        """With its samples cut to a span, less the stop. The rows stay."""
        cut = {kind: samples.between(start_ns, stop_ns) for kind, samples in self.differences_rtn_m.items()}
        phases, ranges = self.phases.between(start_ns, stop_ns), self.range_residuals_m.between(start_ns, stop_ns)
        return replace(self, phases=phases, range_residuals_m=ranges, differences_rtn_m=cut)

    def only_in(self, rows: BoolArray) -> "Track":
        """The other rows, in which the spacecraft is no member, get no values and an empty status."""
        state_itrf, sigma_rtn_m = (
            np.where(rows[:, None], part, np.nan) for part in (self.state_itrf, self.sigma_rtn_m)
        )
        return replace(self, state_itrf=state_itrf, sigma_rtn_m=sigma_rtn_m, status=np.where(rows, self.status, ""))

    @staticmethod
    def chained(parts: Sequence["Track"]) -> "Track":
        """Of final tracks."""
        arrays: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in ROW_FIELDS}
        arrays |= {name: Samples.chained([getattr(p, name) for p in parts]) for name in ("phases", "range_residuals_m")}
        kinds = dict.fromkeys(kind for part in parts for kind in part.differences_rtn_m)
        compared = {kind: Samples.chained([p.differences_rtn_m.get(kind, Samples()) for p in parts]) for kind in kinds}
        return Track(**arrays, differences_rtn_m=compared)


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    times_ns: IntArray
    tracks: Mapping[str, Track]  # by spacecraft, the chief first
    known_sources: NDArray[np.str_] | None = None

    @property
    def ephemeris_source(self) -> NDArray[np.str_]:
        """Of most satellites at each row. Empty in what the first release made."""
        return np.full(len(self.times_ns), "", "U9") if self.known_sources is None else self.known_sources

    @property
    def chief(self) -> Track:
        return next(iter(self.tracks.values()))

    def with_tracks(self, names: Iterable[str]) -> "Solution":
        """Of these spacecraft too, with empty tracks for those that are no members."""
        rows = len(self.times_ns)
        absent = Track(
            state_itrf=np.full((rows, 6), np.nan),
            sigma_rtn_m=np.full((rows, 3), np.nan),
            status=np.full(rows, "", "U8"),
            satellites=np.zeros((rows, 2), np.int64),
            phases=Samples(values=self.chief.phases.values[:0]),
        )
        return replace(self, tracks=dict.fromkeys(names, absent) | dict(self.tracks))


ROW_FIELDS = ("state_itrf", "sigma_rtn_m", "status", "satellites")


def in_rtn(chief_itrf: FloatArray, vectors_itrf: FloatArray) -> FloatArray:
    """Row by row, in the axes of the chief's state."""
    return np.einsum("nij,nj->ni", rtn_axes_itrf_many(chief_itrf), vectors_itrf)


def write_solution(path: Path, solution: Solution) -> None:
    arrays: dict[str, Any] = {"times_ns": solution.times_ns, "spacecraft": np.array(list(solution.tracks))}
    arrays["ephemeris_source"] = solution.ephemeris_source
    for index, track in enumerate(solution.tracks.values()):
        arrays |= {f"{index}.{name}": getattr(track, name) for name in ROW_FIELDS}
        arrays[f"{index}.compared"] = np.array(list(track.differences_rtn_m), np.str_)
        sampled = {"phases": track.phases, "range_residuals_m": track.range_residuals_m, **track.differences_rtn_m}
        for name, samples in sampled.items():
            arrays |= {f"{index}.{name}.times_ns": samples.times_ns, f"{index}.{name}": samples.values}
    np.savez(path, **arrays)


def read_solution(path: Path) -> Solution:
    def samples(name: str) -> Samples:
        return Samples(arrays[f"{name}.times_ns"], arrays[name])

    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            tracks = {
                spacecraft: Track(
                    **{name: arrays[f"{index}.{name}"] for name in ROW_FIELDS},
                    phases=samples(f"{index}.phases"),
                    range_residuals_m=samples(f"{index}.range_residuals_m"),
                    differences_rtn_m={n: samples(f"{index}.{n}") for n in arrays[f"{index}.compared"].tolist()},
                )
                for index, spacecraft in enumerate(arrays["spacecraft"].tolist())
            }
            return Solution(arrays["times_ns"], tracks, arrays.get("ephemeris_source"))
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError) as error:
        raise RelnavError(f"{path} is damaged ({error}): remove its folder, and the arc is made again") from None
