"""A solution over a span as arrays, and its file, arrays.npz."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.errors import RelnavError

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
    range_residuals_m: Samples
    differences_rtn_m: Mapping[str, Samples]  # other solutions less this one
    protection_m: Samples = field(default_factory=Samples)  # of a live baseline; not in the file


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    times_ns: IntArray
    tracks: Mapping[str, Track]  # by spacecraft, the chief first

    @property
    def chief(self) -> Track:
        return next(iter(self.tracks.values()))


ROW_FIELDS = tuple(each.name for each in fields(Track))[:4]


def write_solution(path: Path, solution: Solution) -> None:
    arrays: dict[str, Any] = {"times_ns": solution.times_ns, "spacecraft": np.array(list(solution.tracks))}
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
            return Solution(arrays["times_ns"], tracks)
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError) as error:
        raise RelnavError(f"{path} is damaged ({error}): remove its folder, and the arc is made again") from None
