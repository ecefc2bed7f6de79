"""The maps that subscribers and `relnav status` get."""

import math

from relnav.daemon.state.ranging import Validation
from relnav.filters.solution import BaselineSolution, EpochSolution, Event
from relnav.filters.statistics import PhaseTally
from relnav.filters.verdict import Verdict
from relnav.models.arrays import FloatArray
from relnav.models.time import to_iso
from relnav.products.live import plain_details
from relnav.protocols.wire.envelope import Map


def orbit_fields(chief: str, solution: EpochSolution, latency_s: float | None) -> Map:
    tally = _tally(solution.satellites)
    return {
        **_heading("orbit", solution.time_ns),
        "spacecraft": chief,
        "status": solution.status.value,
        "ephemeris": solution.ephemeris,
        "position_itrf_m": _vector(solution.position_itrf_m),
        "velocity_itrf_m_s": _vector(solution.velocity_itrf_m_s),
        "sigma_rtn_m": _vector(solution.sigma_rtn_m),
        "clock_offset_s": _number(solution.clock_offset_s),
        "satellites": tally.accepted,
        "phase_residual_m": _residual_m(tally),
        "latency_s": latency_s,
    }


def baseline_fields(chief: str, time_ns: int, baseline: BaselineSolution, verdict: Verdict) -> Map:
    tally = _tally(baseline.satellites)
    return {
        **_heading("baseline", time_ns),
        "chief": chief,
        "deputy": baseline.deputy,
        "status": baseline.status.value,
        "converged": bool(baseline.converged),
        "position_itrf_m": _vector(baseline.position_itrf_m),
        "velocity_itrf_m_s": _vector(baseline.velocity_itrf_m_s),
        "position_rtn_m": _vector(baseline.position_rtn_m),
        "sigma_rtn_m": _vector(baseline.sigma_rtn_m),
        "satellites": tally.accepted,
        "fixed_satellites": tally.fixed,
        "phase_residual_m": _residual_m(tally),
        "protection_m": _number(baseline.protection_m),
        "verdict": verdict.trust.value,
        "reasons": {reason.value: reason.words for reason in verdict.reasons},
        "valid_for_s": verdict.valid_for_s,
    }


def validation_fields(validation: Validation) -> Map:
    return {
        **_heading("validation", validation.time_ns),
        "deputy": validation.deputy,
        "residual_m": _number(validation.residual.residual_m),
        "rms_m": _number(validation.residual.rms_m),
        "excursion": bool(validation.residual.excursion),
    }


def event_fields(event: Event) -> Map:
    return {
        **_heading("event", int(event.time_ns)),
        "kind": event.kind,
        "message": event.message,
        "spacecraft": event.spacecraft,
        "details": {
            name: _number(value) if isinstance(value, float) else value for name, value in plain_details(event).items()
        },
    }


def _heading(type_name: str, time_ns: int) -> Map:
    return {"type": type_name, "time_ns": time_ns, "time": to_iso(time_ns)}


def _tally(table: FloatArray) -> PhaseTally:
    tally = PhaseTally()
    tally.add(table)
    return tally


def _residual_m(tally: PhaseTally) -> float | None:
    return None if tally.phase_residual_mm is None else _number(tally.phase_residual_mm / 1e3)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _vector(values: FloatArray) -> list[float] | None:
    cells = values.tolist()
    return cells if math.isfinite(sum(cells)) else None
