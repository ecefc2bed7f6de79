"""Events about burns: announced ones once they are estimated, and unannounced ones once they are certain."""

from collections.abc import Sequence

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.burns import EstimatedBurn
from relnav.filters.realtime.orbit_filter import OrbitFilter
from relnav.filters.solution import Event
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.time import to_iso

REPORT_DELAY_NS = 300 * NS_PER_S  # the estimate of a burn goes on improving after it
SMALLEST_RELATIVE_M_S = 3e-4
SMALLEST_ABSOLUTE_M_S = 3e-3
CHANGED_DRAG_SIGMA = 2.0


def burn_events(time_ns: int, chief: OrbitFilter, baselines: Sequence[OrbitFilter]) -> list[Event]:
    """Also ends the burns and the watches that are over. Only running baselines are to be given.

    A baseline measures any burn better than the chief's own filter, which speaks only when there is none.
    """
    events = []
    chief_burns: list[EstimatedBurn] = []
    for orbit in (chief, *baselines):
        speaks_for_chief = orbit is (baselines[0] if baselines else chief)
        if orbit.burns.active:
            for estimated in chief_burns:
                orbit.carrier.estimate = orbit.burns.informed(orbit.carrier.estimate, estimated)
            ended = orbit.burns.end(orbit.carrier.estimates, time_ns - REPORT_DELAY_NS)
            chief_burns = ended if orbit is chief else chief_burns
            for burn, value, sigma in ended:
                if speaks_for_chief or burn.spacecraft != chief.spacecraft.name:
                    message = f"The burn of {burn.spacecraft} at {to_iso(burn.start_ns)} gave {_in_words(value)}."
                    details = {"start_ns": burn.start_ns, "delay_s": float(value[3]), "sigma_delay_s": float(sigma[3])}
                    details |= _details("dv", value) | _details("sigma", sigma)
                    events.append(Event(time_ns, "burn_estimated", message, burn.spacecraft, details))
        if orbit.carrier.watch.opened_ns is not None:
            events += _watch_events(time_ns, orbit, chief, alone=not baselines)
    return events


def _watch_events(time_ns: int, orbit: OrbitFilter, chief: OrbitFilter, alone: bool) -> list[Event]:
    watch = orbit.carrier.watch
    opened_ns = watch.opened_ns or time_ns
    sigma_m_s = orbit.carrier.estimate.sigma(layout.VELOCITY)
    confirmed = watch.newly_confirmed(
        time_ns, sigma_m_s, SMALLEST_ABSOLUTE_M_S if orbit is chief else SMALLEST_RELATIVE_M_S
    )
    if confirmed and watch.is_like_drag(time_ns):
        watch.close()
        for estimate in orbit.carrier.estimates:
            estimate.widen(slice(layout.DRAG_SCALE, layout.DRAG_SCALE + 1), CHANGED_DRAG_SIGMA)
        return []
    sigma_rtn_m_s = np.full(3, watch.sigma_m_s(time_ns, sigma_m_s))
    over = watch.close_if_quiet(time_ns, sigma_m_s) and watch.confirmed
    if not (confirmed or over) or (orbit is chief and not alone):
        return []
    name, delta_v_m_s = orbit.spacecraft.name, watch.delta_v_rtn_m_s
    if orbit is not chief and _mirrors(chief, opened_ns, delta_v_m_s):
        name, delta_v_m_s = chief.spacecraft.name, -delta_v_m_s
    details = {"start_ns": opened_ns, **_details("dv", delta_v_m_s), **_details("sigma", sigma_rtn_m_s)}
    seen = f"first seen at {to_iso(opened_ns)}"
    events = []
    if confirmed:
        message = f"An unannounced burn, probably of {name}, {seen}, has given {_in_words(delta_v_m_s)} so far."
        events.append(Event(time_ns, "unannounced_burn", message, name, details))
    if over:
        message = f"The unannounced burn {seen}, probably of {name}, gave {_in_words(delta_v_m_s)}."
        events.append(Event(time_ns, "burn_estimated", message, name, details))
    return events


def _mirrors(chief: OrbitFilter, opened_ns: int, relative_m_s: FloatArray) -> bool:
    """Whether the chief's own orbit changed by about the opposite of the baseline, at about the same time."""
    watch = chief.carrier.watch
    own_m_s = watch.delta_v_rtn_m_s
    return watch.last_active_ns >= opened_ns and bool(np.linalg.norm(own_m_s + relative_m_s) < np.linalg.norm(own_m_s))


def _in_words(delta_v_rtn_m_s: FloatArray) -> str:
    return "R {:+.2f}, T {:+.2f}, N {:+.2f} mm/s".format(*1e3 * delta_v_rtn_m_s[:3])


def _details(prefix: str, rtn_m_s: FloatArray) -> dict[str, float]:
    return {f"{prefix}_{axis}_m_s": float(value) for axis, value in zip("rtn", rtn_m_s, strict=False)}
