"""States at the start and the end of each burn, so that no stretch of an ephemeris holds a change of thrust."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.records import Maneuver
from relnav.models.rtn import rtn_axes_itrf_many

_NODES = 8
_MS_NS = NS_PER_S // 1000
_NEAREST_STEPS = 0.002  # of two states any closer, interpolation would magnify the rounding


def with_burn_edges(
    times_ns: IntArray, states_itrf: FloatArray, burns: Sequence[Maneuver]
) -> tuple[IntArray, FloatArray, list[int]]:
    """The rows with states added, and the edges. Each stretch between edges gets at least eight states."""
    if len(times_ns) < _NODES or not burns:
        return times_ns, states_itrf, [burn.start_ns for burn in burns]
    first_ns, last_ns = int(times_ns[0]), int(times_ns[-1])
    nearest_ns = max(_NEAREST_STEPS * np.median(np.diff(times_ns)), 2 * _NODES * _MS_NS)
    listed_ns, edges_ns = times_ns.tolist(), set()
    for burn in burns:
        for edge_ns in (burn.start_ns, round(burn.start_ns + round(burn.duration_s * NS_PER_S), -6)):
            if first_ns < edge_ns < last_ns:
                after = bisect_left(listed_ns, edge_ns)
                apart_ns, neighbour_ns = min((abs(one - edge_ns), one) for one in listed_ns[after - 1 : after + 1])
                edges_ns.add(neighbour_ns if apart_ns < nearest_ns else edge_ns)
                if apart_ns >= nearest_ns:
                    listed_ns.insert(after, edge_ns)
    for start_ns, stop_ns in pairwise(sorted({first_ns, *edges_ns, last_ns})):
        first = bisect_left(listed_ns, start_ns)
        while (end := bisect_right(listed_ns, stop_ns)) - first < _NODES:
            widest = first + int(np.diff(listed_ns[first:end]).argmax())
            half_ns = (listed_ns[widest + 1] - listed_ns[widest]) // (2 * _MS_NS) * _MS_NS
            if not half_ns:
                break
            listed_ns.insert(widest + 1, listed_ns[widest] + half_ns)
    all_ns = np.array(listed_ns, np.int64)
    is_row = np.isin(all_ns, times_ns)
    states = np.empty((len(all_ns), 6))
    states[is_row] = states_itrf
    for index in np.flatnonzero(~is_row):
        states[index] = _state_at(int(all_ns[index]), times_ns, states_itrf, burns)
    is_known = np.isfinite(states).all(axis=1)
    return all_ns[is_known], states[is_known], sorted(edges_ns)


def _state_at(time_ns: int, times_ns: IntArray, states: FloatArray, burns: Sequence[Maneuver]) -> FloatArray:
    """Without what the burns add, the rows lie on a smooth curve. NaN beside a gap in the rows."""
    after = int(np.searchsorted(times_ns, time_ns))
    start = min(max(after - _NODES // 2, 0), len(times_ns) - _NODES)
    nodes_s = (times_ns[start : start + _NODES] - time_ns) / NS_PER_S
    if np.diff(nodes_s).max() > 2.5 * np.diff(nodes_s).min():
        return np.full(6, np.nan)
    weights = np.array([np.prod((others := nodes_s[nodes_s != node]) / (others - node)) for node in nodes_s])
    axes = rtn_axes_itrf_many((weights @ states[start : start + _NODES])[None])[0]
    at_s, added = np.append(nodes_s, 0.0), np.zeros((_NODES + 1, 6))
    first_s, last_s = float(nodes_s[0]), float(nodes_s[-1])
    for burn in burns:
        start_s = (burn.start_ns - time_ns) / NS_PER_S
        if start_s >= last_s or start_s + burn.duration_s < first_s:
            continue  # it adds nothing to these rows, or a straight line, which interpolation keeps
        since_s = at_s - start_s
        share = np.clip(since_s / max(burn.duration_s, 1e-6), 0.0, 1.0)
        delta_v_m_s = np.array(burn.delta_v_rtn_m_s) @ axes
        added[:, :3] += np.outer(share * (since_s - share * burn.duration_s / 2), delta_v_m_s)
        added[:, 3:] += np.outer(share, delta_v_m_s)
    return weights @ (states[start : start + _NODES] - added[:-1]) + added[-1]
