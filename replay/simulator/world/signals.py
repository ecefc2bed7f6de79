"""The signals on which a receiver tracks each satellite, and its biases for each of them."""

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import L1_HZ, L2_HZ, SPEED_OF_LIGHT_M_S
from relnav.models.formation import Spacecraft
from relnav.replay.simulator.scenario import Scenario
from relnav.replay.simulator.world.chance import generator
from relnav.replay.simulator.world.constellation import satellite_names

_CARRIERS_HZ = {"1": L1_HZ, "2": L2_HZ, "5": 115 * 10.23e6, "7": 118 * 10.23e6}
_GPS_GENERATIONS = (("2W",), ("2W", "2L"), ("2W", "2L", "5Q"))  # what the satellites send, in turn


class SignalPlan:
    """Tables by satellite, and by its first and second band. One with no second signal has the numbers of L2."""

    def __init__(self, scenario: Scenario, spacecraft: Spacecraft) -> None:
        self._seed, self._spacecraft = scenario.seed, spacecraft
        self.names = satellite_names(scenario.has_galileo)
        self.seconds = [self._second_signal(scenario, name) for name in self.names]
        self.signals = ("1C", *sorted(filter(None, set(self.seconds))))
        self.column = np.array([self.signals.index(signal) if signal else 0 for signal in self.seconds])
        self.is_e5b = np.array([signal == "7Q" for signal in self.seconds])
        hertz = np.array([(L1_HZ, _CARRIERS_HZ[(signal or "2")[0]]) for signal in self.seconds])
        self.wavelengths_m, self.dispersion = SPEED_OF_LIGHT_M_S / hertz, (L1_HZ / hertz) ** 2
        self.antennas_m = np.array([spacecraft.antenna_m(_CARRIERS_HZ[signal[0]]) for signal in self.signals])

    def by_system(self) -> dict[str, list[str]]:
        tracked = {
            (name[0], signal) for name, own in zip(self.names, self.seconds, strict=True) for signal in ("1C", own)
        }
        systems = dict.fromkeys(name[0] for name in self.names)
        return {system: [signal for signal in self.signals if (system, signal) in tracked] for system in systems}

    def biases(self, code_m: FloatArray, phase_cycles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The arguments are those of GPS 1C and 2W. Every other group has its own."""
        known = {"G1C": (code_m[0], phase_cycles[0]), "G2W": (code_m[1], phase_cycles[1])}
        groups = [(name[0] + "1C", name[0] + (own or "2W")) for name, own in zip(self.names, self.seconds, strict=True)]
        for group in {group for pair in groups for group in pair} - known.keys():
            random = generator(self._seed, f"{group} of {self._spacecraft.name}")
            known[group] = random.normal(0.0, 2.0), random.uniform()
        table = np.array([[known[group] for group in pair] for pair in groups])
        return table[:, :, 0], table[:, :, 1]

    def _second_signal(self, scenario: Scenario, name: str) -> str:
        kind, place = scenario.receiver, int(name[1:]) - 1
        if name[0] == "G":
            offered = [signal for signal in kind.gps_signals if signal in _GPS_GENERATIONS[place % 3]]
        else:
            offered = [kind.galileo_signals[place % len(kind.galileo_signals)]]
        return next((signal for signal in offered if self._spacecraft.antenna_m(_CARRIERS_HZ[signal[0]])), "")
