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
    return {
        **_solution_fields("orbit", solution.time_ns, solution)[0],
        "spacecraft": chief,
        "ephemeris": solution.ephemeris,
        "ephemeris_source": solution.ephemeris_source,
        "clock_offset_s": _number(solution.clock_offset_s),
        "latency_s": latency_s,
    }


def baseline_fields(chief: str, solution: EpochSolution, baseline: BaselineSolution, verdict: Verdict) -> Map:
    fields, fixed = _solution_fields("baseline", solution.time_ns, baseline)
    return fields | {
        "chief": chief,
        "deputy": baseline.deputy,
        "converged": bool(baseline.converged),
        "position_rtn_m": _vector(baseline.position_rtn_m),
        "fixed_satellites": fixed,
        "protection_m": _number(baseline.protection_m),
        "ephemeris_source": solution.ephemeris_source,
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


def _solution_fields(type_name: str, time_ns: int, part: EpochSolution | BaselineSolution) -> tuple[Map, int]:
    """What an orbit and a baseline both have, and the number of fixed satellites."""
    tally = PhaseTally()
    tally.add(part.satellites)
    vectors = {name: _vector(getattr(part, name)) for name in ("position_itrf_m", "velocity_itrf_m_s", "sigma_rtn_m")}
    residual_m = None if tally.phase_residual_mm is None else _number(tally.phase_residual_mm / 1e3)
    vectors["covariance_itrf"] = part.covariance_itrf.tolist() if math.isfinite(part.covariance_itrf[0, 0]) else None
    phases = {"satellites": tally.accepted, "phase_residual_m": residual_m}
    return _heading(type_name, time_ns) | {"status": part.status.value} | vectors | phases, tally.fixed


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _vector(values: FloatArray) -> list[float] | None:
    cells = values.tolist()
    return cells if math.isfinite(sum(cells)) else None
