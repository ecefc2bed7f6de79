"""A receiver: its channels, clock, ambiguities, antenna pattern, noise and faults."""

from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.formation import Spacecraft
from relnav.models.records import ObservationEpoch
from relnav.replay.simulator.scenario import Scenario
from relnav.replay.simulator.world.chance import Waves, generator
from relnav.replay.simulator.world.geometry import turned, unit
from relnav.replay.simulator.world.ionosphere import Ionosphere
from relnav.replay.simulator.world.paths import Sky, trace
from relnav.replay.simulator.world.signals import SignalPlan
from relnav.replay.simulator.world.troubles import Troubles

_CLOCK_JITTER_S = 3e-10
_SLIP_CYCLES = np.array([(1, 0), (0, 1), (1, 1), (-1, -1), (2, 2), (-3, 2), (9, 7), (-14, -5)])


@dataclass(frozen=True, slots=True)
class TrueSlip:
    spacecraft: str
    time_ns: int
    satellite: str
    cycles: tuple[float, ...]
    flagged: bool


@dataclass(frozen=True, slots=True, eq=False)
class Observed:
    epochs: list[ObservationEpoch]
    clock_offsets_s: FloatArray
    slips: list[TrueSlip]
    phase_offsets_cycles: FloatArray  # ambiguity plus wind-up by tag, satellite and band; NaN where not tracked


class SimulatedReceiver:
    def __init__(self, scenario: Scenario, spacecraft: Spacecraft) -> None:
        self._scenario, self._spacecraft, self._kind = scenario, spacecraft, scenario.receiver
        self._ionosphere = Ionosphere(scenario)
        self._troubles = Troubles(scenario, spacecraft.name)
        random, alike = generator(scenario.seed, f"receiver {spacecraft.name}"), generator(scenario.seed, "antenna")
        self._wander = Waves(random, 1, 20e3, 200e3)
        self._patterns = [(Waves(alike, 3, 0.7, 3.0), Waves(random, 3, 0.7, 3.0)) for _ in range(2)]
        self._multipath = [Waves(random, 3, 0.15, 1.0) for _ in range(2)]
        self._plan = SignalPlan(scenario, spacecraft)
        count = len(self._plan.names)
        self._code_bias_m, self._phase_bias_cycles = self._plan.biases(
            random.normal(0.0, 0.5, 2), random.uniform(size=2)
        )
        self._step_cycles = 0.5 if spacecraft.half_cycles else 1.0
        # What is carried from one call to the next, by satellite.
        self._tracked = np.zeros(count, bool)
        self._ambiguities_cycles = np.zeros((count, 2))
        self._wind_up_cycles = np.zeros(count)
        self._latest_s = -np.inf

    def pattern_m(self, sight_body: FloatArray) -> FloatArray:
        """(direction, L1 and L2). Antennas of one design share most of their pattern, and so do the frequencies."""
        on_l1, other = (0.9 * shared(sight_body) + 0.44 * own(sight_body) for shared, own in self._patterns)
        return self._kind.pattern_m * np.column_stack([on_l1, 0.92 * on_l1 + 0.4 * other])

    def observe(self, sky: Sky, states: FloatArray, body_axes: FloatArray) -> Observed:
        """At the sky's tags. Vectors are in the sky's axes."""
        name, kind, plan = self._spacecraft.name, self._kind, self._plan
        random = generator(self._scenario.seed, f"noise of {name}", int(sky.tags_ns[0]))
        times_s = (sky.tags_ns - self._scenario.start_ns) / NS_PER_S
        heights = -np.einsum("tsi,ti->ts", unit(sky.position_m - states[:, None, :3]), body_axes[:, :, 2])
        tracked, acquired = self._track(times_s, heights)
        epochs, satellites = np.nonzero(tracked)
        clock_s, hidden_from_phase_s = self._clock_s(times_s, random)
        paths = trace(sky, epochs, satellites, states, body_axes, plan.antennas_m, clock_s)
        sight_body = turned(body_axes[epochs].swapaxes(1, 2), paths.sight)
        delay_m, scintillation = self._ionosphere.along(
            times_s[epochs], states[epochs, :3], paths.sight, sky.sun_m[epochs]
        )
        columns, dispersion = np.outer(plan.column[satellites], (0, 1)), plan.dispersion[satellites]
        range_m = np.take_along_axis(paths.range_m, columns, axis=1) + SPEED_OF_LIGHT_M_S * clock_s[epochs, None]
        loudness = 1.0 + 2.0 * np.exp(-4.0 * heights[epochs, satellites, None].clip(0.0))
        shape = len(epochs), 2

        group_delay_m = SPEED_OF_LIGHT_M_S * sky.constellation.group_delay_s[satellites]
        code_m = range_m + (delay_m + group_delay_m)[:, None] * dispersion + self._code_bias_m[satellites]
        code_m += (SPEED_OF_LIGHT_M_S * sky.constellation.e5b_excess_s * plan.is_e5b)[satellites, None] * (
            dispersion - 1.0
        )
        code_m += loudness * kind.code_multipath_m * np.transpose([waves(sight_body) for waves in self._multipath])
        code_m += loudness * random.normal(0.0, kind.code_noise_m, shape)
        code_m += (random.uniform(size=shape) < kind.outlier_share) * random.normal(0.0, 15.0, shape)
        code_m[:, 0] += self._troubles.code_biases_m(acquired)[tracked]

        phase_m = range_m - delay_m[:, None] * dispersion - SPEED_OF_LIGHT_M_S * hidden_from_phase_s[epochs, None]
        phase_m += paths.transmitter_pattern_m[:, None] + self.pattern_m(sight_body)
        phase_m += self._troubles.phase_drifts_m(times_s, heights)[tracked][:, None]
        sigma_m = np.hypot(loudness * kind.phase_noise_m, kind.scintillation_m * (scintillation[:, None] * dispersion))
        phase_cycles = (phase_m + sigma_m * random.normal(size=shape)) / plan.wavelengths_m[satellites]
        phase_cycles += self._phase_bias_cycles[satellites] + sky.constellation.phase_bias_cycles[satellites]
        wind_up_cycles = self._unwrapped(tracked, paths.wind_up_cycles)[:, None]
        phase_cycles += wind_up_cycles
        steps_cycles, flagged = self._slips(times_s, np.where(tracked & ~acquired, heights, np.nan), random)
        steps_cycles += self._troubles.fraction_steps_cycles(flagged | acquired)[:, :, None]
        steps_cycles[:, plan.column == 0, 1] = 0.0
        offsets_cycles = np.where(tracked[:, :, None], self._ambiguities(steps_cycles, acquired, random), np.nan)
        phase_cycles += offsets_cycles[tracked]
        offsets_cycles[tracked] += wind_up_cycles

        fading = np.hypot(loudness, (kind.scintillation_m > 0) * 2.0 * scintillation[:, None])
        cn0_db_hz = (50.0, 45.0) - 20.0 * np.log10(fading) + random.normal(0.0, 0.3, shape)
        lock_lost = np.repeat((flagged | acquired)[tracked][:, None], 2, axis=1)
        slips = [
            TrueSlip(name, int(sky.tags_ns[t]), plan.names[s], tuple(steps_cycles[t, s].tolist()), bool(flagged[t, s]))
            for t, s in np.argwhere(steps_cycles.any(axis=2) & ~acquired)
        ]
        self._latest_s = times_s[-1]
        measured = self._epochs(sky.tags_ns, tracked, code_m, phase_cycles, cn0_db_hz, lock_lost)
        return Observed(measured, clock_s, slips, offsets_cycles)

    def _track(self, times_s: FloatArray, heights: FloatArray) -> tuple[BoolArray, BoolArray]:
        """A channel keeps its satellite until that sets, and then takes the highest free one."""
        visible = heights > np.sin(np.radians(self._kind.mask_deg))
        for outage in self._scenario.outages:
            if outage.spacecraft == self._spacecraft.name:
                visible[(times_s >= outage.start_s) & (times_s < outage.start_s + outage.duration_s)] = False
        tracked = np.empty((len(times_s) + 1, len(self._tracked)), bool)
        tracked[0] = self._tracked
        for epoch in np.flatnonzero(np.append(True, np.diff(visible, axis=0).any(axis=1))):
            self._tracked = self._tracked & visible[epoch]
            waiting = np.flatnonzero(visible[epoch] & ~self._tracked)
            free = self._kind.channels - self._tracked.sum()
            self._tracked[waiting[np.argsort(-heights[epoch, waiting])][:free]] = True
            tracked[epoch + 1 :] = self._tracked
        return tracked[1:], tracked[1:] & ~tracked[:-1]

    def _clock_s(self, times_s: FloatArray, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """The offset, and the part of it that does not show in the phases."""
        clock_s = self._kind.clock_offset_s * np.tanh(self._wander(times_s))
        clock_s += random.normal(0.0, _CLOCK_JITTER_S, len(times_s))
        hidden_s = np.zeros(len(times_s))
        for jump in self._scenario.clock_jumps:
            if jump.spacecraft == self._spacecraft.name:
                clock_s += jump.size_s * (times_s >= jump.time_s)
                hidden_s += jump.size_s * (times_s >= jump.time_s) * (not jump.in_phase)
        return clock_s, hidden_s

    def _unwrapped(self, tracked: BoolArray, wind_up_cycles: FloatArray) -> FloatArray:
        table = np.zeros((len(tracked) + 1, len(self._tracked)))
        table[0], table[1:][tracked] = self._wind_up_cycles, wind_up_cycles
        table = np.unwrap(table, period=1.0, axis=0)
        self._wind_up_cycles = table[-1]
        return table[1:][tracked]

    def _slips(
        self, times_s: FloatArray, heights: FloatArray, random: np.random.Generator
    ) -> tuple[FloatArray, BoolArray]:
        """Steps by epoch and satellite, and which are flagged. Heights are NaN where no pass is under way."""
        kind, running = self._kind, np.isfinite(heights)
        chance = kind.slips_per_hour * self._scenario.interval_s / 3600.0 / kind.channels
        slipped = running & (random.uniform(size=heights.shape) < chance)
        steps_cycles = np.zeros((*heights.shape, 2))
        steps_cycles[slipped] = self._step_cycles * random.choice(_SLIP_CYCLES, slipped.sum())
        flagged = slipped & (random.uniform(size=heights.shape) >= kind.unflagged_share)
        for slip in self._scenario.slips:
            if slip.spacecraft == self._spacecraft.name and self._latest_s < slip.time_s <= times_s[-1]:
                epoch = np.searchsorted(times_s, slip.time_s)
                if slip.rank < running[epoch].sum():
                    satellite = np.argsort(-heights[epoch])[slip.rank]
                    steps_cycles[epoch, satellite], flagged[epoch, satellite] = slip.cycles, slip.flagged
        for loss in self._scenario.lock_losses:
            if loss.spacecraft == self._spacecraft.name and self._latest_s < loss.time_s <= times_s[-1]:
                epoch = np.searchsorted(times_s, loss.time_s)
                steps_cycles[epoch] += self._step_cycles * running[epoch, :, None] * self._troubles.new_integers()
                flagged[epoch] = running[epoch]
        return steps_cycles, flagged

    def _ambiguities(self, slips_cycles: FloatArray, acquired: BoolArray, random: np.random.Generator) -> FloatArray:
        steps_cycles = slips_cycles.copy()
        steps_cycles[acquired] += self._step_cycles * random.integers(-5000, 5001, (acquired.sum(), 2))
        ambiguities_cycles = self._ambiguities_cycles + steps_cycles.cumsum(axis=0)
        self._ambiguities_cycles = ambiguities_cycles[-1]
        return ambiguities_cycles

    def _by_signal(self, satellites: IntArray, by_band: np.ndarray) -> np.ndarray:
        missing = False if by_band.dtype == bool else np.nan
        table = np.full((len(satellites), len(self._plan.signals)), missing)
        table[np.arange(len(satellites)), self._plan.column[satellites]] = by_band[:, 1]
        table[:, 0] = by_band[:, 0]  # last, since a satellite with no second signal has this column for it
        return table

    def _epochs(self, tags_ns: IntArray, tracked: BoolArray, *columns: np.ndarray) -> list[ObservationEpoch]:
        signals, satellites = self._plan.signals, np.nonzero(tracked)[1]
        columns = tuple(self._by_signal(satellites, column) for column in columns)
        names = [self._plan.names[satellite] for satellite in satellites.tolist()]
        ends = tracked.sum(axis=1).cumsum().tolist()
        return [
            ObservationEpoch(
                self._spacecraft.name, tag_ns, tuple(names[start:end]), signals, *(part[start:end] for part in columns)
            )
            for tag_ns, start, end in zip(tags_ns.tolist(), [0, *ends], ends, strict=False)
            if end > start
        ]
