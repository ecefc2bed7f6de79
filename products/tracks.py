"""The estimators' results as arrays over a span."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relnav.filters.final.arc import ArcFit
from relnav.filters.prediction.predictor import Prediction
from relnav.filters.solution import BaselineSolution, Column, EpochSolution, Outcome, Status
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.formation import Formation
from relnav.protocols.products.orbits import Covariances
from relnav.protocols.products.solution import Samples, Solution, Track

_UNKNOWN = np.full(3, np.nan)
_ABSENT = BaselineSolution(
    "", Status.STARTING, False, _UNKNOWN, _UNKNOWN, _UNKNOWN, _UNKNOWN, np.zeros((0, len(Column)))
)


def make_track(
    times_ns: IntArray, state_itrf: FloatArray, sigma_rtn_m: FloatArray, status: Sequence[Status], phases: Samples
) -> Track:
    outcomes = phases.values[:, Column.OUTCOME]
    nearest = np.searchsorted(times_ns[:-1] + np.diff(times_ns) // 2, phases.times_ns)
    fixed, floating = (
        np.bincount(nearest[outcomes == outcome], minlength=len(times_ns)) for outcome in (Outcome.FIXED, Outcome.FLOAT)
    )
    counts = np.stack([fixed + floating, fixed], axis=1)
    return Track(state_itrf, sigma_rtn_m, np.array([each.value for each in status], "U8"), counts, phases)


def covariances_by_pair(result: ArcFit | Prediction) -> Covariances:
    orbits: dict[tuple[str, str | None], FloatArray] = {
        (one.spacecraft, None): one.covariance_itrf for one in result.orbits
    }
    return orbits | {(one.deputy, result.orbits[0].spacecraft): one.covariance_itrf for one in result.baselines}


def live_solution(formation: Formation, epochs: Sequence[EpochSolution], ranges: Mapping[str, Samples]) -> Solution:
    times_ns = np.array([epoch.time_ns for epoch in epochs], np.int64)
    tracks = {}
    for index, name in enumerate(formation.names):
        baselines = [next((one for one in epoch.baselines if one.deputy == name), _ABSENT) for epoch in epochs]
        parts: Sequence[EpochSolution | BaselineSolution] = baselines if index else epochs
        state_itrf = np.reshape([(part.position_itrf_m, part.velocity_itrf_m_s) for part in parts], (-1, 6))
        sigma_rtn_m = np.reshape([part.sigma_rtn_m for part in parts], (-1, 3))
        tables = [part.satellites for part in parts]
        phases = Samples(
            np.repeat(times_ns, [len(table) for table in tables]), np.concatenate([np.zeros((0, len(Column))), *tables])
        )
        track = make_track(times_ns, state_itrf, sigma_rtn_m, [part.status for part in parts], phases)
        if index:
            protection_m = Samples(times_ns, np.array([baseline.protection_m for baseline in baselines]))
            track = replace(track, protection_m=protection_m, range_residuals_m=ranges.get(name, Samples()))
            track = track.only_in(np.array([baseline is not _ABSENT for baseline in baselines], bool))
        tracks[name] = track
    return Solution(times_ns, tracks, np.array([epoch.ephemeris_source for epoch in epochs], "U9"))
