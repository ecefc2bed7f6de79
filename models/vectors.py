"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.records import Vector

Axes = tuple[Vector, Vector, Vector]


@compiled
def vector(values: FloatArray, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@compiled
def moved(a: Vector, direction: Vector, factor: float) -> Vector:
    return a[0] + factor * direction[0], a[1] + factor * direction[1], a[2] + factor * direction[2]


@compiled
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def unit(a: Vector) -> Vector:
    """The zero vector stays zero."""
    return scaled(a, 1.0 / max(norm(a), 1e-300))


@compiled
def along_axes(axes: Axes, components: Vector) -> Vector:
    return moved(moved(scaled(axes[0], components[0]), axes[1], components[1]), axes[2], components[2])
