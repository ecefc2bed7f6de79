"""Runs the navigator over a simulated scenario and compares it with the simulator's truth."""

from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.realtime.navigator import navigate
from relnav.filters.statistics import PhaseTally
from relnav.replay.simulator import Simulation, preset, simulate_records


def quiet(name, hours=1.0, **changes):
    """A preset with no burn, outage or random slip but those given."""
    scenario = preset(name, hours=hours)
    receiver = replace(scenario.receiver, slips_per_hour=0.0)
    return replace(scenario, **({"burns": (), "outages": (), "receiver": receiver} | changes))


@dataclass
class Run:
    simulation: Simulation
    solutions: list

    def __post_init__(self):
        self.times_ns = np.array([solution.time_ns for solution in self.solutions])
        self.seconds = (self.times_ns - self.simulation.times_ns[0]) / 1e9
        self._rows = np.searchsorted(self.simulation.times_ns, self.times_ns)

    def baselines(self, deputy=0):
        return [solution.baselines[deputy] for solution in self.solutions]

    def errors_mm(self, start_s, end_s=np.inf, deputy=0):
        baselines = self.baselines(deputy)
        true_m = self.simulation.truth.baseline_itrf_m(baselines[0].deputy)[self._rows]
        errors_m = np.array([baseline.position_itrf_m for baseline in baselines]) - true_m
        return 1e3 * np.linalg.norm(errors_m, axis=1)[self._within(start_s, end_s)]

    def rms_mm(self, start_s, end_s=np.inf, deputy=0):
        return np.sqrt(np.mean(self.errors_mm(start_s, end_s, deputy) ** 2))

    def sigmas_mm(self, start_s, end_s=np.inf):
        sigmas_m = np.array([np.linalg.norm(baseline.sigma_rtn_m) for baseline in self.baselines()])
        return 1e3 * sigmas_m[self._within(start_s, end_s)]

    def chief_rms_m(self, start_s):
        true_m = self.simulation.truth.states_itrf[self.simulation.formation.chief.name][self._rows, :3]
        errors_m = np.array([solution.position_itrf_m for solution in self.solutions]) - true_m
        return np.sqrt((errors_m[self._within(start_s)] ** 2).sum(axis=1).mean())

    def statuses(self, start_s, end_s=np.inf, deputy=0):
        pairs = zip(self.baselines(deputy), self._within(start_s, end_s), strict=True)
        return {str(baseline.status) for baseline, wanted in pairs if wanted}

    def fixed_fraction(self, deputy=0):
        tally = PhaseTally()
        for baseline in self.baselines(deputy):
            tally.add(baseline.satellites)
        return tally.fixed_fraction

    def events(self, *kinds):
        return [event for solution in self.solutions for event in solution.events if event.kind in kinds]

    def _within(self, start_s, end_s=np.inf):
        return (self.seconds >= start_s) & (self.seconds < end_s)


def fly(scenario, edit=lambda observations: observations, formation=None, ephemeris="precise", records=()):
    simulation = simulate_records(scenario)
    formation = replace(formation or simulation.formation, ephemeris=ephemeris)
    observations = edit(dict(simulation.observations))
    environment = simulation.environment(ephemeris)
    for record in records:
        environment.apply(record)
    return Run(simulation, navigate(formation, environment, observations, simulation.times_ns))
