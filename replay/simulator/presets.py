"""Scenarios that imitate flown formations. Each has its burns and faults within any span of an hour or more."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from relnav.models.errors import RelnavError
from relnav.models.formation import Spacecraft
from relnav.models.time import DAY_S
from relnav.replay.simulator.scenario import Burn, DragChange, LockLoss, Outage, Receiver, Scenario, Vehicle


def preset(name: str, seed: int = 1, hours: float = 4.0) -> Scenario:
    if name not in PRESETS:
        raise RelnavError(f"there is no formation {name!r} to simulate; choose from {', '.join(PRESETS)}")
    return replace(PRESETS[name](hours), seed=seed, hours=hours)


def _daily(hours: float, share: float) -> Iterator[tuple[float, float]]:
    """A time at a share of the first four hours and then daily, with signs that alternate to hold the formation."""
    first_s = round(share * min(hours, 4.0) * 3600.0)
    for day, time_s in enumerate(range(first_s, round(hours * 3600.0), DAY_S)):
        yield float(time_s), (1.0, -1.0, -1.0, 1.0)[day % 4]


def _pair(spacecraft: Spacecraft, **place: float) -> tuple[Vehicle, Vehicle]:
    deputy = Vehicle(replace(spacecraft, name="B"), area_factor=1.12)
    return Vehicle(spacecraft, area_factor=1.08), replace(deputy, **place)  # type: ignore[arg-type]


def _grace(hours: float) -> Scenario:
    spacecraft = Spacecraft("A", 480.0, 1.0, (0.0, 0.0, -0.4514), (0.0, 0.0, -0.4757), "point-at-partner")
    return Scenario(
        "grace-simulated",
        _pair(spacecraft, ahead_m=220e3),
        ranging=True,
        range_breaks=tuple((time_s, sign * 41.7) for time_s, sign in _daily(hours, 0.8)),
        burns=tuple(
            Burn("B", time_s + 3.4, 90.0, (4e-5, sign * 0.007, -0.001), True, True, 0.6, (-4e-5, 1.3e-4, 5e-5))
            for time_s, sign in _daily(hours, 0.6)
        ),
    )


def _tandem(hours: float) -> Scenario:
    spacecraft = Spacecraft("A", 1300.0, 3.2, (1.6, -0.02, -1.07), (1.6, -0.02, -1.09))
    burns = []
    for time_s, sign in _daily(hours, 0.45):
        burns.append(Burn("A", time_s + 1.5, 11.0, (2e-4, sign * 0.03, -3e-4), reported_error_m_s=(1e-4, 8e-4, 0.0)))
        burns.append(Burn("B", time_s + 5.5, 11.0, (-1e-4, sign * 0.03, 2e-4), reported_error_m_s=(0.0, 3e-4, -1e-4)))
    for time_s, sign in _daily(hours, 0.75):
        burns.append(Burn("B", time_s + 2.7, 95.0, (3e-5, sign * 0.004, 5e-5), announced=False))
    return Scenario(
        "tandem-simulated",
        _pair(spacecraft, radial_swing_m=300.0, normal_swing_m=400.0),
        altitude_m=514e3,
        inclination_deg=97.44,
        receiver=Receiver(channels=12),
        burns=tuple(burns),
    )


def _swarm(hours: float) -> Scenario:
    spacecraft = Spacecraft("A", 430.0, 1.1, (-1.65, 0.0, -0.81), (-1.65, 0.0, -0.82), half_cycles=True)
    return Scenario(
        "swarm-simulated",
        _pair(spacecraft, ahead_m=45e3, node_offset_deg=1.4),
        altitude_m=460e3,
        inclination_deg=87.35,
        receiver=Receiver(8, 10.0, 0.2, 0.12, (0.001, 0.0014), clock_offset_s=3.6e-4, scintillation_m=0.004),
        burns=tuple(
            Burn("B", time_s + 6.1, 40.0, (0.0, sign * 0.005, 1e-4), reported_error_m_s=(2e-5, -1e-4, 0.0))
            for time_s, sign in _daily(hours, 0.6)
        ),
    )


def _prisma(hours: float) -> Scenario:
    random = np.random.default_rng(0)
    burns = []
    for count, time_s in enumerate(np.arange(min(5400.0, 2400.0 * hours), 3600.0 * hours - 300.0, 3000.0).tolist()):
        radial, normal, *errors = random.normal(0.0, (1.5e-3, 1e-3, 1e-4, 2e-4, 1e-4)).round(6).tolist()
        along = (0.002, -0.002, -0.002, 0.002)[count % 4]
        burns.append(Burn("B", time_s + 4.5, 1.0, (radial, along, normal), reported_error_m_s=tuple(errors)))
    return Scenario(
        "prisma-simulated",
        _pair(Spacecraft("A", 140.0, 1.3, (0.2, 0.1, -0.4)), radial_swing_m=200.0, normal_swing_m=200.0),
        altitude_m=750e3,
        inclination_deg=98.28,
        receiver=Receiver(12, 5.0, 0.4, 0.3, (0.001, 0.001), clock_offset_s=1e-6),
        vertical_delay_m=0.7,
        burns=tuple(burns),
    )


def _quartet(hours: float) -> Scenario:
    chief, near = _pair(Spacecraft("A", 300.0, 1.0, (0.3, 0.0, -0.5), (0.3, 0.0, -0.52)), ahead_m=2e3)
    return Scenario(
        "quartet-simulated",
        (
            chief,
            replace(near, radial_swing_m=300.0, normal_swing_m=400.0),
            Vehicle(replace(chief.spacecraft, name="C"), ahead_m=-30e3, node_offset_deg=0.1, area_factor=1.05),
            Vehicle(replace(chief.spacecraft, name="D"), ahead_m=150e3, area_factor=1.1),
        ),
        altitude_m=500e3,
        burns=tuple(
            Burn("C", time_s + 2.2, 30.0, (0.0, sign * 0.005, 0.001), reported_error_m_s=(3e-5, 1e-4, 0.0))
            for time_s, sign in _daily(hours, 0.7)
        ),
        outages=tuple(Outage("D", time_s, 600.0) for time_s, _ in _daily(hours, 0.45)),
    )


def _troubled(hours: float) -> Scenario:
    """In a 96-minute excerpt of GRACE-FO flight data, 7 of 46 passes are half a cycle off between the receivers."""
    spacecraft, gap_s = Spacecraft("A", 60.0, 0.5, (0.0, 0.0, -0.3), (0.0, 0.0, -0.32)), min(2100.0, 540.0 * hours)
    return Scenario(
        "troubled-simulated",
        _pair(spacecraft, ahead_m=180e3),
        receiver=Receiver(half_cycle_share=0.08, quarter_cycle_share=0.01, biased_code_share=0.02, phase_drift_m=0.01),
        vertical_delay_m=4.0,
        lock_losses=tuple(LockLoss("A", time_s) for time_s, _ in _daily(hours, 0.3)),
        outages=tuple(Outage("B", time_s, gap_s) for time_s, _ in _daily(hours, 0.45)),
        drag_changes=tuple(DragChange("B", time_s + gap_s / 4, 2.5, 9000.0) for time_s, _ in _daily(hours, 0.45)),
        burns=tuple(
            Burn("B", time_s + 4.2, 60.0, (0.0, sign * 0.005, 2e-4), reported_error_m_s=(3e-5, 1e-4, 0.0))
            for time_s, sign in _daily(hours, 0.9)
        ),
    )


def _cubesat(hours: float) -> Scenario:
    """A third of the GPS satellites are tracked on L5, a third on L2C, and the rest on L1 alone."""
    spacecraft = Spacecraft("A", 12.0, 0.04, (0.05, 0.02, -0.1), (0.05, 0.02, -0.106))
    return Scenario(
        "cubesat-simulated",
        _pair(spacecraft, ahead_m=4e3, radial_swing_m=300.0, normal_swing_m=500.0),
        altitude_m=520e3,
        inclination_deg=97.5,
        receiver=Receiver(20, 5.0, 0.25, 0.2, (0.001, 0.0012), gps_signals=("5Q", "2L"), galileo_signals=("5Q",)),
        vertical_delay_m=3.0,
        burns=tuple(
            Burn("B", time_s + 3.8, 120.0, (0.0, sign * 0.004, 1e-4), reported_error_m_s=(3e-5, 1e-4, 0.0))
            for time_s, sign in _daily(hours, 0.7)
        ),
    )


PRESETS: dict[str, Callable[[float], Scenario]] = {
    "grace": _grace,
    "tandem": _tandem,
    "swarm": _swarm,
    "prisma": _prisma,
    "quartet": _quartet,
    "troubled": _troubled,
    "cubesat": _cubesat,
}
