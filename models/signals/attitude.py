"""Body axes of receivers and transmitters, and the phase wind-up between them."""

import math

from relnav.models.compiled import compiled
from relnav.models.records import Vector
from relnav.models.vectors import Axes, cross, dot, moved, scaled, unit


@compiled
def nadir_axes(position_m: Vector, velocity_m_s: Vector) -> Axes:
    """+z down, +x along the inertial along-track."""
    down = unit(scaled(position_m, -1.0))
    right = unit(cross(down, velocity_m_s))
    return cross(right, down), right, down


@compiled
def pointing_axes(position_m: Vector, partner_m: Vector) -> Axes:
    """+x at the partner, +z as near down as that allows."""
    forward = unit(moved(partner_m, position_m, -1.0))
    right = unit(cross(forward, position_m))
    return forward, right, cross(forward, right)


@compiled
def quaternion_axes(w: float, x: float, y: float, z: float) -> Axes:
    """The body axes in the frame of a Hamilton quaternion (w, x, y, z), which need not be of unit length."""
    first = unit((w * w + x * x - y * y - z * z, 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)))
    second = unit((2.0 * (x * y - w * z), w * w - x * x + y * y - z * z, 2.0 * (y * z + w * x)))
    return first, second, cross(first, second)


@compiled
def yaw_steering_axes(position_m: Vector, sun_m: Vector) -> Axes:
    """The IGS body frame: +z at the Earth, +x to the Sun's side. Turns at noon and in eclipse are neglected.

    Galileo's makers point +x away from the Sun, but ANTEX gives its offsets in this frame too.
    """
    down = unit(scaled(position_m, -1.0))
    panel = unit(cross(down, moved(sun_m, position_m, -1.0)))
    return cross(panel, down), panel, down


@compiled
def wind_up_cycles(sight: Vector, transmitter: Axes, receiver: Axes) -> float:
    """The angle between the effective dipoles (Wu et al. 1993), for a receiver whose boresight is -z."""
    ray = scaled(sight, -1.0)
    sent = moved(moved(transmitter[0], ray, -dot(ray, transmitter[0])), cross(ray, transmitter[1]), -1.0)
    received = moved(moved(receiver[0], ray, -dot(ray, receiver[0])), cross(ray, receiver[1]), -1.0)
    return math.atan2(dot(ray, cross(sent, received)), dot(sent, received)) / (2.0 * math.pi)
