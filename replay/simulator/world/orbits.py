"""The true orbits. They use the product's integrator, with forces that differ from those the estimators assume."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M, NS_PER_S
from relnav.models.dynamics.arc import propagate_arc
from relnav.models.dynamics.forces.field import packaged_field
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.earth.frame import EarthFrame
from relnav.models.records import GravityField
from relnav.models.rtn import rtn_axes_many
from relnav.replay.simulator.scenario import STATED_WEATHER, Burn, Scenario, Vehicle
from relnav.replay.simulator.world.chance import Waves, generator

_FIELD_ERROR = 3e-12  # of each normalised coefficient
_KNOT_NS = 120 * NS_PER_S
_THRUST_STEP_S = 20.0


class TrueOrbits:
    def __init__(self, scenario: Scenario, frame: EarthFrame) -> None:
        self._scenario, self._time_ns = scenario, scenario.start_ns
        self._forces = ForceModel(frame)
        self._forces.apply(_true_field(scenario.seed))
        self._forces.apply(replace(STATED_WEATHER, f107_sfu=97.0, ap=12.0))
        self._states = [self._first_state(vehicle) for vehicle in scenario.vehicles]

    def advance(self, times_ns: IntArray) -> list[FloatArray]:
        """Each spacecraft's GCRF states at times that follow those of the call before."""
        grid_ns = np.union1d([self._time_ns], times_ns)
        tracks = [self._fly(*pair, grid_ns) for pair in zip(self._scenario.vehicles, self._states, strict=True)]
        self._time_ns, self._states = int(grid_ns[-1]), [track[-1] for track in tracks]
        self._forces.forget_before(self._time_ns)
        return [track[-len(times_ns) :] for track in tracks]

    def _fly(self, vehicle: Vehicle, state: FloatArray, times_ns: IntArray) -> FloatArray:
        """In stretches of constant drag factor, so that the integrator never steps across a change."""
        scenario, first_ns, last_ns = self._scenario, int(times_ns[0]), int(times_ns[-1])
        changes = [
            (*(scenario.time_ns(min(time_s, 3600.0 * scenario.hours)) for time_s in span_s), change.factor)
            for change in scenario.drag_changes
            for span_s in [(change.start_s, change.start_s + change.duration_s)]
            if change.spacecraft == vehicle.spacecraft.name
        ]
        inner_ns = {time_ns for change in changes for time_ns in change[:2] if first_ns < time_ns < last_ns}
        edges_ns = sorted({first_ns, last_ns, *map(int, inner_ns)})
        grid_ns, track = np.union1d(times_ns, edges_ns), [state[None]]
        for start_ns, end_ns in pairwise(edges_ns):
            drag_scale = math.prod(factor for since_ns, until_ns, factor in changes if since_ns <= start_ns < until_ns)
            stretch_ns = grid_ns[(grid_ns >= start_ns) & (grid_ns <= end_ns)]
            track.append(self._propagate(vehicle, track[-1][-1], stretch_ns, drag_scale)[1:])
        return np.concatenate(track)[np.searchsorted(grid_ns, times_ns)]

    def _propagate(self, vehicle: Vehicle, state: FloatArray, times_ns: IntArray, drag_scale: float) -> FloatArray:
        spacecraft, thrusts = vehicle.spacecraft, list[FloatArray]()
        for burn in self._scenario.burns:
            if burn.executed and burn.spacecraft == spacecraft.name:
                start_s = (self._scenario.time_ns(burn.start_s) - int(times_ns[0])) / NS_PER_S
                steps = _thrust_steps(burn) + np.array([start_s, start_s, 0.0, 0.0, 0.0])
                thrusts += list(steps[(steps[:, 1] > 0.0) & (steps[:, 0] < (times_ns[-1] - times_ns[0]) / NS_PER_S)])
        knots_ns = _KNOT_NS * np.arange(times_ns[0] // _KNOT_NS, times_ns[-1] // _KNOT_NS + 2)
        pushes_m_s2 = self._unmodelled("all", knots_ns) + 0.1 * self._unmodelled(f"own {spacecraft.name}", knots_ns)
        return propagate_arc(
            self._forces,
            times_ns,
            state,
            vehicle.area_factor * spacecraft.area_m2 / spacecraft.mass_kg,
            drag_scale,
            empirical=(knots_ns, pushes_m_s2),
            thrusts=np.array(thrusts),
            partials=False,
        ).states_gcrf

    def _unmodelled(self, whose: str, times_ns: IntArray) -> FloatArray:
        random, times_s = generator(self._scenario.seed, whose), (times_ns - self._scenario.start_ns) / NS_PER_S
        waves = np.transpose([Waves(random, 1, 600.0, 8000.0)(times_s) for _ in range(3)])
        return self._scenario.unmodelled_m_s2 * waves * (0.3, 1.0, 0.5)

    def _first_state(self, vehicle: Vehicle) -> FloatArray:
        """All start from one trajectory, at different times along it, so that they have the same mean period."""
        scenario, radius_m = self._scenario, EARTH_RADIUS_M + self._scenario.altitude_m
        speed_m_s = math.sqrt(EARTH_GM_M3_S2 / radius_m)
        node_deg, latitude_deg = generator(scenario.seed, "orbit").uniform(0.0, 360.0, 2)
        plane = Rotation.from_euler("ZXZ", [node_deg, scenario.inclination_deg, latitude_deg], degrees=True)
        state = plane.apply([[radius_m, 0.0, 0.0], [0.0, speed_m_s, 0.0]]).ravel()
        lead_s = 1.0 + (vehicle.ahead_m - min(other.ahead_m for other in scenario.vehicles)) / speed_m_s
        span_ns = np.array([scenario.start_ns, scenario.time_ns(lead_s)])
        state = propagate_arc(self._forces, span_ns, state, 0.0, partials=False).states_gcrf[-1]
        # The closed ellipse of Hill's equations at its top, where the normal swing passes through zero.
        rate_rad_s, (radial, along, normal) = speed_m_s / radius_m, rtn_axes_many(state[None])[0]
        position_m = state[:3] + vehicle.radial_swing_m * radial
        velocity_m_s = state[3:] + rate_rad_s * (vehicle.normal_swing_m * normal - vehicle.radial_swing_m * along)
        return Rotation.from_euler("z", vehicle.node_offset_deg, degrees=True).apply([position_m, velocity_m_s]).ravel()


def _thrust_steps(burn: Burn) -> FloatArray:
    """Rows of start, stop and RTN acceleration, with times from the burn's start."""
    count = math.ceil(burn.duration_s / _THRUST_STEP_S) if burn.sag or burn.ripple else 1
    edges_s = np.linspace(0.0, burn.duration_s, count + 1)
    middles_s = 0.5 * (edges_s[:-1] + edges_s[1:])
    level = 1.0 + burn.sag * (0.5 - middles_s / burn.duration_s)
    level += burn.ripple * np.sin(2.0 * np.pi * middles_s / burn.ripple_period_s)
    accelerations_m_s2 = np.outer(level / level.mean(), np.divide(burn.delta_v_rtn_m_s, burn.duration_s))
    return np.column_stack([edges_s[:-1], edges_s[1:], accelerations_m_s2])


def _true_field(seed: int) -> GravityField:
    field = packaged_field()
    cosine, sine = np.tril(generator(seed, "gravity").normal(0.0, _FIELD_ERROR, (2, *field.cosine.shape)))
    sine[:, 0] = 0.0
    return replace(field, name="simulated", cosine=field.cosine + cosine, sine=field.sine + sine)
