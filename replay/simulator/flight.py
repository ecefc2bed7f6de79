"""A scenario flown an hour at a time, so that its length does not bear on memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
from scipy.spatial.transform import Rotation

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.earth.frame import EarthFrame
from relnav.models.earth.hours import HOUR_NS
from relnav.models.earth.tables import packaged_earth_orientation
from relnav.models.environment import Environment
from relnav.models.formation import EphemerisChoice, Formation
from relnav.models.records import AttitudeSample, EnvironmentRecord, ObservationEpoch, RangeSample, Record
from relnav.models.time import packaged_leap_seconds
from relnav.replay.simulator.scenario import STATED_WEATHER, Scenario
from relnav.replay.simulator.world.chance import generator
from relnav.replay.simulator.world.constellation import (
    BROADCAST_INTERVAL_S,
    CLOCK_INTERVAL_S,
    ORBIT_INTERVAL_S,
    Constellation,
)
from relnav.replay.simulator.world.geometry import body_to_gcrf, length, turned
from relnav.replay.simulator.world.orbits import TrueOrbits
from relnav.replay.simulator.world.paths import Sky
from relnav.replay.simulator.world.receiver import SimulatedReceiver, TrueSlip

RANGE_INTERVAL_NS = 5 * NS_PER_S
_RANGE_NOISE_M = 2e-6
_RANGE_BIAS_M = -500e3


@dataclass(frozen=True, slots=True, eq=False)
class Truth:
    """By spacecraft, at the time tags read as GPS time. For scoring alone."""

    times_ns: IntArray
    states_gcrf: dict[str, FloatArray] = field(default_factory=dict)
    states_itrf: dict[str, FloatArray] = field(default_factory=dict)
    clock_offsets_s: dict[str, FloatArray] = field(default_factory=dict)
    slips: list[TrueSlip] = field(default_factory=list)
    # Ambiguity plus wind-up by time, satellite (PRN - 1; Galileo follows) and band, without any biases.
    phase_offsets_cycles: dict[str, FloatArray] = field(default_factory=dict)

    def baseline_itrf_m(self, deputy: str) -> FloatArray:
        return (self.states_itrf[deputy] - next(iter(self.states_itrf.values())))[:, :3]


@dataclass(frozen=True, slots=True, eq=False)
class Leg:
    """What happened within one hour of GPS time."""

    truth: Truth
    observations: dict[str, list[ObservationEpoch]]
    attitudes: list[AttitudeSample]
    ranges: list[RangeSample]


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    formation: Formation
    environment_records: list[EnvironmentRecord]
    observations: dict[str, list[ObservationEpoch]]
    ranges: list[RangeSample]
    truth: Truth

    @property
    def times_ns(self) -> IntArray:
        return self.truth.times_ns

    @property
    def records(self) -> list[Record]:
        """All of the environment, and then ranges and observations by time: an order in which a daemon takes them."""
        measured: list[RangeSample | ObservationEpoch] = [*self.ranges, *chain(*self.observations.values())]
        return [*self.environment_records, *sorted(measured, key=lambda record: record.time_ns)]

    def environment(self, ephemeris: EphemerisChoice = "precise") -> Environment:
        environment = Environment(replace(self.formation, ephemeris=ephemeris))
        for record in self.environment_records:
            environment.apply(record)
        return environment


def simulate_records(scenario: Scenario) -> Simulation:
    """The whole of a scenario in memory, with no rounding to a file's decimals."""
    legs, constellation = list(fly(scenario)), Constellation(scenario.seed, scenario.start_ns, scenario.has_galileo)
    names = [vehicle.spacecraft.name for vehicle in scenario.vehicles]
    orbit_times_ns, clock_times_ns, message_times_ns = product_times_ns(scenario)

    def joined(part: str) -> dict[str, FloatArray]:
        return {name: np.concatenate([getattr(leg.truth, part)[name] for leg in legs]) for name in names}

    return Simulation(
        scenario.formation,
        [
            packaged_leap_seconds(),
            packaged_earth_orientation(scenario.start_ns, scenario.end_ns),
            STATED_WEATHER,
            *constellation.antennas(),
            *scenario.announced_burns(),
            *constellation.orbit_epochs(orbit_times_ns),
            *constellation.clock_epochs(clock_times_ns),
            *constellation.broadcast(message_times_ns),
            *(sample for leg in legs for sample in leg.attitudes),
        ],
        {name: [epoch for leg in legs for epoch in leg.observations[name]] for name in names},
        [sample for leg in legs for sample in leg.ranges],
        Truth(
            np.concatenate([leg.truth.times_ns for leg in legs]),
            joined("states_gcrf"),
            joined("states_itrf"),
            joined("clock_offsets_s"),
            [slip for leg in legs for slip in leg.truth.slips],
            joined("phase_offsets_cycles"),
        ),
    )


def product_times_ns(scenario: Scenario) -> tuple[IntArray, IntArray, IntArray]:
    """The times of the precise orbits, of the precise clocks, and to which the broadcast messages refer."""

    def covering(interval_s: int, margin: int, is_precise: bool) -> IntArray:
        step_ns = interval_s * NS_PER_S
        times_ns = step_ns * np.arange(scenario.start_ns // step_ns - margin, scenario.end_ns // step_ns + margin + 2)
        if is_precise and scenario.precise_hours is not None:
            return times_ns[times_ns <= scenario.time_ns(3600.0 * scenario.precise_hours)]
        return times_ns

    return (
        covering(ORBIT_INTERVAL_S, 8, True),
        covering(CLOCK_INTERVAL_S, 20, True),
        covering(BROADCAST_INTERVAL_S, 0, False),
    )


def fly(scenario: Scenario) -> Iterator[Leg]:
    frame = EarthFrame()
    frame.apply(packaged_earth_orientation(scenario.start_ns, scenario.end_ns))
    orbits, constellation = (
        TrueOrbits(scenario, frame),
        Constellation(scenario.seed, scenario.start_ns, scenario.has_galileo),
    )
    receivers = [SimulatedReceiver(scenario, vehicle.spacecraft) for vehicle in scenario.vehicles]
    for hour in range(scenario.start_ns // HOUR_NS, scenario.end_ns // HOUR_NS + 1):
        span_ns = max(hour * HOUR_NS, scenario.start_ns), min((hour + 1) * HOUR_NS - 1, scenario.end_ns)
        tags_ns = _grid_ns(scenario.start_ns, round(scenario.interval_s * NS_PER_S), *span_ns)
        if not len(tags_ns):
            continue
        range_times_ns = _grid_ns(0, RANGE_INTERVAL_NS, *span_ns)
        times_ns = np.union1d(tags_ns, range_times_ns)
        tracks = np.array(orbits.advance(times_ns))
        at_tags, at_ranges = (tracks[:, np.searchsorted(times_ns, wanted)] for wanted in (tags_ns, range_times_ns))
        leg = Leg(Truth(tags_ns), {}, [], _ranges(scenario, range_times_ns, at_ranges) if scenario.has_ranges else [])
        to_itrf = frame.gcrf_to_itrf_many(tags_ns)
        sky = Sky(constellation, tags_ns, turned(to_itrf, frame.sun_gcrf_m(tags_ns)))
        for index, (vehicle, receiver, states) in enumerate(zip(scenario.vehicles, receivers, at_tags, strict=True)):
            name, partner = vehicle.spacecraft.name, at_tags[0 if index else 1] if len(at_tags) > 1 else None
            body = body_to_gcrf(scenario, vehicle, (tags_ns - scenario.start_ns) / NS_PER_S, states, partner)
            inertial = np.hstack([turned(to_itrf, states[:, :3]), turned(to_itrf, states[:, 3:])])
            observed = receiver.observe(sky, inertial, to_itrf @ body)
            leg.observations[name] = observed.epochs
            leg.truth.states_gcrf[name], leg.truth.clock_offsets_s[name] = states, observed.clock_offsets_s
            leg.truth.phase_offsets_cycles[name] = observed.phase_offsets_cycles
            leg.truth.states_itrf[name] = frame.states_to_itrf(tags_ns, states)
            leg.truth.slips.extend(observed.slips)
            if vehicle.attitude_offset_deg and vehicle.attitude_reported:
                rows = zip(tags_ns.tolist(), Rotation.from_matrix(body).as_quat().tolist(), strict=True)
                leg.attitudes.extend(AttitudeSample(name, time_ns, (w, x, y, z)) for time_ns, (x, y, z, w) in rows)
        frame.forget_before(span_ns[0] - HOUR_NS)
        yield leg


def _grid_ns(origin_ns: int, step_ns: int, first_ns: int, last_ns: int) -> IntArray:
    return origin_ns + step_ns * np.arange(-((origin_ns - first_ns) // step_ns), (last_ns - origin_ns) // step_ns + 1)


def _ranges(scenario: Scenario, times_ns: IntArray, tracks: FloatArray) -> list[RangeSample]:
    """The corrections have the size of GRACE's and vary over an orbit, so that leaving one out shows."""
    polar = tracks[0, :, 2] / length(tracks[0, :, :3])
    light_time_m, antenna_m = -1.5e-4 + 1e-4 * polar, 2.945 + 2e-3 * polar**2
    biased_m = length(tracks[1, :, :3] - tracks[0, :, :3]) + _RANGE_BIAS_M - light_time_m - antenna_m
    biased_m += generator(scenario.seed, "range", *times_ns[:1].tolist()).normal(0.0, _RANGE_NOISE_M, len(times_ns))
    is_break = times_ns < scenario.start_ns + RANGE_INTERVAL_NS
    for time_s, step_m in scenario.range_breaks:
        since_ns = times_ns - scenario.time_ns(time_s)
        biased_m += step_m * (since_ns >= 0)
        is_break |= (since_ns >= 0) & (since_ns < RANGE_INTERVAL_NS)
    columns = (column.tolist() for column in (times_ns, biased_m, light_time_m, antenna_m, is_break))
    return [RangeSample(scenario.vehicles[1].spacecraft.name, *row) for row in zip(*columns, strict=True)]
