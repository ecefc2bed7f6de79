"""A few made-up epochs that take the navigator through every compiled kernel before real data arrives."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from relnav.filters.realtime.kalman.layout import MOTION_STATES
from relnav.filters.realtime.kalman.square_root import Estimate, update
from relnav.filters.realtime.receiver import NO_PARTNER
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.dynamics.nominal import step_nominally
from relnav.models.environment import Environment
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.bands import SignalGroup
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import BroadcastEphemeris, Correction, ObservationEpoch, OrbitEpoch
from relnav.models.rtn import rtn_axes
from relnav.models.signals.model import model_epoch
from relnav.models.time import DAY_NS, from_calendar

REHEARSAL_FORMATION = Formation(
    "rehearsal", tuple(Spacecraft(name, 500.0, 1.0, (0.0, 0.0, -0.5), (0.0, 0.0, -0.5)) for name in "AB"), "precise"
)
_START_NS = from_calendar(2020, 1, 5)
_STEP_NS = 10 * NS_PER_S
_EPOCHS = 8
_NAMES, _SATELLITES = np.array([*SATELLITE_OF][:24]), np.array([*SATELLITE_OF.values()][:24])
_GROUP = SignalGroup("1C", "1C", "2W", "2W")


def rehearsal_environment() -> Environment:
    environment = Environment(REHEARSAL_FORMATION)
    zeros = dict.fromkeys((field.name for field in fields(BroadcastEphemeris)), 0.0)
    for number, name in enumerate(_NAMES.tolist(), 1):
        circular_orbit: dict = zeros | {
            "satellite": name,
            "time_ns": _START_NS - 60 * NS_PER_S,
            "clock_time_ns": _START_NS,
            "reference_time_ns": _START_NS,
            "issue_of_data": 1,
            "health": 0,
            "message": "LNAV",
            "fit_interval_s": 14400.0,
            "sqrt_semi_major_axis_sqrt_m": 5153.7,
            "inclination_rad": 0.96,
            "node_longitude_rad": number % 6 * math.pi / 3.0,
            "mean_anomaly_rad": number * math.pi / 12.0,
        }
        environment.apply(BroadcastEphemeris(**circular_orbit))
    # Corrections for all satellites but one, so that sources are mixed.
    names = tuple(_NAMES.tolist()[1:])
    clocks = Correction("clock", _START_NS, _START_NS, 1.0, 0, 0, names, np.zeros((len(names), 3)))
    environment.apply(clocks)
    environment.apply(replace(clocks, kind="orbit", issues_of_data=np.ones(len(names), np.int64)))
    environment.gnss.transmitters(_SATELLITES, _START_NS)
    # Precise products of the day before, so that their kernels are loaded too.
    for time_ns in (_START_NS - DAY_NS, _START_NS - DAY_NS + _STEP_NS):
        environment.apply(OrbitEpoch(time_ns, _STEP_NS / NS_PER_S, ("G01",), np.ones((1, 3)), np.zeros(1)))
    environment.gnss.transmitters(_SATELLITES, time_ns)
    return environment


def rehearsal_epochs(environment: Environment) -> Iterator[tuple[int, dict[str, ObservationEpoch]]]:
    states = [np.array([6.9e6, offset_m, 0.0, 0.0, 0.0, 7600.0]) for offset_m in (0.0, 100.0)]
    for time_ns in range(_START_NS, _START_NS + _EPOCHS * _STEP_NS, _STEP_NS):
        pairs = list(zip(REHEARSAL_FORMATION.spacecraft, states, strict=True))
        yield time_ns, {craft.name: _observe(environment, craft, time_ns, state) for craft, state in pairs}
        states = [step_nominally(environment.forces, craft, time_ns, time_ns + _STEP_NS, at)[0] for craft, at in pairs]


def rehearse_rare_steps() -> None:
    """The kernels of a burn and of a long coast, which the epochs are too few to have."""
    estimate = Estimate(np.arange(float(MOTION_STATES)), np.eye(MOTION_STATES))
    rtn_axes(update(estimate, np.eye(1, MOTION_STATES), np.zeros(1), np.ones(1)).estimate.mean)
    estimate.compress()


def _observe(environment: Environment, craft: Spacecraft, time_ns: int, state_gcrf: FloatArray) -> ObservationEpoch:
    model = model_epoch(environment, craft, time_ns, state_gcrf, 0.0, NO_PARTNER, _SATELLITES)
    visible = model["elevation_rad"] > 0.0
    names, model = tuple(_NAMES[visible].tolist()), model[visible]
    cycles = model["phase_m"] * _GROUP.frequencies_hz / SPEED_OF_LIGHT_M_S + model["wind_up_cycles"][:, None]
    cn0_db_hz, lock_lost = np.full(cycles.shape, np.nan), np.zeros(cycles.shape, bool)
    return ObservationEpoch(craft.name, time_ns, names, ("1C", "2W"), model["code_m"], cycles, cn0_db_hz, lock_lost)
