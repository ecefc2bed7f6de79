"""The grid of every antenna map: a square one on the sky plot, which has no pole at the boresight.

A place on the plot is in degrees from the boresight, towards the antenna's north (body +x) and east (body +y).
"""

from typing import Any

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled

SPACING_DEG = 9.0
_MIDDLE = int(90.0 // SPACING_DEG) + 1
_ACROSS = 2 * _MIDDLE + 1
NODES = _ACROSS**2
_STEPS_DEG = SPACING_DEG * (np.arange(_ACROSS) - _MIDDLE)
PLACES_DEG = (_STEPS_DEG[:, None] + 1j * _STEPS_DEG).ravel()  # north is real, and east imaginary


def _corner(north_deg: Any, east_deg: Any, which: Any) -> tuple[Any, Any]:
    """One of the four nodes about a place, and its bilinear weight. It serves numbers and arrays alike."""
    north, east = north_deg / SPACING_DEG + _MIDDLE, east_deg / SPACING_DEG + _MIDDLE
    row, column = np.int64(north) + which // 2, np.int64(east) + which % 2
    return row * _ACROSS + column, (1.0 - abs(north - row)) * (1.0 - abs(east - column))


corner = compiled(_corner)


def places_deg(elevation_rad: FloatArray, azimuth_rad: FloatArray) -> np.ndarray:
    """Directions below the horizon count as on it."""
    return np.minimum(90.0 - np.degrees(elevation_rad), 90.0) * np.exp(1j * azimuth_rad)


def corners(elevation_rad: FloatArray, azimuth_rad: FloatArray) -> tuple[IntArray, FloatArray]:
    """The nodes and weights, (direction, 4)."""
    place_deg = places_deg(elevation_rad, azimuth_rad)[:, None]
    return _corner(place_deg.real, place_deg.imag, np.arange(4))


def interpolated(nodes_m: FloatArray, elevation_rad: FloatArray, azimuth_rad: FloatArray) -> FloatArray:
    nodes, weights = corners(elevation_rad, azimuth_rad)
    return np.einsum("ij,ij->i", nodes_m[nodes], weights)
