"""Thirty GPS and perhaps 24 Galileo satellites on slowly turning ellipses, and the products that describe them."""

import math
from dataclasses import replace

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.records import BroadcastEphemeris, ClockEpoch, OrbitEpoch, PhasePattern, TransmitterAntenna
from relnav.models.time import DAY_NS, WEEK_NS
from relnav.replay.simulator.world.chance import generator

_GPS_COUNT, _GALILEO_COUNT = 30, 24
ORBIT_INTERVAL_S, CLOCK_INTERVAL_S, BROADCAST_INTERVAL_S = 900, 30, 7200

_GM_M3_S2 = {"G": 3.986005e14, "E": 3.986004418e14}  # as IS-GPS-200 and the Galileo ICD have it
_GALILEO_AGE_NS, _GALILEO_LAG_NS = 3600 * NS_PER_S, 660 * NS_PER_S  # a message follows its reference time
_NODE_RATE_RAD_S = -8e-9
_CLOCK_WALK_M2_S = 2e-6
_WALK_STEP_S = 5
_WALK_STEPS = 2880  # after which the walk is tied back to zero, so that any time can be had without its past
_BROADCAST_ERROR_M = (0.3, 1.5, 0.8, 0.6)  # radial, along, across, clock


def satellite_names(with_galileo: bool) -> tuple[str, ...]:
    counts = {"G": _GPS_COUNT, "E": _GALILEO_COUNT * with_galileo}
    return tuple(f"{system}{prn:02}" for system, count in counts.items() for prn in range(1, count + 1))


class Constellation:
    def __init__(self, seed: int, start_ns: int, with_galileo: bool = False) -> None:
        random, self.names = generator(seed, "constellation"), satellite_names(with_galileo)
        count = self._count = len(self.names)
        is_gps, place = np.arange(count) < _GPS_COUNT, np.arange(count) % _GPS_COUNT
        planes, slots = np.where(is_gps, 6, 3), np.where(is_gps, 5, 8)
        plane, slot = np.divmod(place, slots)
        self._seed, self._origin_ns = seed, start_ns - start_ns % DAY_NS
        self._axis_m = np.where(is_gps, 26_560e3, 29_600e3) + random.normal(0.0, 500.0, count)
        self._motion_rad_s = np.sqrt(_GM_M3_S2["G"] / self._axis_m**3)
        self._eccentricity = random.uniform(0.002, 0.018, count) * np.where(is_gps, 1.0, 0.03)
        self._inclination_rad = np.radians(random.normal(np.where(is_gps, 55.0, 56.0), 0.8, count))
        self._node_rad = np.radians(360.0 / planes * plane + random.uniform(0.0, 60.0) + 25.0 * ~is_gps)
        self._perigee_rad = random.uniform(-np.pi, np.pi, count)
        latitude_deg = 360.0 / slots * slot + 360.0 / slots / planes * plane + random.normal(0.0, 6.0, count)
        self._anomaly_rad = np.radians(latitude_deg) - self._perigee_rad
        self._clock_bias_s = random.uniform(-4e-4, 4e-4, count)
        self._clock_drift = random.normal(0.0, 4e-12, count)
        self.group_delay_s = random.normal(-5e-9, 4e-9, count)
        self.phase_bias_cycles = random.uniform(size=(count, 2))
        is_old = is_gps & (place % 3 == 0)
        self._blocks = np.select([is_old, is_gps], ["BLOCK IIA", "BLOCK IIR-M"], "GALILEO-2").tolist()
        height_m = (np.where(is_old, 2.4, 0.8) + random.normal(0.0, 0.1, count)).round(4)
        self.antenna_body_m = np.column_stack([0.279 * is_old + 0.12 * ~is_gps, np.zeros(count), height_m])
        self._pattern_m = np.where(is_old, 0.001, 0.008)
        self.e5b_excess_s = random.normal(0.0, 1e-9, count) * ~is_gps  # of the group delay of E1 and E5b

    def states(self, times_ns: IntArray, earlier_s: float = 0.0) -> tuple[FloatArray, FloatArray]:
        """Positions and inertial velocities a little before each time, along the ITRF axes of that time itself."""
        frame_s = (times_ns[:, None] - self._origin_ns) / NS_PER_S
        mean_rad = self._anomaly_rad + self._motion_rad_s * (frame_s - earlier_s)
        eccentric_rad, eccentricity = mean_rad, self._eccentricity
        for _ in range(3):
            excess_rad = eccentric_rad - eccentricity * np.sin(eccentric_rad) - mean_rad
            eccentric_rad = eccentric_rad - excess_rad / (1.0 - eccentricity * np.cos(eccentric_rad))
        cosine, sine, flattening = np.cos(eccentric_rad), np.sin(eccentric_rad), np.sqrt(1.0 - eccentricity**2)
        node = np.exp(1j * (self._node_rad + _NODE_RATE_RAD_S * (frame_s - earlier_s) - EARTH_RATE_RAD_S * frame_s))

        def in_space(in_plane: np.ndarray) -> FloatArray:
            from_node = self._axis_m * in_plane * np.exp(1j * self._perigee_rad)
            equatorial = node * (from_node.real + 1j * from_node.imag * np.cos(self._inclination_rad))
            return np.stack([equatorial.real, equatorial.imag, from_node.imag * np.sin(self._inclination_rad)], axis=2)

        position_m = in_space(cosine - eccentricity + 1j * flattening * sine)
        velocity_m_s = in_space((-sine + 1j * flattening * cosine) * self._motion_rad_s / (1.0 - eccentricity * cosine))
        return position_m, velocity_m_s + np.cross([0.0, 0.0, _NODE_RATE_RAD_S], position_m)

    def clocks_s(self, times_ns: IntArray) -> FloatArray:
        """(time, satellite), without the relativistic term."""
        blocks, steps = np.divmod(times_ns, _WALK_STEPS * _WALK_STEP_S * NS_PER_S)
        below, share = np.divmod(steps / (_WALK_STEP_S * NS_PER_S), 1.0)
        walk_m = np.empty((len(times_ns), self._count))
        for block in np.unique(blocks).tolist():
            random, within = generator(self._seed, "GPS clocks", block), blocks == block
            strides_m = random.normal(0.0, math.sqrt(_CLOCK_WALK_M2_S * _WALK_STEP_S), (_WALK_STEPS, self._count))
            strides_m -= strides_m.mean(axis=0)
            rows = below[within].astype(int)
            walk_m[within] = strides_m.cumsum(axis=0)[rows] - (1.0 - share[within, None]) * strides_m[rows]
        since_s = (times_ns[:, None] - self._origin_ns) / NS_PER_S
        return self._clock_bias_s + self._clock_drift * since_s + walk_m / SPEED_OF_LIGHT_M_S

    def pattern_m(self, satellites: IntArray, nadir_deg: FloatArray) -> FloatArray:
        return self._pattern_m[satellites] * np.cos(2.0 * np.pi * nadir_deg / 16.0)

    def antennas(self) -> list[TransmitterAntenna]:
        patterns_m = self.pattern_m(np.arange(self._count)[:, None], np.arange(18.0))
        return [
            TransmitterAntenna(
                name,
                block,
                0,
                None,
                np.tile(offset_m, (2, 1)),
                PhasePattern(1.0, np.tile(pattern_m, (2, 1, 1))),
                ("1", "2" if name[0] == "G" else "5"),
            )
            for name, block, offset_m, pattern_m in zip(
                self.names, self._blocks, self.antenna_body_m, patterns_m, strict=True
            )
        ]

    def orbit_epochs(self, times_ns: IntArray) -> list[OrbitEpoch]:
        rows = zip(times_ns.tolist(), self.states(times_ns)[0], self.clocks_s(times_ns), strict=True)
        return [OrbitEpoch(time_ns, float(ORBIT_INTERVAL_S), self.names, *values) for time_ns, *values in rows]

    def clock_epochs(self, times_ns: IntArray) -> list[ClockEpoch]:
        rows = zip(times_ns.tolist(), self.clocks_s(times_ns), strict=True)
        return [ClockEpoch(time_ns, float(CLOCK_INTERVAL_S), self.names, clocks_s) for time_ns, clocks_s in rows]

    def broadcast(self, times_ns: IntArray) -> list[BroadcastEphemeris]:
        """The messages with these reference times. Most of an error lasts for a day, as it does between uploads."""
        records = []
        for time_ns in times_ns.tolist():
            lasting = generator(self._seed, "upload", time_ns // DAY_NS).normal(size=(self._count, 4))
            passing = generator(self._seed, "message", time_ns).normal(size=(self._count, 4))
            errors_m = (0.95 * lasting + 0.3 * passing) * _BROADCAST_ERROR_M
            records += [self._message(index, time_ns, *errors_m[index].tolist()) for index in range(self._count)]
        return records

    def _message(
        self, index: int, time_ns: int, radial_m: float, along_m: float, across_m: float, clock_m: float
    ) -> BroadcastEphemeris:
        name = self.names[index]
        time_ns -= _GALILEO_AGE_NS * (name[0] == "E")
        since_s, week_s = (time_ns - self._origin_ns) / NS_PER_S, time_ns % WEEK_NS / NS_PER_S
        axis_m = float(self._axis_m[index] - self.antenna_body_m[index, 2]) + radial_m  # of the antenna
        motion_rad_s, drift = float(self._motion_rad_s[index]), float(self._clock_drift[index])
        node_rad = self._node_rad[index] + _NODE_RATE_RAD_S * since_s - EARTH_RATE_RAD_S * (since_s - week_s)
        record = BroadcastEphemeris(
            satellite=name,
            time_ns=time_ns - BROADCAST_INTERVAL_S * NS_PER_S,
            clock_time_ns=time_ns,
            reference_time_ns=time_ns,
            issue_of_data=time_ns // (BROADCAST_INTERVAL_S * NS_PER_S) % 240,
            health=0,
            accuracy_m=2.0,
            fit_interval_s=2.0 * BROADCAST_INTERVAL_S,
            clock_bias_s=float(self._clock_bias_s[index]) + drift * since_s + clock_m / SPEED_OF_LIGHT_M_S,
            clock_drift_s_s=drift,
            clock_drift_rate_s_s2=0.0,
            group_delay_s=float(self.group_delay_s[index]),
            sqrt_semi_major_axis_sqrt_m=math.sqrt(axis_m),
            eccentricity=float(self._eccentricity[index]),
            mean_anomaly_rad=math.remainder(self._anomaly_rad[index] + motion_rad_s * since_s, math.tau),
            mean_motion_difference_rad_s=motion_rad_s - math.sqrt(_GM_M3_S2[name[0]] / axis_m**3),
            perigee_argument_rad=float(self._perigee_rad[index]) + along_m / axis_m,
            inclination_rad=float(self._inclination_rad[index]) + across_m / axis_m,
            inclination_rate_rad_s=0.0,
            node_longitude_rad=math.remainder(node_rad, math.tau),
            node_rate_rad_s=_NODE_RATE_RAD_S,
            latitude_cosine_rad=0.0,
            latitude_sine_rad=0.0,
            radius_cosine_m=0.0,
            radius_sine_m=0.0,
            inclination_cosine_rad=0.0,
            inclination_sine_rad=0.0,
        )
        if name[0] == "G":
            return record
        excess_s = float(self.e5b_excess_s[index])
        return replace(
            record,
            message="INAV",
            time_ns=time_ns + _GALILEO_LAG_NS,
            clock_bias_s=record.clock_bias_s + excess_s,
            group_delay_e5b_s=record.group_delay_s + excess_s,
        )
