"""The estimators' results as arrays over a span."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from relnav.filters.solution import Column, EpochSolution, Outcome, Status
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.formation import Formation
from relnav.protocols.products.solution import Samples, Solution, Track


class Rows(Protocol):
    @property
    def state_itrf(self) -> FloatArray: ...
    @property
    def sigma_rtn_m(self) -> FloatArray: ...
    @property
    def status(self) -> Sequence[Status]: ...


class _LiveRows(NamedTuple):
    state_itrf: FloatArray
    sigma_rtn_m: FloatArray
    status: Sequence[Status]


def make_track(
    times_ns: IntArray, rows: Rows, phases: Samples, range_residuals_m: Samples, differences: Mapping[str, Samples]
) -> Track:
    outcomes = phases.values[:, Column.OUTCOME]
    nearest = np.searchsorted(times_ns[:-1] + np.diff(times_ns) // 2, phases.times_ns)
    fixed, floating = (
        np.bincount(nearest[outcomes == outcome], minlength=len(times_ns)) for outcome in (Outcome.FIXED, Outcome.FLOAT)
    )
    status = np.array([each.value for each in rows.status], "U8")
    counts = np.stack([fixed + floating, fixed], axis=1)
    return Track(rows.state_itrf, rows.sigma_rtn_m, status, counts, phases, range_residuals_m, differences)


def live_solution(formation: Formation, epochs: Sequence[EpochSolution], ranges: Mapping[str, Samples]) -> Solution:
    times_ns = np.array([epoch.time_ns for epoch in epochs], np.int64)
    tracks = {}
    for index, spacecraft in enumerate(formation.spacecraft):
        parts = [epoch.baselines[index - 1] if index else epoch for epoch in epochs]
        vectors = [(part.position_itrf_m, part.velocity_itrf_m_s, part.sigma_rtn_m) for part in parts]
        numbers = np.array(vectors, np.float64).reshape(-1, 9)
        tables = [part.satellites for part in parts]
        phases = Samples(
            np.repeat(times_ns, [len(table) for table in tables]), np.concatenate([np.zeros((0, len(Column))), *tables])
        )
        rows = _LiveRows(numbers[:, :6], numbers[:, 6:], [part.status for part in parts])
        track = make_track(times_ns, rows, phases, ranges.get(spacecraft.name, Samples()), {})
        if index:
            protection_m = np.array([epoch.baselines[index - 1].protection_m for epoch in epochs], np.float64)
            track = replace(track, protection_m=Samples(times_ns, protection_m))
        tracks[spacecraft.name] = track
    return Solution(times_ns, tracks)
