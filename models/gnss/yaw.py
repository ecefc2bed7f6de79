"""How far a navigation satellite may be from its nominal yaw, in the turns at noon and at midnight.

With the Sun near the orbit's plane the nominal yaw flips faster than a satellite can turn, and in the shadow some have
no Sun to steer by. Which way each turns depends on biases that are not broadcast, so only the size is modelled, and the
satellite is weighted down by it. The rates and laws are from Kouba (2009), Dilssner (2010) and Galileo's metadata.
"""

import math
from typing import NamedTuple

from relnav.models.compiled import compiled
from relnav.models.records import Vector
from relnav.models.vectors import cross, dot, norm, unit

SHADOW_RAD = math.radians(13.9)  # the Earth's radius, as a GPS satellite sees it
SMOOTH_TURN_RAD = math.radians(15.0)  # of the orbit, on each side of noon and midnight
RECOVERY_RAD = math.radians(15.0)  # half an hour
STEERS, TURNS_EVENLY, SPINS = 0.0, 1.0, 2.0


class YawLaw(NamedTuple):
    greatest_rate_rad_s: float
    in_shadow: float
    smooth_below_rad: float  # with the Sun nearer the plane than this, it spreads each turn out by design


_IIF = YawLaw(math.radians(0.11), TURNS_EVENLY, 0.0)
_LAWS = {  # by the start of ANTEX's name for the block; the first that fits
    "BLOCK IIF": _IIF,
    "BLOCK IIR": YawLaw(math.radians(0.2), STEERS, 0.0),
    "BLOCK III": YawLaw(math.inf, STEERS, math.radians(5.8)),
    "BLOCK I": YawLaw(math.radians(0.1), SPINS, 0.0),
    "GALILEO": YawLaw(math.inf, STEERS, math.radians(4.1)),
}


def yaw_law(block: str) -> YawLaw:
    return next((law for start, law in _LAWS.items() if block.upper().startswith(start)), _IIF)


@compiled
def yaw_doubt_rad(position_m: Vector, velocity_m_s: Vector, sun_m: Vector, law: Vector) -> float:
    """The velocity is inertial, and `law` a `YawLaw`."""
    greatest_rate_rad_s, in_shadow, smooth_below_rad = law
    up, normal, sun = unit(position_m), unit(cross(position_m, velocity_m_s)), unit(sun_m)
    beta_rad = max(abs(math.asin(dot(sun, normal))), 1e-6)
    if beta_rad >= SHADOW_RAD:
        return 0.0
    is_night = dot(up, sun) < 0.0
    past_rad = math.atan(-dot(cross(normal, up), sun) / dot(up, sun))  # along the orbit, since noon or midnight
    if is_night and in_shadow != STEERS:
        exit_rad = math.acos(math.cos(SHADOW_RAD) / math.cos(beta_rad))
        if in_shadow == SPINS:
            return math.pi if -exit_rad < past_rad < exit_rad + RECOVERY_RAD else 0.0
        return _even_turn_rad(past_rad, beta_rad, exit_rad)
    if beta_rad < smooth_below_rad:
        return _even_turn_rad(past_rad, beta_rad, SMOOTH_TURN_RAD)
    # It falls behind from where the nominal rate exceeds its own (Kouba 2009), until it has caught up.
    limit_rad = norm(velocity_m_s) / norm(position_m) / greatest_rate_rad_s
    start_rad = -math.sqrt(beta_rad * max(limit_rad - beta_rad, 0.0))
    if beta_rad >= limit_rad or past_rad < start_rad:
        return 0.0
    nominal_rad = math.atan(past_rad / beta_rad) - math.atan(start_rad / beta_rad)
    return max(nominal_rad - (past_rad - start_rad) / limit_rad, 0.0)


@compiled
def _even_turn_rad(past_rad: float, beta_rad: float, end_rad: float) -> float:
    """An envelope of the difference between the nominal yaw and a turn at a constant rate between the same ends."""
    if abs(past_rad) >= end_rad:
        return 0.0
    slope = math.atan(end_rad / beta_rad) / end_rad
    worst_at_rad = math.sqrt(max(beta_rad / slope - beta_rad**2, 0.0))
    return (math.atan(worst_at_rad / beta_rad) - slope * worst_at_rad) * math.sqrt(1.0 - (past_rad / end_rad) ** 4)
