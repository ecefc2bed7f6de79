"""Tries to make the live filter mislead, on simulated or recorded flights. See docs/simulator.md."""

from relnav.replay.simulator.campaign.cases import TROUBLES, Score, cold_starts
from relnav.replay.simulator.campaign.flights import Flight, recorded_flight, simulated_flight
from relnav.replay.simulator.campaign.runs import Run, run
from relnav.replay.simulator.campaign.spoils import BiasedCode, DroppedSatellite, LostLock, ShiftedPass

__all__ = [
    "TROUBLES",
    "BiasedCode",
    "DroppedSatellite",
    "Flight",
    "LostLock",
    "Run",
    "Score",
    "ShiftedPass",
    "cold_starts",
    "recorded_flight",
    "run",
    "simulated_flight",
]
