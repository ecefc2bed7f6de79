"""An OEM around a burn, against an orbit that scipy integrates and interpolates."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import sidereon
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

from relnav.models.time import from_iso, to_iso
from relnav.protocols.products.orbits import write_orbits

START_NS = from_iso("2023-03-23T01:00:00")
SPIN = np.array([0.0, 0.0, 7.292115e-5])
DELTA_V = np.array([0.004, 0.02, -0.01])


def earth_fixed_orbit(start_s, duration_s):
    def rate(_, state, thrust):
        position, velocity = state[:3], state[3:]
        radial, normal = position, np.cross(position, velocity + np.cross(SPIN, position))
        axes = np.array([axis / np.linalg.norm(axis) for axis in (radial, np.cross(normal, radial), normal)])
        turning = 2 * np.cross(SPIN, velocity) + np.cross(SPIN, np.cross(SPIN, position))
        return [*velocity, *(-3.986004418e14 * position / np.linalg.norm(position) ** 3 - turning + thrust @ axes)]

    state, parts = [6.87e6, 0, 0, 0, 0, 7600.0], []
    for span, on in zip(pairwise([0, start_s, start_s + duration_s, 900]), (0, 1, 0), strict=True):
        options = {"dense_output": True, "rtol": 1e-13, "atol": 1e-9, "max_step": 20}
        parts.append(solve_ivp(rate, span, state, "DOP853", args=(on * DELTA_V / duration_s,), **options))
        state = parts[-1].y[:, -1]
    return lambda time_s: parts[int(time_s > start_s) + int(time_s > start_s + duration_s)].sol(time_s)


@pytest.mark.parametrize("step_s", [10, 30])
@pytest.mark.parametrize(("start_s", "duration_s"), [(404.3, 1.0), (420.0, 117.0), (389.9, 0.2), (420.004, 25.0)])
def test_a_reader_interpolates_through_a_burn(tmp_path, step_s, start_s, duration_s):
    truth = earth_fixed_orbit(start_s, duration_s)
    rows_s = np.arange(0, 901, step_s)
    burn = {"spacecraft": "B", "origin": "detected", "start": to_iso(START_NS + round(start_s * 1e9))}
    burn |= {"duration_s": duration_s, **dict(zip(("dv_r_m_s", "dv_t_m_s", "dv_n_m_s"), DELTA_V, strict=True))}
    product = SimpleNamespace(software="relnav", name="test", maneuvers=[burn])
    states = {"B": np.array([truth(time_s) for time_s in rows_s])}
    covariances = {("B", None): np.tile(np.eye(6), (len(rows_s), 1, 1))}
    write_orbits(tmp_path, product, START_NS + rows_s * 10**9, states, np.zeros((len(rows_s), 1)), covariances)

    segments = sidereon.parse_oem_kvn((tmp_path / "B.oem").read_text()).segments
    times_s = [np.array([(from_iso(state.epoch) - START_NS) / 1e9 for state in one.states]) for one in segments]
    assert [times[0] for times in times_s] == pytest.approx([0, start_s, start_s + duration_s], abs=0.005)
    assert set(rows_s) <= set(np.concatenate(times_s))
    for segment, times in zip(segments, times_s, strict=True):
        assert segment.metadata.interpolation_degree == 7
        positions_m = 1e3 * np.array([state.position_km for state in segment.states])
        for index, middle_s in enumerate((times[1:] + times[:-1]) / 2):
            near = slice(first := min(max(index - 3, 0), len(times) - 8), first + 8)
            found_m = BarycentricInterpolator(times[near], positions_m[near])(middle_s)
            assert np.linalg.norm(found_m - truth(middle_s)[:3]) < 0.5e-3
