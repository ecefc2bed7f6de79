"""A seeded simulator of formations, which needs no outside file. See docs/simulator.md."""

from relnav.replay.simulator.flight import Simulation, simulate_records
from relnav.replay.simulator.presets import PRESETS, preset
from relnav.replay.simulator.scenario import (
    Burn,
    ClockJump,
    DragChange,
    LockLoss,
    Outage,
    Receiver,
    Scenario,
    Slip,
    Vehicle,
)
from relnav.replay.simulator.writers.folder import simulate

__all__ = [
    "PRESETS",
    "Burn",
    "ClockJump",
    "DragChange",
    "LockLoss",
    "Outage",
    "Receiver",
    "Scenario",
    "Simulation",
    "Slip",
    "Vehicle",
    "preset",
    "simulate",
    "simulate_records",
]
