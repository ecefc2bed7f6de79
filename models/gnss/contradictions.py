"""Two broadcast records that claim to be the same message, but put the satellite in different places."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.records import NO_ACCURACY_HEALTH, BroadcastEphemeris
from relnav.models.time import to_iso

_MOST_APART_M = 5.0  # far more than rounding, and more than a new upload usually moves an orbit
_AGES_S = np.array([-3600.0, 0.0, 3600.0, 7200.0])
_GM_M3_S2 = 3.986e14


class Conflict(NamedTuple):
    satellite: str
    reference_time_ns: int
    apart_m: float

    def __str__(self) -> str:
        records = f"Two broadcast records of {self.satellite} for {to_iso(self.reference_time_ns)}"
        return f"{records} are {self.apart_m:.0f} m apart, so neither is used."


def contradiction_m(one: BroadcastEphemeris, other: BroadcastEphemeris) -> float:
    """How far apart they are in orbit or clock, or zero if they agree or are different messages."""
    if one == other or not _are_twins(one, other):
        return 0.0
    apart_m = float(np.linalg.norm(_rough_track_m(one) - _rough_track_m(other), axis=0).max())
    return apart_m if apart_m > _MOST_APART_M else 0.0


def settle(known: list[BroadcastEphemeris], record: BroadcastEphemeris, found: list[Conflict]) -> BroadcastEphemeris:
    """The record to keep. Nothing tells which of two is right, so both count as unhealthy, as do further copies.

    A conflict that is new is added to `found`.
    """
    for place, twin in enumerate(known):
        if not _are_twins(twin, record):
            continue
        if twin.health & NO_ACCURACY_HEALTH or (apart_m := contradiction_m(twin, record)):
            if not (twin.health | record.health) & NO_ACCURACY_HEALTH:
                found.append(Conflict(record.satellite, record.reference_time_ns, apart_m))
            known[place] = replace(twin, health=twin.health | NO_ACCURACY_HEALTH)
            record = replace(record, health=record.health | NO_ACCURACY_HEALTH)
    return record


def _are_twins(one: BroadcastEphemeris, other: BroadcastEphemeris) -> bool:
    return (
        one.reference_time_ns == other.reference_time_ns
        and (one.satellite, one.message) == (other.satellite, other.message)
        and (one.issue_of_data == other.issue_of_data or one.time_ns == other.time_ns)
    )


def _rough_track_m(one: BroadcastEphemeris) -> FloatArray:
    """Position and clock to first order in the eccentricity, which is enough for a difference."""
    axis_m = one.sqrt_semi_major_axis_sqrt_m**2
    mean = one.mean_anomaly_rad + (math.sqrt(_GM_M3_S2 / axis_m**3) + one.mean_motion_difference_rad_s) * _AGES_S
    latitude = one.perigee_argument_rad + mean + 2 * one.eccentricity * np.sin(mean)
    sine, cosine = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude += one.latitude_sine_rad * sine + one.latitude_cosine_rad * cosine
    radius_m = axis_m * (1 - one.eccentricity * np.cos(mean)) + one.radius_sine_m * sine + one.radius_cosine_m * cosine
    tilt = one.inclination_rad + one.inclination_rate_rad_s * _AGES_S
    tilt += one.inclination_sine_rad * sine + one.inclination_cosine_rad * cosine
    node = one.node_longitude_rad + one.node_rate_rad_s * _AGES_S
    equatorial_m = radius_m * (np.cos(latitude) + 1j * np.sin(latitude) * np.cos(tilt)) * np.exp(1j * node)
    age_s = _AGES_S + (one.reference_time_ns - one.clock_time_ns) / NS_PER_S
    clock_m = SPEED_OF_LIGHT_M_S * (
        one.clock_bias_s + age_s * (one.clock_drift_s_s + age_s * one.clock_drift_rate_s_s2)
    )
    return np.array([equatorial_m.real, equatorial_m.imag, radius_m * np.sin(latitude) * np.sin(tilt), clock_m])
