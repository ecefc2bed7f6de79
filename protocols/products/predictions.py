"""The folder `predictions`: the latest prediction for other programs, and one of each hour to judge them by."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.protocols.journal.folder import replacing
from relnav.protocols.products.catalogue import arc_name

FORMAT = 1
SUMMARY = "predicted.json"
KEPT = 48
_NEIGHBOURS = 8


@dataclass(frozen=True, slots=True, eq=False)
class StoredPrediction:
    summary: Mapping[str, Any]  # as predicted.json has it
    times_ns: IntArray
    states_itrf: Mapping[str, FloatArray]  # the chief's orbit first, then the baseline to each deputy
    sigmas_rtn_m: Mapping[str, FloatArray]

    def at(self, name: str, times_ns: IntArray) -> tuple[FloatArray, FloatArray]:
        """States, by Lagrange's formula, and sigmas between the rows."""
        count = min(_NEIGHBOURS, len(self.times_ns))
        first = np.clip(np.searchsorted(self.times_ns, times_ns) - count // 2, 0, len(self.times_ns) - count)
        near = first[:, None] + np.arange(count)
        offsets = (self.times_ns[near] - times_ns[:, None]).astype(float)
        own = np.eye(count, dtype=bool)
        factors = np.where(own, 1.0, offsets[:, None] / (offsets[:, None] - offsets[..., None] + own))
        sigmas_m = [np.interp(times_ns, self.times_ns, axis) for axis in self.sigmas_rtn_m[name].T]
        return np.einsum("tn,tns->ts", factors.prod(axis=2), self.states_itrf[name][near]), np.column_stack(sigmas_m)


class PredictionArchive:
    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, prediction: StoredPrediction) -> None:
        """In place of any earlier one from the same hour."""
        self.path.mkdir(exist_ok=True)
        with replacing(self.path / f"{arc_name(prediction.summary['time_ns'])[:11]}.npz") as file:
            np.savez(
                file,
                summary=json.dumps(prediction.summary),
                times_ns=prediction.times_ns,
                names=np.array(list(prediction.states_itrf)),
                states_itrf=np.array(list(prediction.states_itrf.values())),
                sigmas_rtn_m=np.array(list(prediction.sigmas_rtn_m.values())),
            )
        for path in self._paths()[:-KEPT]:
            path.unlink()

    def latest(self) -> StoredPrediction | None:
        return next(filter(None, map(_read, reversed(self._paths()))), None)

    def all(self) -> list[StoredPrediction]:
        return list(filter(None, map(_read, self._paths())))

    def _paths(self) -> list[Path]:
        return sorted(self.path.glob("[0-9]*T[0-9][0-9].npz"))


def _read(path: Path) -> StoredPrediction | None:
    """A damaged file counts as none: the next prediction is never far off."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            summary, names = json.loads(str(arrays["summary"])), arrays["names"].tolist()
            states, sigmas = (dict(zip(names, arrays[key], strict=True)) for key in ("states_itrf", "sigmas_rtn_m"))
            return (
                StoredPrediction(summary, arrays["times_ns"], states, sigmas) if summary["format"] == FORMAT else None
            )
    except (OSError, BadZipFile, EOFError, KeyError, ValueError):
        return None
